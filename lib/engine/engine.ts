import type { Config } from "../config/config.js";
import { formatAddress, parseEndpoint } from "../inventory/address.js";
import { type AssetInput, namesOf } from "../inventory/asset.js";
import { normaliseHostName, withoutWildcard } from "../inventory/names.js";
import { type Actor, concerning } from "../rotation/audit/audit.js";
import type { AuditFilter, ShownEvent } from "../rotation/audit/query.js";
import type { Delegation } from "../rotation/challenge-dns.js";
import type { ExportOptions } from "../rotation/export.js";
import { failureOf } from "../rotation/failure.js";
import { newId } from "../rotation/ids.js";
import type { ImportOptions, ImportResult } from "../rotation/import.js";
import {
  type Attendance,
  attending,
  type PendingManualRecord,
  pendingManualRecords,
} from "../rotation/issuing/manual.js";
import type { Signed, SignOptions } from "../rotation/issuing/sign.js";
import type { ZoneTest } from "../rotation/issuing/zone-test.js";
import { type HistoryEntry, namesToRevoke, withRevocation } from "../rotation/lifecycle/pending.js";
import type { RevocationRequest, RevocationTarget } from "../rotation/lifecycle/requests.js";
import type { RevokeOptions, RevokeResult } from "../rotation/lifecycle/revocation-command.js";
import type { Outcome, RunReport } from "../rotation/outcome.js";
import { outcomeOfUnplanned, type PlanEntry, plan, planNamed } from "../rotation/plan.js";
import type { PendingRevocation, TrackedAsset } from "../rotation/records.js";
import type { RunEvent } from "../rotation/run.js";
import type { Status } from "../rotation/status.js";
import { MINUTE, SECOND } from "../runtime/clock.js";
import { type CertwheelError, fixOf, InputError, messageOf } from "../runtime/errors.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { uninterrupted } from "../runtime/waiting.js";
import type { Csr } from "../x509/csr.js";
import { noteChanged, noteOutcomes } from "./changes.js";
import type { CheckReport } from "./check.js";
import type { Examination } from "./doctor.js";
import { authorityNamed } from "./fleet.js";
import { concludeRun, logRun } from "./run-log.js";
import { actingAs, type EngineOptions, type Wiring, wire } from "./wiring.js";
import { testNamedZone, type ZoneStatus, type ZoneTestOptions, zoneStatuses } from "./zones.js";

export interface Stoppable {
  /** Asks for an early end. A step that has begun on a device is finished or undone first. */
  readonly signal?: AbortSignal | undefined;
}

export interface RunOptions extends Stoppable, Attendance {
  /** The id of the run, for a caller that must know it beforehand. Default: a new one. */
  readonly run?: string | undefined;
  readonly onEvent?: ((event: RunEvent) => void) | undefined;
}

export interface RotateOptions extends RunOptions {
  /** Do not use a chain that an earlier try left. */
  readonly fresh?: boolean | undefined;
  /** Even if they are paused or outside their maintenance windows. */
  readonly override?: boolean | undefined;
}

export interface EngineRevokeOptions extends RevokeOptions, Omit<RotateOptions, "fresh"> {
  /** Has the rotation, and with it the revocation, done elsewhere. */
  readonly rotate?: ((name: string, signal: AbortSignal) => Promise<RunReport>) | undefined;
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

  /** This engine, with all that it does put down to `actor` in the audit log. Closing either closes both. */
  as(actor: Actor): Engine {
    return new Engine(actingAs(this.wiring, actor));
  }

  /** Adds or updates every row of an inventory file, or none. */
  async importAssets(file: Uint8Array, options?: ImportOptions): Promise<ImportResult> {
    const { importInventory } = await import("../rotation/import.js");
    return this.#saved(await importInventory(file, this.wiring, options));
  }

  /** Adds an asset, or changes the fields that are given. */
  async saveAsset(fields: Partial<AssetInput> | Readonly<Record<string, unknown>>): Promise<ImportResult> {
    const { saveAsset } = await import("../rotation/import.js");
    return this.#saved(await saveAsset(fields, this.wiring));
  }

  listAssets(onMalformed?: (error: CertwheelError) => void): Promise<TrackedAsset[]> {
    return this.wiring.inventory.list(onMalformed);
  }

  async removeAssets(typed: readonly string[], options?: { force?: boolean }): Promise<string[]> {
    const { inventory, trail } = this.wiring;
    const names = await inventory.resolve(typed);
    const act = concerning("asset.remove", names, "inventory", { force: options?.force });
    await trail.record(act, () => inventory.remove(names, options));
    await noteChanged(names, this.wiring.store);
    return names;
  }

  /** Every asset's verdict, most urgent first. It asks CAs, briefly, only for renewal information that is stale. */
  async plan(): Promise<PlanEntry[]> {
    return plan(await this.wiring.context(), { askingMs: 10 * SECOND });
  }

