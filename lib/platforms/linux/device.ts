import type { Asset } from "../../inventory/asset.js";
import { quoted } from "../../inventory/names.js";
import type { Device, Staging } from "../../rotation/device.js";
import type { Finding } from "../../rotation/finding.js";
import { SECOND } from "../../runtime/clock.js";
import { CertwheelError } from "../../runtime/errors.js";
import type { Chain } from "../../x509/chain.js";
import type { Subject } from "../../x509/subject.js";
import { findingsOf } from "./findings.js";
import { layoutOf } from "./layout.js";
import { Reply } from "./reply.js";
import type { LinuxSettings } from "./settings.js";
import type { Inputs, Transport } from "./transport.js";

type Step = "inspect" | "request" | "install" | "activate" | "rollback" | "cleanup" | "discard";

/** For what a step does besides the operator's commands, such as making an RSA key on a slow host. */
const OWN_WORK_SECONDS = 120;
/** Pre hooks, check, reload and post hooks. */
const COMMANDS_IN_A_STEP = 4;

/** A Linux host, however it is reached. All progress is kept on the host, so it needs no notes. */
export class LinuxDevice implements Device {
  constructor(
    private readonly asset: Asset,
    private readonly settings: LinuxSettings,
    private readonly transport: Transport,
  ) {}

  async inspect(_subject: Subject, signal: AbortSignal): Promise<Finding[]> {
    return findingsOf(await this.#run("inspect", { id: "none", signal }), layoutOf(this.settings, this.asset));
  }

  async createRequest(staging: Staging): Promise<string> {
    const { names, commonName, keyType } = staging.subject;
    // Names go into an openssl config file, which has a syntax of its own.
    const odd = [...names, commonName ?? "none"].find((name) => !/^[a-z0-9*.-]+$/.test(name));
    if (odd !== undefined) throw new CertwheelError(`${quoted(odd)} is not a normalised host name`);
    const reply = await this.#run("request", staging, {
      key_type: keyType,
      subject: commonName === undefined ? "/" : `/CN=${commonName}`,
      alt_names: names.map((name) => `DNS:${name}`).join(","),
    });
    return `${reply.all("csr").join("\n")}\n`;
  }

  async install(staging: Staging, chain: Chain): Promise<void> {
    const [leaf = "", ...issuers] = chain.certificates.map((certificate) => certificate.toString().trim());
    await this.#run("install", staging, { leaf, issuers: issuers.join("\n") });
  }

  async activate(staging: Staging): Promise<void> {
    const [failed] = (await this.#run("activate", staging)).failedCommands;
    if (failed) throw failed;
  }

  async rollBack(staging: Staging): Promise<void> {
    const reply = await this.#run("rollback", staging);
    if (reply.has("left-in-place")) {
      staging.warn(
        "there was no earlier pair to go back to, and the new files stay, since a service may need them now",
      );
    }
    for (const { message } of reply.failedCommands) staging.warn(`while going back, ${message}`);
  }

  async cleanUp(staging: Staging): Promise<void> {
    await this.#run("cleanup", staging);
  }

  async discard(staging: Staging): Promise<void> {
    await this.#run("discard", staging);
  }

  close(): Promise<void> {
    return this.transport.close();
  }

  async #run(step: Step, { id, signal }: Pick<Staging, "id" | "signal">, extra: Inputs = {}): Promise<Reply> {
    // The id names folders that get removed.
    if (!/^[0-9a-z][0-9a-z-]*$/.test(id)) throw new CertwheelError(`${quoted(id)} is not a staging id`);
    const { asset, settings } = this;
    const layout = layoutOf(settings, asset);
    const commandSeconds = Math.ceil(settings.command_timeout_seconds);
    const stepSeconds = COMMANDS_IN_A_STEP * commandSeconds + OWN_WORK_SECONDS;
    const inputs = {
      step,
      id,
      system_name: asset.system_name,
      common_name: asset.common_name,
      ...layout,
      check: settings.check ?? "",
      reload: settings.reload ?? "",
      owner: settings.owner ?? "",
      key_mode: settings.key_mode,
      cert_mode: settings.cert_mode,
      command_seconds: String(commandSeconds),
      // A step whose connection dropped runs on to its end, and the next one waits for it.
      lock_seconds: String(stepSeconds),
      ...extra,
    };
    const timeoutMs = (step === "inspect" ? OWN_WORK_SECONDS : 2 * stepSeconds) * SECOND;
    const reply = new Reply(await this.transport.run(inputs, { signal, timeoutMs }), layout);
    const { failure } = reply;
    if (failure) throw failure;
    return reply;
  }
}
