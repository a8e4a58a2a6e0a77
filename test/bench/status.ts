import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { loadavg } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { parseConfig } from "../../lib/config/config.js";
import { wire } from "../../lib/engine/wiring.js";
import { noteRevocation, register, serialKey } from "../../lib/rotation/certificates/register.js";
import { canonicalIssuer } from "../../lib/rotation/certificates/spelling.js";
import { DAY } from "../../lib/runtime/clock.js";
import { mapConcurrently } from "../../lib/runtime/semaphore.js";
import { callerWith } from "../api/callers.js";
import { accepts, freePort } from "../lab/ports.js";
import { atMost, type Bench, digits, median, type Row, spread } from "./measure.js";

const CERTIFICATES = 100_000;
const CONNECTIONS = 32;
const [ROUNDS, SECONDS] = [6, 2];
const ISSUER = "/C=US/O=Example/CN=Device CA";
const CONFIG = { store: { type: "sqlite", path: "certwheel.db" }, api: { limits: { status_per_minute: 1e9 } } };

const fingerprintOf = (n) => createHash("sha256").update(String(n)).digest("hex");
const serialOf = (n) => `7${fingerprintOf(n).slice(0, 31)}`;
const statusOf = (n) => (n >= CERTIFICATES ? "unknown" : (["revoked", "held", "expired"][n % 20] ?? "valid"));

/** A quarter are certwheel's own, which have a chain in the store. The others are an outside CA's. */
async function seed(dir) {
  const wiring = await wire(parseConfig(CONFIG, { directory: dir }));
  const { records } = wiring;
  const inDays = (days) => new Date(Date.now() + days * DAY).toISOString();
  const issuer = canonicalIssuer(ISSUER);
  await mapConcurrently([...Array(CERTIFICATES).keys()], 5000, async (n) => {
    const [identity, device, status] = [{ issuer, serial: serialOf(n) }, `pc-${n}.example.com`, statusOf(n)];
    const source = n % 4 === 3 ? undefined : "corp";
    const dates = { not_before: inDays(-30), not_after: inDays(status === "expired" ? -1 : 60) };
    const facts = { ...identity, ...dates, serial_key: serialKey(identity), names: [device], device, source };
    const issued = { chain: "x".repeat(3000), certificate_authority: "ca", ordered_for: device };
    await register(fingerprintOf(n), facts, records);
    if (!source) await records.issued.put(fingerprintOf(n), issued, undefined);
    if (status === "revoked") await noteRevocation(identity, { at: inDays(-1), reason: "superseded" }, records);
    if (status === "held") await records.holds.put(device, { held: true, since: inDays(-1), by: "bench" }, undefined);
  });
  return callerWith(wiring, { role: "DEVELOPER", scopes: ["status"] }).finally(wiring.close);
}

async function startServer(argsFor) {
  const port = await freePort();
  const child = spawn(process.execPath, argsFor(String(port)), { stdio: "ignore" });
  process.on("exit", () => child.kill("SIGKILL"));
  while (!(await accepts(port))) {
    if (child.exitCode !== null) throw new Error(`${argsFor(port).join(" ")} exited with ${child.exitCode}`);
    await sleep(50);
  }
  const megabytes = () => Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))[1]) / 1024;
  return { port, megabytes, stop: () => child.kill(), asked: 0 };
}

/** Bare sockets with one request in flight on each, so that the client is not what is measured. */
async function load(server, requests) {
  const counts = { done: 0, errors: 0 };
  const started = performance.now();
  const connection = () =>
    new Promise((resolve) => {
      const socket = connect(server.port, "127.0.0.1").setEncoding("latin1").setNoDelay().setTimeout(10_000);
      let [reply, expected] = ["", ""];
      const ask = () => {
        const request = requests[server.asked++ % requests.length];
        [reply, expected] = ["", request.expected];
        socket.write(request.text);
      };
      socket.on("connect", ask).on("data", (chunk) => {
        reply += chunk;
        const head = reply.indexOf("\r\n\r\n");
        if (head < 0 || reply.length < head + 4 + Number(/content-length: (\d+)/i.exec(reply)?.[1])) return;
        counts[reply.includes(expected) ? "done" : "errors"]++;
        if (performance.now() - started < SECONDS * 1000) return ask();
        resolve(socket.removeAllListeners("close").destroy());
      });
      socket.on("timeout", () => socket.destroy()).on("error", () => {});
      socket.on("close", () => resolve(counts.errors++));
    });
  await Promise.all(Array.from({ length: CONNECTIONS }, connection));
  return { ...counts, rate: counts.done / ((performance.now() - started) / 1000) };
}

export async function statusLookUps({ dir, program }: Bench): Promise<Row[]> {
  const { authorization } = await seed(dir);
  const config = join(dir, "certwheel.config.json");
  writeFileSync(config, JSON.stringify(CONFIG));
  const get = (path) => `GET ${path} HTTP/1.1\r\nhost: 127.0.0.1\r\nauthorization: ${authorization}\r\n\r\n`;
  const total = CERTIFICATES + 2000;
  const lookUps = Array.from({ length: total }, (_, index) => {
    const n = (index * 7919) % total;
    const query = index % 2 ? { fingerprint: fingerprintOf(n) } : { issuer: ISSUER, serial: serialOf(n) };
    const text = get(`/api/v1/certificates/status?${new URLSearchParams(query)}`);
    return { text, expected: `"status":"${statusOf(n)}"` };
  });

  const api = await startServer((port) => [program, "serve", "--port", port, "--config", config]);
  const empty = await startServer((port) => [fileURLToPath(new URL("empty-route.mjs", import.meta.url)), port]);
  const rounds = [];
  // In turns, so that both meet the same load from elsewhere. The first round only warms up.
  for (let round = 0; round <= ROUNDS; round++) {
    const bare = await load(empty, [{ text: get("/"), expected: "HTTP/1.1 200" }]);
    rounds.push({ bare, full: await load(api, lookUps), megabytes: api.megabytes() });
  }
  for (const server of [api, empty]) server.stop();

  const measured = rounds.slice(1);
  const rates = (which) => measured.map((round) => round[which].rate);
  const memory = measured.map(({ megabytes }) => megabytes);
  const errors = rounds.reduce((sum, { bare, full }) => sum + bare.errors + full.errors, 0);
  if (errors > 0) throw new Error(`${errors} replies were wrong or missing.`);
  const growth = median(memory.slice(ROUNDS / 2)) - median(memory.slice(0, ROUNDS / 2));
  const slower = median(measured.map(({ bare, full }) => bare.rate / full.rate));
  return [
    { measure: "An empty Hono route", result: spread(rates("bare"), "a second") },
    { measure: "Status look-ups over 100,000 certificates", result: spread(rates("full"), "a second") },
    atMost("The empty route's rate over that of look-ups", slower, 3, " times", `load ${digits(loadavg()[0])}`),
    atMost("Wrong or missing replies", errors, 0, "", `of ${api.asked}`),
    atMost("Growth of the server's memory", growth, 10, " MB", `${memory.map(Math.round).join(", ")} MB`),
  ];
}
