import { createSocket } from "node:dgram";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import dnsPacket from "dns-packet";
import { afterAll, onTestFinished } from "vitest";
import { createChallengeDns } from "../../lib/dns/challenge-dns.js";
import { createProvider } from "../../lib/dns/exclusive.js";
import { dnsProviders } from "../../lib/dns/providers/registry.js";
import { dnsSettings } from "../../lib/dns/settings.js";
import { systemClock } from "../../lib/runtime/clock.js";
import { createHttpClient } from "../../lib/runtime/http.js";
import { Semaphore } from "../../lib/runtime/semaphore.js";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";

export const ZONE = "acme.example.net";

export function scratchDir() {
  const dir = mkdtempSync(join(tmpdir(), "certwheel-dns-"));
  afterAll(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/** Time that runs `factor` times as fast as the real one. */
export function fastClock(factor) {
  const start = Date.now();
  return {
    now: () => start + (Date.now() - start) * factor,
    sleep: (ms, signal?) => systemClock.sleep(ms / factor, signal),
  };
}

const vault = new Map();

/** A `vault:` reference, which reads as the reference that it was last set to. */
export function changingSecret(first) {
  const reference = `vault:${vault.size}`;
  vault.set(reference, first);
  return { reference, set: (next) => vault.set(reference, next) };
}

async function readSecret(reference) {
  if (vault.has(reference)) return readSecret(vault.get(reference));
  return reference.startsWith("file:") ? readFile(reference.slice(5), "utf8") : reference.slice(4);
}

/** An `env:` reference stands for its own text. */
export function services(clock = systemClock) {
  return {
    clock,
    secrets: { read: readSecret, protect() {} },
    http: createHttpClient,
    readFile: (path) => readFile(path),
  };
}

export function openDns(settings, clock = systemClock) {
  const dns = createChallengeDns(dnsSettings.parse(settings), services(clock));
  onTestFinished(() => dns.close());
  return dns;
}

/** Stands in for the store's leases, which the writers of an `exclusive` provider share. */
const turns = new Semaphore(1);
const leases = { hold: (_claims, _patience, work) => turns.run(() => work(never())), review() {} };

export async function openProvider(config, clock = systemClock) {
  const [zone] = dnsSettings.parse({ zones: [config] }).zones;
  const type = dnsProviders.find((each) => each.type === zone.provider);
  const provider = await createProvider(type, zone, { ...services(clock), leases });
  onTestFinished(() => provider.close?.());
  return provider;
}

/** Values as long as a CA's. */
export function txtValues(count, label) {
  return Array.from({ length: count }, (_, n) => ({ name: `${label}-${n}.${ZONE}`, value: `v${n}`.padEnd(43, "x") }));
}

export function failureOf(work) {
  return work.then(
    () => Promise.reject(new Error("it did not fail")),
    (error) => error,
  );
}

export const publishEach = (dns, values) => Promise.all(values.map((value) => dns.publish([value], never())));
export const withdrawEach = (dns, values) => Promise.all(values.map((value) => dns.withdraw([value], never())));

/** A UDP server for what BIND will not do. `script` gives the replies to a question: none, one or several. */
export async function scriptedServer(script) {
  const questions = [];
  const socket = createSocket("udp4").bind(0, "127.0.0.1");
  socket.on("message", async (message, peer) => {
    const query = dnsPacket.decode(message);
    questions.push(query.questions[0]);
    for (const reply of await script(query.questions[0], query)) {
      const base = {
        type: "response",
        id: query.id,
        questions: query.questions,
        flags: dnsPacket.AUTHORITATIVE_ANSWER,
      };
      socket.send(Buffer.isBuffer(reply) ? reply : dnsPacket.encode({ ...base, ...reply }), peer.port, peer.address);
    }
  });
  await once(socket, "listening");
  onTestFinished(() => void socket.close());
  return { address: `127.0.0.1:${socket.address().port}`, questions };
}

/** A resolver in front of BIND that keeps its first answer to each question for good. */
export function cachingResolver(bind) {
  const cache = new Map();
  const denied = new Set();
  return scriptedServer(async ({ name, type }, query) => {
    if (denied.has(name)) return [{ flags: 3 }];
    if (!cache.has(`${name} ${type}`)) {
      const socket = createSocket("udp4");
      socket.send(dnsPacket.encode(query), bind.port, "127.0.0.1");
      const [message] = await once(socket, "message");
      socket.close();
      cache.set(`${name} ${type}`, dnsPacket.decode(message));
    }
    const { flags, answers, rcode } = cache.get(`${name} ${type}`);
    if (rcode === "NXDOMAIN") denied.add(name);
    return [{ flags, answers }];
  });
}
