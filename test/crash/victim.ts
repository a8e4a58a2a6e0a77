import { setTimeout as sleep } from "node:timers/promises";
import { parseConfig } from "../../lib/config/config.js";
import { openStore } from "../../lib/store/registry.js";
import { readCsr } from "../../lib/x509/csr.js";
import { engineWithFaults, intercepted } from "../lab/faulty-engine.js";
import { served } from "../lab/tls-client.js";
import { seeded } from "./random.js";

// The process that gets killed: the real engine, with each call to a device, the CA, DNS and the store under watch.

const tell = (message) => new Promise((sent) => process.send(message, sent));

function storeCall(name, [collection, , value]) {
  const kind = String(collection).split("/")[0];
  const detail = kind === "attempts" && name === "store.put" && value.status !== "running" ? " result" : "";
  return `${name} ${kind}${detail}`;
}

async function work({ config, directory, job, halt, failing, chaos, witness }) {
  const random = seeded(chaos?.seed ?? 0);
  const held = [];
  let woken = false;

  /** Holds each asset here, and sends the signal when the last has come. */
  async function reach(point) {
    if (point !== halt?.point || woken) return;
    if (held.length + 1 < halt.count) return new Promise((resume) => held.push(resume));
    // The message must be out first, and nothing may run between the signal and the step.
    await tell({ type: "reached" });
    process.kill(process.pid, halt.signal ?? "SIGKILL");
    woken = true;
    for (const resume of held) resume();
  }

  async function maybeFail(point, name) {
    const rate = chaos?.rates[name.split(".")[0]] ?? 0;
    if (![failing].flat().includes(point) && (name.endsWith(".close") || random.next() >= rate)) return;
    process.send({ type: "fault", point });
    throw new Error(`injected ${point}`);
  }

  async function around(name, call, args) {
    await maybeFail(`before ${name}`, name);
    await reach(`before ${name}`);
    if (name === "inventory.record" && witness) {
      const seen = await served(witness[args[0]], args[0]).catch(() => undefined);
      await tell({ type: "recording", name: args[0], fingerprint: args[1].fingerprint, served: seen?.fingerprint });
    }
    if (woken) process.send({ type: "call", name });
    const result = await call();
    if (woken && /^store\.(put|delete)/.test(name) && result) process.send({ type: "wrote", name });
    await reach(`after ${name}`);
    await maybeFail(`after ${name}`, name);
    return name === "order.challenges" ? result.map((each) => intercepted(each, "challenge", around)) : result;
  }

  const real = await openStore(parseConfig(config, { directory }).settings.store, directory);
  const store = intercepted(real, "store", (name, call, args) =>
    name === "store.close" ? call() : around(storeCall(name, args), call, args),
  );
  const engine = await engineWithFaults(config, directory, around, { store });
  try {
    await sleep(job.afterMs ?? 0);
    if (job.sign) return (await engine.sign([await readCsr(job.sign)])).map(({ error }) => ({ error }));
    const onEvent = (event) => event.type === "outcome" && process.send(event);
    return (await (job.rotate ? engine.rotate(job.rotate, { onEvent }) : engine.run({ onEvent }))).results;
  } catch (error) {
    return [{ status: "failed", error: { message: engine.redact(error.message) } }];
  } finally {
    await engine.close();
  }
}

process.once("disconnect", () => process.exit());
process.once("message", async (orders) => {
  await tell({ type: "done", results: await work(orders) });
  process.disconnect();
});

// Loaded while the process waits for its turn.
await Promise.all([
  import("../../lib/rotation/run.js"),
  import("../../lib/acme/authority.js"),
  import("../../lib/dns/challenge-dns.js"),
  import("../../lib/platforms/linux/ssh/driver.js"),
  import("../../lib/platforms/linux/ssm/driver.js"),
]);
