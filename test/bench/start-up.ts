import { atMost, type Bench, median, spread, timed } from "./measure.js";

const RUNS = 21;

export async function startUp({ dir, program }: Bench) {
  // Without the loopback guard, which would add its own time to both sides. These commands open no socket.
  const options = { cwd: dir, env: { NODE_OPTIONS: undefined } };
  const node = async (...args: string[]) => (await timed(process.execPath, args, options)).seconds * 1000;
  await node(program, "init");
  await node(program, "assets", "import", "inventory.csv");
  const [bare, help, list] = [[], [], []];
  for (let run = 0; run < RUNS; run++) {
    bare.push(await node("-e", ""));
    help.push(await node(program, "--help"));
    list.push(await node(program, "assets", "list"));
  }
  const row = (measure, times) =>
    atMost(measure, median(times) / median(bare), 4, "×", `${spread(times, "ms")} beside ${spread(bare, "ms")}`);
  return [row("`--help`, beside bare Node", help), row("`assets list`, beside bare Node", list)];
}
