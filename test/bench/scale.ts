import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { BatchWriteItemCommand } from "@aws-sdk/client-dynamodb";
import { marshall } from "@aws-sdk/util-dynamodb";
import { VARIABLES } from "../../lib/cloud/contract.js";
import { DAY } from "../../lib/runtime/clock.js";
import { mapConcurrently } from "../../lib/runtime/semaphore.js";
import { tablesOf } from "../../lib/store/dynamodb/settings.js";
import { startDynamodb } from "../lab/dynamodb.js";
import { atMost, type Bench, digits, timedNode } from "./measure.js";

const SIZES = [10_000, 100_000];
const CONFIG = {
  // Nothing is ordered, so no CA needs to listen.
  certificate_authorities: { ca: { directory: "https://127.0.0.1:1/dir" } },
  profiles: { linux: {}, panos: {}, f5: {} },
};

/** One in a hundred is due. */
function fleetOf(size: number) {
  return Array.from({ length: size }, (_, n) => ({
    system_name: `host${n}.dc${n % 20}.example.com`,
    host_platform: ["linux", "panos", "f5"][n % 3],
    os_version: ["12", "11.1.2", "17.1.0"][n % 3],
    subject_alternative_name: [`service${n}.example.com`],
    certificate_expiration: new Date(Date.now() + (n % 100 === 0 ? 10 : 40 + (n % 50)) * DAY)
      .toISOString()
      .slice(0, 19),
    data_center: `dc${n % 20}`,
  }));
}

function rowsFor(what: string, [small, large]) {
  const title = `${what} ${SIZES[1].toLocaleString("en-US")} assets`;
  return [
    atMost(`${title}: time`, large.seconds, 60, " s"),
    atMost(`${title}: peak memory`, large.megabytes, 256, " MB"),
    atMost(
      `${title}, beside ${SIZES[0].toLocaleString("en-US")}`,
      large.seconds / small.seconds,
      12,
      "×",
      `${digits(small.seconds)} s for those`,
    ),
  ];
}

function expectDue(found: number, size: number) {
  if (found !== size / 100) throw new Error(`${found} of ${size} assets were found to be due.`);
}

export async function sqliteAtScale({ dir, program }: Bench) {
  const [imports, plans] = [[], []];
  for (const size of SIZES) {
    const cwd = join(dir, String(size));
    const fleet = fleetOf(size);
    mkdirSync(cwd);
    writeFileSync(join(cwd, "certwheel.config.json"), JSON.stringify(CONFIG));
    writeFileSync(join(cwd, "fleet.csv"), [Object.keys(fleet[0]), ...fleet.map(Object.values)].join("\n"));
    imports.push(await timedNode([program, "assets", "import", "fleet.csv"], { cwd }));
    const plan = await timedNode([program, "plan", "--json"], { cwd });
    expectDue(JSON.parse(plan.stdout).assets.filter(({ status }) => status === "due").length, size);
    plans.push(plan);
  }
  return [...rowsFor("Import into SQLite of", imports), ...rowsFor("`plan --json` on SQLite of", plans)];
}

/** The bundled Lambda, as a process of its own, from the schedule's event to the start of the execution. */
export async function scannerAtScale({ dir }: Bench) {
  execFileSync(process.execPath, ["scripts/bundle-programs.mjs", dir]);
  const dynamodb = await startDynamodb();
  const stepFunctions = createServer((request, response) => request.resume().on("end", () => response.end("{}")));
  await once(stepFunctions.listen(0, "127.0.0.1"), "listening");
  const env = {
    ...dynamodb.env,
    AWS_ENDPOINT_URL_SFN: `http://127.0.0.1:${stepFunctions.address().port}`,
    [VARIABLES.stateMachineArn]: "arn:aws:states:us-east-1:123456789012:stateMachine:bench",
  };
  try {
    const scans = [];
    for (const size of SIZES) {
      const name = `bench-${size}`;
      await dynamodb.createTables(name);
      const puts = fleetOf(size).map((asset) => ({ PutRequest: { Item: marshall(asset) } }));
      const batches = Array.from({ length: size / 25 }, (_, n) => puts.slice(n * 25, n * 25 + 25));
      await mapConcurrently(batches, 4, (batch) =>
        dynamodb.client.send(new BatchWriteItemCommand({ RequestItems: { [tablesOf(name).assets.name]: batch } })),
      );
      writeFileSync(
        join(dir, "deployment.json"),
        JSON.stringify({ config: { ...CONFIG, store: { type: "dynamodb", name } }, files: {} }),
      );
      const invoke = `import("./scanner.mjs").then(async ({ handler }) => console.log(JSON.stringify(await handler({ scheduled_time: new Date().toISOString() }))))`;
      const scan = await timedNode(["-e", invoke], { cwd: dir, env });
      expectDue(JSON.parse(scan.stdout.trim().split("\n").at(-1)).due, size);
      scans.push(scan);
    }
    return rowsFor("Scanner on dynalite over", scans);
  } finally {
    stepFunctions.close();
    await dynamodb.stop();
  }
}
