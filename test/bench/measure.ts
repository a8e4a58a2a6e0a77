import { spawn } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

const PEAK = fileURLToPath(new URL("peak.cjs", import.meta.url));

export interface Bench {
  /** A scratch folder of this benchmark's own. */
  readonly dir: string;
  /** The CLI, as it is shipped. */
  readonly program: string;
}

/** One line of the report. `met` is absent where there is no goal. */
export interface Row {
  readonly measure: string;
  readonly result: string;
  readonly goal?: string;
  readonly met?: boolean;
}

/** The wall time of a whole process, which must succeed. */
export async function timed(command: string, args: readonly string[], { cwd = undefined, env = {} } = {}) {
  // Node reads every extra root at start-up, which would flatter any comparison with bare Node.
  const environment = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...env };
  const started = performance.now();
  const child = spawn(command, args, {
    cwd,
    env: environment,
    stdio: ["ignore", "pipe", "pipe", "pipe"],
    timeout: 900_000,
  });
  const output = Promise.all(child.stdio.slice(1).map((stream) => text(stream)));
  const [code] = await once(child, "exit");
  const seconds = (performance.now() - started) / 1000;
  const [stdout, stderr, peak] = await output;
  if (code !== 0)
    throw new Error(
      `${command} ${args.slice(0, 6).join(" ")} exited with ${code}:\n${stdout.slice(-1500)}${stderr.slice(-1500)}`,
    );
  return { seconds, stdout, megabytes: (Number(peak) * 1024) / 1e6 };
}

export const timedNode = (args: readonly string[], options?) =>
  timed(process.execPath, ["--require", PEAK, ...args], options);

export const median = (values: readonly number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];

export const digits = (value: number) => String(Number(value.toPrecision(value < 10 ? 2 : 3)));

/** The median, and the range. */
export const spread = (values: readonly number[], unit = "s") =>
  `${digits(median(values))} ${unit}${values.length > 1 ? ` (${digits(Math.min(...values))} to ${digits(Math.max(...values))})` : ""}`;

export const atMost = (measure: string, value: number, limit: number, unit: string, detail = ""): Row => ({
  measure,
  result: `${digits(value)}${unit}${detail && `: ${detail}`}`,
  goal: `${limit}${unit}`,
  met: value <= limit,
});

/** Checks a chain with Node's own X.509, sharing nothing with the product: the key, the name, and every signature. */
export function verifyChain(pem: string, { name, publicKey }, rootPem: string) {
  const chain = (pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).map(
    (each) => new X509Certificate(each),
  );
  const issuers = [...chain.slice(1), new X509Certificate(rootPem)];
  const sound =
    chain[0]?.checkHost(name) &&
    chain[0].publicKey.equals(publicKey) &&
    chain.every((each, n) => each.verify(issuers[n].publicKey));
  if (!sound) throw new Error(`The chain for ${name} does not verify.`);
}
