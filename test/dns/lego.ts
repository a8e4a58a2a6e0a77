import { spawn } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import dnsPacket from "dns-packet";
import type { Simulator } from "../lab/dns/simulator.js";
import { startPebble } from "../lab/pebble.js";
import { program } from "../lab/programs.js";

/** Enough of a resolver for lego to find the zone. */
async function startResolver(zone: string) {
  const socket = createSocket("udp4").bind(0, "127.0.0.1");
  socket.on("message", (message, peer) => {
    const { id, questions } = dnsPacket.decode(message);
    const [{ name, type }] = questions;
    const data = { mname: `ns.${zone}`, rname: `hostmaster.${zone}`, serial: 1, refresh: 60, minimum: 1 };
    const answers = type === "SOA" && name === zone ? [{ name, type, ttl: 60, data }] : [];
    socket.send(dnsPacket.encode({ type: "response", id, questions, answers }), peer.port, peer.address);
  });
  await once(socket, "listening");
  return { address: `127.0.0.1:${socket.address().port}`, stop: () => socket.close() };
}

/**
 * Has unmodified lego answer a challenge on a simulator, and gives the record that it added and then removed. `env` is
 * lego's whole environment. It must point the provider at the simulator, and should set its polling interval to 1.
 */
export async function legoAddsAndRemoves(simulator: Simulator, provider: string, env: Record<string, string>) {
  const { zone, url } = simulator;
  if (!Object.values(env).some((value) => value.includes(new URL(url).host))) {
    throw new Error(`No setting points lego's ${provider} at the simulator.`);
  }
  const lego = await program("lego");
  const dir = mkdtempSync(join(tmpdir(), "certwheel-lego-"));
  const resolver = await startResolver(zone.name);
  let pebble;
  try {
    const lenient = { PEBBLE_VA_ALWAYS_VALID: "1", PEBBLE_WFE_NONCEREJECT: "0" };
    pebble = await startPebble({ dir, dns: resolver.address, env: lenient });
    const account = ["--server", pebble.directory, "--email", "pki@example.com", "--accept-tos", "--path", dir];
    const dns = ["--dns", provider, "--dns.resolvers", resolver.address, "--dns.propagation-wait", "1ms"];
    const child = spawn(lego.path, [...account, ...dns, "--domains", `lego.${zone.name}`, "run"], {
      env: { ...lego.env, ...env, HOME: dir, LEGO_CA_CERTIFICATES: pebble.directoryRootsPath },
      timeout: 45_000,
    });
    let output = "";
    let removed;
    const name = `_acme-challenge.lego.${zone.name}`;
    const note = (record) => {
      if (record.name === name && record.type === "TXT") removed = record;
    };
    zone.on("removed", note);
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (chunk) => {
        output += chunk;
        // By then lego has read the reply to its removal, and has said so if it did not like it.
        if (output.includes("Validations succeeded")) child.kill();
      });
    }
    await once(child, "close");
    zone.off("removed", note);
    if (!removed || zone.records(name, "TXT").length > 0 || /cleaning up failed/.test(output)) {
      throw new Error(`lego did not add and remove ${name}:\n${output}`);
    }
    return removed;
  } finally {
    resolver.stop();
    await pebble?.stop();
    rmSync(dir, { recursive: true, force: true });
  }
}
