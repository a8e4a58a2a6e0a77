import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { withoutWildcard } from "../../lib/inventory/names.js";
import { runProgram, startDaemon } from "./daemon.js";
import { freePort } from "./ports.js";
import { program } from "./programs.js";

export const CHALLENGE_ZONE = "acme.example.net";
const NAME_SERVER = "ns.example.com.";

export interface BindOptions {
  readonly dir: string;
  /** Beside the root, example.com and the challenge zone. */
  readonly zones?: readonly string[];
  readonly tsigAlgorithm?: string;
}

export type Bind = Awaited<ReturnType<typeof startBind>>;

/** BIND as primary for every zone, the root included, so that no query leaves the machine. */
export async function startBind({ dir, zones: further = [], tsigAlgorithm = "hmac-sha256" }: BindOptions) {
  const [named, nsupdate, dig] = [await program("named"), await program("nsupdate"), await program("dig")];
  mkdirSync(dir, { recursive: true });
  const home = mkdtempSync(resolve(dir, "bind-"));
  const port = await freePort();
  const address = `127.0.0.1:${port}`;
  const tsig = { name: "certwheel", algorithm: tsigAlgorithm, secret: randomBytes(32).toString("base64") };
  const secretPath = join(home, "tsig.secret");
  const keyPath = join(home, "tsig.key");
  writeFileSync(secretPath, `${tsig.secret}\n`, { mode: 0o600 });
  writeFileSync(keyPath, `key "${tsig.name}" { algorithm ${tsig.algorithm}; secret "${tsig.secret}"; };\n`, {
    mode: 0o600,
  });

  const zones = [...new Set([".", "example.com", CHALLENGE_ZONE, ...further])];
  const zoneOf = (name: string) =>
    zones.filter((zone) => `.${name}`.endsWith(`.${zone}`)).sort((a, b) => b.length - a.length)[0] ?? ".";
  for (const [index, zone] of zones.entries()) {
    const children = zones.filter((child) => child !== "." && zoneOf(child.replace(/^[^.]*\.?/, "")) === zone);
    const records = [
      "$TTL 1",
      `@ SOA ${NAME_SERVER} hostmaster.example.com. 1 60 60 3600 1`,
      `@ NS ${NAME_SERVER}`,
      ...children.map((child) => `${child}. NS ${NAME_SERVER}`),
      ...(zone === "." || zone === "example.com" ? [`${NAME_SERVER} A 127.0.0.1`] : []),
    ];
    writeFileSync(join(home, `${index}.zone`), `${records.join("\n")}\n`);
  }
  const configPath = join(home, "named.conf");
  writeFileSync(
    configPath,
    `include "${keyPath}";
controls { };
options {
  directory "${home}";
  pid-file none;
  session-keyfile none;
  listen-on port ${port} { 127.0.0.1; };
  listen-on-v6 { none; };
  // Pebble expects its one server to follow a CNAME into another zone.
  recursion yes;
  // Even a name that a test delegates elsewhere is asked of nobody.
  forward only;
  forwarders { 127.0.0.1 port 1; };
  dnssec-validation no;
  notify no;
  max-cache-size 8m;
  allow-update { key "${tsig.name}"; };
  allow-transfer { 127.0.0.1; };
};
${zones.map((zone, index) => `zone "${zone}" { type primary; file "${index}.zone"; };`).join("\n")}
`,
  );
  const daemon = await startDaemon(named, {
    args: ["-g", "-4", "-n", "1", "-c", configPath],
    logPath: join(home, "named.log"),
    ready: (log) => / running$/m.test(log),
  });

  /** Lines as nsupdate takes them: `add www.example.com 1 A 127.0.0.1`, `delete www.example.com TXT`. Any zones. */
  async function update(lines: string | readonly string[]) {
    const script = [`server 127.0.0.1 ${port}`, "check-names off"];
    let batch = { zone: "", size: 0 };
    for (const line of [lines].flat()) {
      const owner = line.replace(/^\s*(update\s+)?\w+\s+/, "").split(/\s/)[0];
      const zone = zoneOf(owner.toLowerCase().replace(/\.$/, ""));
      if (zone !== batch.zone || batch.size === 100) {
        script.push(...(batch.size > 0 ? ["send"] : []), `zone ${zone}`);
        batch = { zone, size: 0 };
      }
      script.push(line);
      batch.size++;
    }
    if (batch.size > 0) await runProgram(nsupdate, ["-v", "-k", keyPath], `${script.join("\n")}\nsend\n`);
  }

  async function txtAnswers(name: string, type: string) {
    const output = await runProgram(dig, ["-r", "@127.0.0.1", "-p", `${port}`, "+noall", "+answer", "-q", name, type]);
    if (output.includes("Transfer failed")) throw new Error(`${name} is not a zone of this server`);
    return [...output.matchAll(/^(\S+)\.\s+\d+\s+IN\s+TXT\s+"(.*)"$/gm)].map(([, owner, strings]) => ({
      name: owner,
      value: strings.replaceAll('" "', "").replace(/\\(["\\])/g, "$1"),
    }));
  }

  return {
    ...daemon,
    address,
    port,
    tsig,
    update,
    /** The entry for the config's `dns.zones`. */
    zoneConfig: (name = CHALLENGE_ZONE) => ({
      name,
      provider: "rfc2136",
      server: address,
      tsig_name: tsig.name,
      tsig_algorithm: tsig.algorithm,
      tsig_secret: `file:${secretPath}`,
    }),
    /** Points each `_acme-challenge.<name>` at `target`, by default `<name>.acme.example.net`. */
    delegate: (names: readonly string[], target?: string) =>
      update(
        [...new Set(names.map(withoutWildcard))].map(
          (name) => `add _acme-challenge.${name} 1 CNAME ${target ?? `${name}.${CHALLENGE_ZONE}`}`,
        ),
      ),
    /** The TXT values at a name, after any CNAMEs, sorted. */
    txt: async (name: string) => (await txtAnswers(name, "TXT")).map(({ value }) => value).sort(),
    /** Every TXT record of a zone. */
    allTxt: (zone = CHALLENGE_ZONE) => txtAnswers(zone, "AXFR"),
  };
}
