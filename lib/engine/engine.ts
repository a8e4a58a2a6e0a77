import type { Config } from "../config/config.js";
import { formatAddress, parseEndpoint } from "../inventory/address.js";
import { type AssetInput, namesOf } from "../inventory/asset.js";
import { normaliseHostName, withoutWildcard } from "../inventory/names.js";
import type { Delegation } from "../rotation/challenge-dns.js";
import { failureOf } from "../rotation/failure.js";
import { newId } from "../rotation/ids.js";
import type { ImportOptions, ImportResult } from "../rotation/import.js";
import type { Outcome, RunReport } from "../rotation/outcome.js";
import { outcomeOfUnplanned, type PlanEntry, plan } from "../rotation/plan.js";
import type { AttemptRecord, TrackedAsset } from "../rotation/records.js";
import type { RunEvent } from "../rotation/run.js";
import type { Signed, SignOptions } from "../rotation/sign.js";
import { type CertwheelError, fixOf, InputError, messageOf } from "../runtime/errors.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { uninterrupted } from "../runtime/waiting.js";
import type { Csr } from "../x509/csr.js";
import type { Examination } from "./doctor.js";
import { authorityNamed } from "./fleet.js";
import { type EngineOptions, type Wiring, wire } from "./wiring.js";

export interface Stoppable {
  /** Asks for an early end. A step that has begun on a device is finished or undone first. */
  readonly signal?: AbortSignal | undefined;
}

export interface RunOptions extends Stoppable {
  readonly onEvent?: ((event: RunEvent) => void) | undefined;
}

export interface RunResult extends RunReport {
  /** Why each alert that should have been sent was not. */
  readonly undelivered: readonly string[];
}

/** Opens the store. Call `close` when done. */
export async function openEngine(config: Config, options?: EngineOptions): Promise<Engine> {
  return new Engine(await wire(config, options));
}

/** What the CLI can do, for programs. Bad input throws an `InputError`; an asset that fails is a result. */
export class Engine {
  constructor(private readonly wiring: Wiring) {}

  /** Adds or updates every row of an inventory file, or none. */
  async importAssets(file: Uint8Array, options?: ImportOptions): Promise<ImportResult> {
    const { importInventory } = await import("../rotation/import.js");
    return importInventory(file, this.wiring.inventory, options);
  }

  /** Adds an asset, or changes the fields that are given. */
  async saveAsset(fields: Partial<AssetInput> | Readonly<Record<string, unknown>>): Promise<ImportResult> {
    const { saveAsset } = await import("../rotation/import.js");
    return saveAsset(fields, this.wiring.inventory);
  }

  listAssets(onMalformed?: (error: CertwheelError) => void): Promise<TrackedAsset[]> {
    return this.wiring.inventory.list(onMalformed);
  }

  removeAssets(names: readonly string[], options?: { force?: boolean }): Promise<string[]> {
    return this.wiring.inventory.remove(names, options);
  }

  /** Every asset's verdict, most urgent first. Contacts nothing but the store. */
  async plan(): Promise<PlanEntry[]> {
    return plan(await this.wiring.context());
  }

  /** Rotates what is due, and sends one alert if anything failed. */
  async run(options: RunOptions = {}): Promise<RunResult> {
    const entries = await this.plan().catch(async (error) => {
      // Nobody watches the nightly job, so a run that cannot even start is reported too.
      const { message, fix } = failureOf("claim", error, this.wiring.redact);
      const problem = { message: `The run could not start: ${message}`, fix };
      await this.wiring.notify({ id: newId(this.wiring.services.clock.now()), results: [], problem });
      throw error;
    });
    const due = entries.filter(({ status }) => status === "due").map(({ system_name }) => system_name);
    const others = entries.filter(({ status }) => status !== "due").map(outcomeOfUnplanned);
    return this.#rotate(due, others, { ...options, force: false });
  }

  /** Rotates these now, due or not. With `fresh`, a chain that an earlier try left is not used. */
  async rotate(names: readonly string[], options: RunOptions & { fresh?: boolean } = {}): Promise<RunResult> {
    return this.#rotate(await this.wiring.inventory.resolve(names), [], { ...options, force: true });
  }

  async sign(csrs: readonly Csr[], options: Partial<SignOptions> = {}): Promise<Signed[]> {
    const { sign } = await import("../rotation/sign.js");
    const { signal = uninterrupted(), warn = () => {}, onSigned = () => {} } = options;
    return sign(csrs, await this.wiring.context(), {
      authority: this.authority(options.authority),
      signal,
      warn,
      onSigned,
    });
  }

  /** The CA that `name` means: with no name, the only one. */
  authority(name?: string): string {
    try {
      return authorityNamed(name, this.wiring.config.settings);
    } catch (error) {
      throw new InputError(messageOf(error), { fix: fixOf(error) });
    }
  }

  /** Read-only checks of the config and of these assets, or all. */
  async doctor(names: readonly string[] = [], { signal = uninterrupted() }: Stoppable = {}): Promise<Examination[]> {
    const { doctor } = await import("./doctor.js");
    return doctor(this.wiring, names, signal);
  }

  /** The delegation record of each name of these assets, or of all. */
  async delegations(
    names: readonly string[] = [],
    { signal = uninterrupted() }: Stoppable = {},
  ): Promise<Delegation[]> {
    const wanted = new Set(await this.wiring.inventory.resolve(names));
    const assets = (await this.listAssets()).filter(({ system_name }) => wanted.size === 0 || wanted.has(system_name));
    const dns = await (await this.wiring.context()).dns();
    const distinct = [...new Set(assets.flatMap(namesOf).map(withoutWildcard))];
    return mapConcurrently(distinct, 50, (name) => dns.delegation(name, signal));
  }

  /** The asset's attempts, newest first. They outlast the asset. */
  async history(name: string, limit = 20): Promise<AttemptRecord[]> {
    const attempts = await this.wiring.records.attempts(normaliseHostName(name)).last(limit);
    if (attempts.length === 0) await this.wiring.inventory.resolve([name]);
    return attempts.map(({ value }) => value);
  }

  /** Drops the pinned SSH host key of an address, so that the next login pins the one it finds. */
  async forgetHostKey(address: string): Promise<void> {
    const endpoint = parseEndpoint(address, 22);
    await this.wiring.records.pins.update(`ssh:${endpoint.host}:${endpoint.port}`, (pinned) => {
      if (!pinned) throw new InputError(`No host key is pinned for ${formatAddress(endpoint)}.`);
      return undefined;
    });
  }

  /** Takes the secrets that this engine has read out of text. */
  redact(text: string): string {
    return this.wiring.redact(text);
  }

  close(): Promise<void> {
    return this.wiring.close();
  }

  async #rotate(names: string[], others: Outcome[], options: RunOptions & { force: boolean; fresh?: boolean }) {
    const { rotateBatch } = await import("../rotation/run.js");
    const { signal = uninterrupted(), onEvent = () => {}, force, fresh } = options;
    const context = await this.wiring.context();
    const id = newId(context.clock.now());
    const results = [...(await rotateBatch(names, context, { run: id, force, fresh, signal, onEvent })), ...others];
    return { id, results, undelivered: await this.wiring.notify({ id, results }) };
  }
}