  /** Rotates what is due, and sends one alert if there is news. */
  async run(options: RunOptions = {}): Promise<RunResult> {
    const planned = async () => {
      const context = await this.wiring.context();
      const entries = await plan(context, { askingMs: 30 * MINUTE, inRun: true, signal: options.signal });
      return { entries, revoking: await namesToRevoke(context) };
    };
    const { entries, revoking } = await planned().catch(async (error) => {
      // Nobody watches the nightly job, so a run that cannot even start is reported too.
      const { message, fix } = failureOf("claim", error, this.wiring.redact);
      const problem = { message: `The run could not start: ${message}`, fix };
      const id = options.run ?? newId(this.wiring.services.clock.now());
      await concludeRun({ id, results: [], problem }, this.wiring);
      throw error;
    });
    const due = entries.filter(({ status }) => status === "due");
    const others = entries
      .filter(({ status, system_name }) => status !== "due" && !revoking.has(system_name))
      .map(outcomeOfUnplanned);
    const result = await this.#rotate(due, others, { ...options, force: false }, revoking);
    const { pruneEvents } = await import("../rotation/audit/query.js");
    await pruneEvents(this.wiring.audit.terms).catch((error) =>
      options.onEvent?.({ type: "warning", message: `Old audit events could not be deleted: ${messageOf(error)}` }),
    );
    const { alertOnExpiry } = await import("../rotation/certificates/expiry.js");
    return { ...result, undelivered: [...result.undelivered, ...(await alertOnExpiry(result.id, this.wiring))] };
  }

  /** Rotates these now, due or not. */
  async rotate(names: readonly string[], options: RotateOptions = {}): Promise<RunResult> {
    return this.#rotate(await planNamed(names, await this.wiring.context()), [], { ...options, force: true });
  }

  /** What `revoke` would revoke. Changes nothing. */
  async revocationTarget(name: string, request: RevocationRequest = {}): Promise<RevocationTarget> {
    const { targetOf } = await import("../rotation/lifecycle/requests.js");
    return targetOf(name, request, await this.wiring.context());
  }

  /** Revokes the asset's certificate, or schedules that. If it stays `pending`, every run tries again. */
  async revoke(name: string, options: EngineRevokeOptions = {}): Promise<RevokeResult> {
    const { revoke } = await import("../rotation/lifecycle/revocation-command.js");
    const { signal = uninterrupted(), replace, override, onEvent, attended, onManualRecord } = options;
    const here = (asset: string) => this.rotate([asset], { signal, override, onEvent, attended, onManualRecord });
    const rotate = options.rotate ?? (replace ? here : undefined);
    const result = await revoke(name, options, await this.wiring.context(), { signal, rotate });
    await noteChanged([result.system_name], this.wiring.store);
    return result;
  }

  /** Drops the asset's revocations that are not yet done, and returns them. */
  async cancelRevocation(name: string): Promise<PendingRevocation[]> {
    const { cancelRequests } = await import("../rotation/lifecycle/requests.js");
    const cancelled = await cancelRequests(name, await this.wiring.context());
    await noteChanged(
      cancelled.map(({ system_name }) => system_name),
      this.wiring.store,
    );
    return cancelled;
  }

  /** Looks at what these assets serve, or all, records it for the next run, and alerts on drift. */
  async check(names: readonly string[] = [], options: Pick<RunOptions, "signal" | "run"> = {}): Promise<CheckReport> {
    const { check } = await import("./check.js");
    const { wiring } = this;
    const notify = async (report: RunReport) => {
      await noteChanged(
        report.results.map(({ system_name }) => system_name),
        wiring.store,
      );
      await logRun({ ...report, id: options.run ?? report.id }, wiring.trail.actor, wiring);
      return wiring.notify(report);
    };
    return check({ ...wiring, notify }, names, options.signal ?? uninterrupted());
  }

