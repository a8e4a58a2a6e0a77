import { createPublicKey } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { mapConcurrently } from "../../lib/runtime/semaphore.js";
import { CHALLENGE_ZONE } from "../lab/bind.js";
import { runProgram } from "../lab/daemon.js";
import { startLab } from "../lab/lab.js";
import { program as labProgram } from "../lab/programs.js";
import { startRoute53 } from "../lab/route53.js";
import { atMost, type Bench, median, spread, timed, timedNode, verifyChain } from "./measure.js";

const BATCH = 200;
const LEGO_PROCESSES = 50;

/** Pebble and BIND, with both clients set up to sign through the same delegated zone. */
async function withClients<T>({ dir, program }: Bench, work: (clients) => Promise<T>) {
  const lab = await startLab({ dir, hosts: [] });
  const { bind, pebble } = lab;
  mkdirSync(join(dir, "csr"));
  let made = 0;

  /** Each has a new name, so that no client gains from an authorization that is still valid. */
  async function requests(count: number) {
    const names = Array.from({ length: count }, () => `n${made++}.example.com`);
    await bind.delegate(names);
    return mapConcurrently(names, 4, async (name) => {
      const [path, keyPath] = ["csr", "key"].map((ending) => join(dir, "csr", `${name}.${ending}`));
      const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", keyPath];
      const subject = ["-subj", `/CN=${name}`, "-addext", `subjectAltName=DNS:${name}`];
      await runProgram({ path: "openssl", env: {} }, ["req", "-new", ...key, ...subject, "-out", path]);
      return { name, path, publicKey: createPublicKey(readFileSync(keyPath)) };
    });
  }

  async function verified(batch, chainOf, result) {
    for (const request of batch) verifyChain(readFileSync(chainOf(request.name), "utf8"), request, pebble.roots[0]);
    return result;
  }

  async function certwheel(count: number, { config = lab.configPath, env = {} } = {}) {
    const batch = await requests(count);
    const args = [program, "sign", ...batch.map(({ path }) => path), "--out", join(dir, "out"), "--config", config];
    return verified(batch, (name) => join(dir, "out", `${name}.pem`), await timedNode(args, { env }));
  }

  async function lego(count: number) {
    const [batch, { path }] = [await requests(count), await labProgram("lego")];
    const env = {
      LEGO_CA_CERTIFICATES: pebble.directoryRootsPath,
      RFC2136_NAMESERVER: bind.address,
      RFC2136_TSIG_KEY: bind.tsig.name,
      RFC2136_TSIG_SECRET: bind.tsig.secret,
      RFC2136_TSIG_ALGORITHM: `${bind.tsig.algorithm}.`,
      RFC2136_POLLING_INTERVAL: "1",
    };
    const account = [
      "--server",
      pebble.directory,
      "--email",
      "pki@example.com",
      "--accept-tos",
      "--path",
      join(dir, "lego"),
    ];
    const dns = [
      "--dns",
      "rfc2136",
      "--dns.resolvers",
      bind.address,
      "--dns.propagation-disable-ans",
      "--dns.propagation-rns",
    ];
    const started = performance.now();
    await mapConcurrently(batch, LEGO_PROCESSES, (request) =>
      timed(path, [...account, ...dns, "--csr", request.path, "run"], { env }),
    );
    const seconds = (performance.now() - started) / 1000;
    return verified(batch, (name) => join(dir, "lego/certificates", `${name}.crt`), { seconds });
  }

  return work({ lab, certwheel, lego }).finally(lab.stop);
}

export function signing(bench: Bench) {
  return withClients(bench, async ({ certwheel, lego }) => {
    // Neither is timed while it makes its account.
    await Promise.all([certwheel(1), lego(1)]);
    const compare = async (measure: string, count: number, runs: number) => {
      const [ours, theirs, memory] = [[], [], []];
      for (let run = 0; run < runs; run++) {
        const { seconds, megabytes } = await certwheel(count);
        ours.push(seconds);
        memory.push(megabytes);
        theirs.push((await lego(count)).seconds);
      }
      const row = atMost(measure, median(ours) / median(theirs), 0.15, "×", `${spread(ours)} beside ${spread(theirs)}`);
      return { row, peak: Math.max(...memory) };
    };
    const one = await compare("`sign` for one CSR, beside lego", 1, 7);
    const many = await compare(`\`sign\` for ${BATCH} CSRs, beside lego as ${LEGO_PROCESSES} processes`, BATCH, 3);
    return [one.row, many.row, atMost(`\`sign\` for ${BATCH} CSRs: peak memory`, many.peak, 200, " MB")];
  });
}

export function route53Calls(bench: Bench) {
  return withClients(bench, async ({ lab, certwheel }) => {
    const route53 = await startRoute53({ zones: [{ name: CHALLENGE_ZONE }], bind: lab.bind, syncMs: 30_000 });
    try {
      const config = join(bench.dir, "route53.json");
      writeFileSync(
        config,
        JSON.stringify({ ...lab.config, dns: { ...lab.config.dns, zones: [route53.zoneConfig()] } }),
      );
      const { seconds } = await certwheel(BATCH, { config, env: route53.env });
      const { length } = route53.calls;
      const detail = `${length} calls in ${spread([seconds])}`;
      return [atMost(`Route 53 calls for each certificate in a batch of ${BATCH}`, length / BATCH, 0.25, "", detail)];
    } finally {
      await route53.stop();
    }
  });
}
