import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseConfig } from "../../lib/config/config.js";
import { wire } from "../../lib/engine/wiring.js";
import { DAY } from "../../lib/runtime/clock.js";
import { callerWith } from "../api/callers.js";
import { type Bench, type Row, spread } from "./measure.js";

const ASSETS = 100_000;
const [STARTS, REPEATS] = [3, 15];
const CONFIG = {
  // Nothing is ordered, so no CA needs to listen.
  certificate_authorities: { ca: { directory: "https://127.0.0.1:1/dir" } },
  profiles: { linux: {}, panos: {}, f5: {} },
  api: { limits: { caller_per_minute: 1e9 } },
};

/** Each has been rotated once, and one in a hundred is due. */
function assetNumber(n: number, now: number) {
  const names = [`host${n}.dc${n % 20}.example.com`, `service${n}.example.com`];
  const fingerprint = createHash("sha256").update(String(n)).digest("hex");
  const end = now + (n % 100 === 0 ? 10 : 40 + (n % 50)) * DAY + (n % 86_400) * 1000;
  const [not_before, not_after] = [end - 90 * DAY, end].map((time) => new Date(time).toISOString());
  const signed = { issuer: "CN=Example CA", certificate_authority: "ca", key_type: "rsa2048", staging: "first" };
  return {
    system_name: names[0],
    subject_alternative_name: [names[1]],
    host_platform: ["linux", "panos", "f5"][n % 3],
    os_version: ["12", "11.1.2", "17.1.0"][n % 3],
    data_center: `dc${n % 20}`,
    certificate_expiration: not_after.slice(0, 19),
    certificate: { ...signed, fingerprint, serial: fingerprint.slice(0, 32), not_before, not_after, names },
  };
}

async function seed(dir: string) {
  writeFileSync(join(dir, "certwheel.config.json"), JSON.stringify(CONFIG));
  const wiring = await wire(parseConfig(CONFIG, { directory: dir }));
  const assets = Array.from({ length: ASSETS }, (_, n) => assetNumber(n, Date.now()));
  await wiring.store.updateMany("assets", new Map(assets.map((each) => [each.system_name, each])), (each) => each);
  const all = await callerWith(wiring, { role: "PRIVILEGED" });
  const team = await callerWith(wiring, { role: "DEVELOPER", names: ["*.dc7.example.com", "service*.example.com"] });
  await wiring.close();
  return { all, team };
}

/** A new `certwheel serve`, whose replies are timed from the request to the parsed body, and checked. */
async function serve({ dir, program }: Bench, callers) {
  const child = spawn(process.execPath, [program, "serve", "--port", "0"], {
    cwd: dir,
    stdio: ["ignore", "pipe", "ignore"],
  });
  process.on("exit", () => child.kill("SIGKILL"));
  const said = await Promise.race([once(child.stdout, "data"), once(child, "exit")]);
  const [url] = /http:\S+/.exec(String(said)) ?? [];
  if (!url) throw new Error(`serve did not start: ${said}`);
  async function ask(path: string, isRight: (body) => boolean, { as = callers.all, ...init } = {}) {
    const started = performance.now();
    const body = await (await fetch(url + path, { ...init, headers: as })).json();
    if (!isRight(body)) throw new Error(`${path} gave ${JSON.stringify(body).slice(0, 300)}`);
    return performance.now() - started;
  }
  /** The time of a request, and the longest that a health check had to wait meanwhile. */
  async function beside(request: Promise<number>) {
    let [ended, longest] = [false, 0];
    const timed = request.finally(() => (ended = true));
    timed.catch(() => {});
    while (!ended) longest = Math.max(longest, await ask("/healthz", ({ status }) => status === "ok"));
    return { ms: await timed, longest };
  }
  await ask("/api/v1/me", ({ role }) => role === "PRIVILEGED");
  const peak = () => Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))[1]) / 1024;
  return { ask, beside, peak, stop: () => child.kill() && once(child, "exit") };
}

export async function consoleAtScale(bench: Bench): Promise<Row[]> {
  const callers = await seed(bench.dir);
  const samples = new Map<string, number[]>();
  const note = (measure: string, value: number) => samples.set(measure, [...(samples.get(measure) ?? []), value]);
  async function firstAndLater(what: string, server, request: () => Promise<number>, repeats = REPEATS) {
    const { ms, longest } = await server.beside(request());
    note(`${what}: first reply`, ms);
    if (ms > 1000) note(`${what}: longest wait of another request meanwhile`, longest);
    for (let repeat = 0; repeat < repeats; repeat++) note(`${what}: later replies`, await request());
  }
  const found = (count: number) => (page) => page.total === count;

  for (let start = 0; start < STARTS; start++) {
    const peer = await serve(bench, callers);
    const plan = () => peer.ask("/api/v1/plan?limit=50", (page) => page.length === 50 && page[0].status === "due");
    await firstAndLater("`plan?limit=50`", peer, plan, 1);
    note("`plan?limit=50`: peak memory", peer.peak());
    await peer.stop();

    const api = await serve(bench, callers);
    const overview = () =>
      api.ask("/api/v1/overview", ({ total, states }) => total === ASSETS && states.due === ASSETS / 100);
    // A new text each time, since the rows that one has found are kept.
    let searches = 0;
    const search = () => api.ask(`/api/v1/fleet?q=SERVICE${700 + searches++}`, found(111));
    const sort = () => api.ask("/api/v1/fleet?sort=renews_at&order=desc&offset=50000", found(ASSETS));
    const limited = () => api.ask("/api/v1/fleet", found(ASSETS / 20), { as: callers.team });
    await firstAndLater("Overview", api, overview);
    await firstAndLater("Search", api, search);
    await firstAndLater("Sort", api, sort);
    await firstAndLater("A caller limited to 5,000 assets", api, limited);
    const data_center = `moved${start}`;
    const body = JSON.stringify({ system_name: "host1.dc1.example.com", data_center });
    await api.ask("/api/v1/assets", (asset) => asset.data_center === data_center, { method: "PUT", body });
    note("Search, straight after a save", await api.ask(`/api/v1/fleet?q=${data_center}`, found(1)));
    note("All of these: peak memory", api.peak());
    await api.stop();
  }
  return [...samples].map(([measure, values]) => ({
    measure,
    result: spread(values, /memory/.test(measure) ? "MB" : "ms"),
  }));
}