  /** Keeps runs away from these assets. Returns their system names. */
  async pause(
    names: readonly string[],
    { reason, until }: { reason: string; until?: Date | undefined },
  ): Promise<string[]> {
    const now = this.wiring.services.clock.now();
    if (!/^\P{Cc}{1,255}$/u.test(reason.trim()))
      throw new InputError("A pause needs a reason: one line of at most 255 characters.");
    if (until && until.getTime() <= now) throw new InputError(`${until.toISOString()} has passed already.`);
    return this.#setPause(names, {
      reason: reason.trim(),
      since: new Date(now).toISOString(),
      until: until?.toISOString(),
    });
  }

  resume(names: readonly string[]): Promise<string[]> {
    return this.#setPause(names, undefined);
  }

  async sign(csrs: readonly Csr[], options: Partial<SignOptions> & Attendance = {}): Promise<Signed[]> {
    const { sign } = await import("../rotation/issuing/sign.js");
    const { signal = uninterrupted(), warn = () => {}, onSigned = () => {} } = options;
    const authority = this.authority(options.authority);
    const context = attending(await this.wiring.context(), options);
    const { recordSigning } = await import("../rotation/audit/signing.js");
    return recordSigning(context.trail, csrs, authority, () =>
      sign(csrs, context, { authority, signal, warn, onSigned }),
    );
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

  /** Each configured zone, with its last success and last error. Asks only the store. */
  dnsZones(): Promise<ZoneStatus[]> {
    return zoneStatuses(this.wiring.config.settings.dns, this.wiring.records);
  }

  /** Writes a probe value in the zone, waits until it is seen, and removes it. Throws if any of that fails. */
  async testZone(zone: string, options: ZoneTestOptions = {}): Promise<ZoneTest> {
    return testNamedZone(zone, this.wiring.config.settings.dns, await this.wiring.context(), options);
  }

  /** The records of manual zones that any process is waiting for, and whether each is seen yet. */
  async manualRecords({ signal = uninterrupted() }: Stoppable = {}): Promise<PendingManualRecord[]> {
    return pendingManualRecords(await this.wiring.context(), signal);
  }

  /** The asset's attempts, newest first. They outlast the asset. */
  async history(name: string, limit = 20): Promise<HistoryEntry[]> {
    const attempts = await this.wiring.records.attempts(normaliseHostName(name)).last(limit);
    if (attempts.length === 0) await this.wiring.inventory.resolve([name]);
    const now = this.wiring.services.clock.now();
    return mapConcurrently(attempts, 16, ({ value }) => withRevocation(value, this.wiring.records, now));
  }

  /** The certificate that the asset's last rotation saw being served, as the content of a file. */
  async exportCertificate(name: string, options: ExportOptions = {}): Promise<Buffer> {
    const { exportCertificate } = await import("../rotation/export.js");
    return exportCertificate(name, options, this.wiring);
  }

  /** Drops the pinned SSH host key of an address, so that the next login pins the one it finds. */
  async forgetHostKey(address: string): Promise<void> {
    const endpoint = parseEndpoint(address, 22);
    await this.wiring.trail.record({ action: "host_key.forget", resource: formatAddress(endpoint) }, () =>
      this.wiring.records.pins.update(`ssh:${endpoint.host}:${endpoint.port}`, (pinned) => {
        if (!pinned) throw new InputError(`No host key is pinned for ${formatAddress(endpoint)}.`);
        return undefined;
      }),
    );
  }

  /** The audit log, newest first. */
  async *auditEvents(filter: AuditFilter = {}, most?: number): AsyncGenerator<ShownEvent> {
    const { allEvents } = await import("../rotation/audit/query.js");
    yield* allEvents(this.wiring.audit.terms, filter, most);
  }

  /** One event, with every name that it concerns. */
  async auditEvent(id: string): Promise<ShownEvent> {
    const { eventWithId } = await import("../rotation/audit/query.js");
    return eventWithId(this.wiring.audit.terms, id);
  }

  /** Takes the secrets that this engine has read out of text. */
  redact(text: string): string {
    return this.wiring.redact(text);
  }

  close(): Promise<void> {
    return this.wiring.close();
  }

  async #setPause(typed: readonly string[], paused: Status["paused"]): Promise<string[]> {
    const names = await this.wiring.inventory.resolve(typed);
    const details = paused && { reason: paused.reason, until: paused.until };
    await this.wiring.trail.record(
      concerning(paused ? "asset.pause" : "asset.resume", names, "inventory", details),
      async () => {
        for (const name of names) await this.wiring.inventory.updateStatus(name, () => ({ paused }));
      },
    );
    await noteChanged(names, this.wiring.store);
    return names;
  }

  async #saved(result: ImportResult): Promise<ImportResult> {
    if (result.added + result.updated > 0) await noteChanged("any", this.wiring.store);
    return result;
  }

  async #rotate(
    entries: PlanEntry[],
    others: Outcome[],
    options: RotateOptions & { force: boolean },
    revoking: Iterable<string> = [],
  ) {
    const [{ rotateBatch }, { prepareBrakes }] = await Promise.all([
      import("../rotation/run.js"),
      import("../rotation/brakes.js"),
    ]);
    const { signal = uninterrupted(), onEvent = () => {}, force, fresh, override } = options;
    const context = attending(await this.wiring.context(), options);
    const id = options.run ?? newId(context.clock.now());
    await prepareBrakes(
      id,
      entries.filter((entry) => entry.status !== "blocked"),
      context,
    );
    const names = [...new Set([...revoking, ...entries.map(({ system_name }) => system_name)])];
    const results = [
      ...(await rotateBatch(names, context, { run: id, force, fresh, override, signal, onEvent })),
      ...others,
    ];
    await noteOutcomes(results, this.wiring);
    return { id, results, undelivered: await concludeRun({ id, results }, this.wiring) };
  }
}
