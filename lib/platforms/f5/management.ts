import { randomUUID } from "node:crypto";
import { z } from "zod";
import { StagedKeyLost, type Staging } from "../../rotation/device.js";
import type { Finding } from "../../rotation/finding.js";
import { type Clock, SECOND } from "../../runtime/clock.js";
import { CertwheelError, messageOf } from "../../runtime/errors.js";
import { pollUntil } from "../../runtime/waiting.js";
import type { Chain } from "../../x509/chain.js";
import type { KeyType } from "../../x509/key-type.js";
import type { Subject } from "../../x509/subject.js";
import { ACTIVATE, CLEAN_UP, CONFIRM, DISCARD, GO_BACK, INSTALL, REQUEST, STATE } from "./httpd-scripts.js";
import { isOutage, type Session } from "./session.js";
import { runScript, type Script } from "./shell.js";
import { type Group, readStatus } from "./unit.js";

const GENERATE: Readonly<Record<KeyType, string>> = {
  rsa2048: "genrsa 2048",
  rsa3072: "genrsa 3072",
  rsa4096: "genrsa 4096",
  ec256: "ecparam -genkey -noout -name prime256v1",
  ec384: "ecparam -genkey -noout -name secp384r1",
};

/** For the unit to restart httpd and save, once its timer has run out. */
const RECOVERY_SECONDS = 180;
const BY_HAND = "Log in by SSH or the console, read /config/certwheel/*/log, and go back by hand as docs/f5.md shows.";

const httpd = z.object({
  sslCertfile: z.string(),
  sslCertkeyfile: z.string(),
  sslCertchainfile: z.string().default("none"),
});
const provision = z.object({ name: z.string(), level: z.string() });

/** The certificate of the unit's own web server, which iControl REST runs behind. */
export class Management {
  constructor(
    private readonly session: Session,
    private readonly group: (signal: AbortSignal) => Promise<Group | undefined>,
    private readonly clock: Clock,
    private readonly revertAfterSeconds: number,
  ) {}

  async inspect(_subject: Subject, signal: AbortSignal): Promise<Finding[]> {
    const { session } = this;
    const group = await this.group(signal);
    const ha = group
      ? `${await readStatus(session, "failover", signal)} in ${group.name}. Each unit has its own management certificate.`
      : "In no sync-failover group.";
    const { at_cert, at_chain } = await this.#paths(signal);
    const findings: Finding[] = [
      { check: "HA", status: "ok", message: ha },
      { check: "binding", status: "ok", message: `httpd serves ${at_cert}.` },
    ];
    if (group && at_chain === "none") {
      const message = "httpd has no chain file, and may send the certificate alone. In a group, certwheel sets none.";
      const fix =
        "Create /config/httpd/conf/ssl.crt/chain.crt on every member, then set `sys httpd ssl-certchainfile` to it.";
      findings.push({ check: "chain", status: "warn", message, fix });
    }
    const modules = await session.list("tm/sys/provision", provision, signal);
    if (modules.some(({ name, level }) => name === "gtm" && level !== "none")) {
      const message = "BIG-IP DNS is provisioned, and its peers may know this unit by its management certificate.";
      findings.push({ check: "BIG-IP DNS", status: "warn", message, fix: "Have the peers trust the new one's CA." });
    }
    return findings;
  }

  createRequest(staging: Staging): Promise<string> {
    const { subject } = staging;
    return this.#run(REQUEST, staging, { generate: GENERATE[subject.keyType], settings: requestSettings(subject) });
  }

  async install(staging: Staging, chain: Chain): Promise<void> {
    const { session } = this;
    const { id, signal } = staging;
    const above = chain.certificates.slice(1).join("");
    const upload = await session.upload(`certwheel-${id}.crt`, chain.pem, signal);
    const issuers = above && (await session.upload(`certwheel-${id}.chain.crt`, above, signal));
    const outcome = await this.#run(INSTALL, staging, { upload, issuers });
    if (outcome.endsWith("lost")) throw new StagedKeyLost(`${session.address} has no key certwheel-${id}.key.`);
    if (outcome.endsWith("mismatch")) {
      throw new CertwheelError(`The certificate does not match the key certwheel-${id}.key.`);
    }
  }

  async activate(staging: Staging): Promise<void> {
    const { signal } = staging;
    // A group may sync httpd's paths but never its files, and a peer's httpd would not start on paths that it lacks.
    const how = (await this.group(signal)) ? "fill" : "point";
    const seconds = String(this.revertAfterSeconds);
    const paths = await this.#paths(signal);
    await staging.remember({ timer: seconds });
    await this.#run(ACTIVATE, staging, { ...paths, how, seconds, nonce: randomUUID() });
    const { state, log } = await this.#patiently(staging, () => this.#settled(staging));
    if (state === "serving") return;
    throw new CertwheelError(`httpd on ${this.session.address} did not come up with the new pair. ${log}`.trim(), {
      fix: "See /var/log/httpd/httpd_errors on the unit.",
    });
  }

  async confirm(staging: Staging): Promise<void> {
    await this.#run(CONFIRM, staging);
  }

  /** If REST is dead, this waits for the unit's own timer. */
  async rollBack(staging: Staging): Promise<void> {
    if (staging.notes.timer === undefined) return;
    await this.#patiently(staging, () => this.#run(GO_BACK, staging, { nonce: randomUUID() }));
    const { state, log } = await this.#patiently(staging, () => this.#settled(staging));
    if (state === "undone" || state === "staged") return;
    throw new CertwheelError(`${this.session.address} could not go back to its old pair. ${log}`, { fix: BY_HAND });
  }

  cleanUp(staging: Staging): Promise<void> {
    return this.#remove(CLEAN_UP, staging);
  }

  discard(staging: Staging): Promise<void> {
    return this.#remove(DISCARD, staging);
  }

  async #remove(script: Script, staging: Staging): Promise<void> {
    await this.#run(script, staging, { live: Object.values(await this.#paths(staging.signal)).join(" ") });
  }

  async #paths(signal: AbortSignal) {
    const { sslCertfile, sslCertkeyfile, sslCertchainfile } = await this.session.get("tm/sys/httpd", httpd, signal);
    const paths = { at_cert: sslCertfile, at_key: sslCertkeyfile, at_chain: sslCertchainfile };
    const odd = Object.values(paths).find((path) => !/^(none|\/(config|etc)\/httpd\/conf\/[\w./-]+)$/.test(path));
    if (odd === undefined && sslCertfile !== sslCertkeyfile) return paths;
    throw new CertwheelError(
      `httpd on ${this.session.address} reads ${odd ?? "one file for its certificate and key"}.`,
      {
        fix: "Keep its certificate, key and chain in separate files below /config/httpd/conf, with plain names.",
      },
    );
  }

  async #settled(staging: Staging) {
    const [state, ...lines] = (await this.#run(STATE, staging)).split("\n");
    return state === "switching" || state === "undoing" ? undefined : { state, log: lines.slice(-8).join(" ") };
  }

  /** Asks through the outage of a restart, and for as long as the timer may take to end one. */
  #patiently<T>({ signal, notes }: Staging, ask: () => Promise<T | undefined>): Promise<T> {
    const seconds = Number(notes.timer) + RECOVERY_SECONDS;
    let last = "it is still restarting";
    const once = () =>
      ask().catch((error) => {
        if (!isOutage(error)) throw error;
        last = messageOf(error);
        return undefined;
      });
    const timedOut = () =>
      new CertwheelError(`httpd on ${this.session.address} is not back after ${seconds} s: ${last}`, { fix: BY_HAND });
    return pollUntil(once, { clock: this.clock, signal, timeoutMs: seconds * SECOND, firstIntervalMs: 80, timedOut });
  }

  #run(script: Script, { id, signal }: Staging, variables: Readonly<Record<string, string>> = {}): Promise<string> {
    return runScript(this.session, script, { id, ...variables }, signal);
  }
}

/** The unit's OpenSSL 1.0.2 takes extensions only from a file, and wants some field in the subject. */
function requestSettings({ commonName, names }: Subject): string {
  return [
    "[req]\nprompt=no\ndistinguished_name=subject\nreq_extensions=extensions",
    `[subject]\n${commonName ? `CN=${commonName}` : "O=certwheel"}`,
    "[extensions]\nsubjectAltName=@names\n[names]",
    ...names.map((name, index) => `DNS.${index}=${name}`),
    "",
  ].join("\n");
}
