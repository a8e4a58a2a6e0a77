import type { Config } from "../config/config.js";
import { formatAddress, parseEndpoint } from "../inventory/address.js";
import { type AssetInput, namesOf } from "../inventory/asset.js";
import { normaliseHostName, withoutWildcard } from "../inventory/names.js";
import type { Actor } from "../rotation/audit/audit.js";
import type { AuditFilter, ShownEvent } from "../rotation/audit/query.js";
import type { Delegation } from "../rotation/challenge-dns.js";
import type { ExportOptions } from "../rotation/export.js";
import type { ImportOptions, ImportResult } from "../rotation/import.js";
import {
  type Attendance,
  attending,
  type PendingManualRecord,
  pendingManualRecords,
} from "../rotation/issuing/manual.js";
import type { Signed, SignOptions } from "../rotation/issuing/sign.js";
import type { ZoneTest } from "../rotation/issuing/zone-test.js";
import { type HistoryEntry, withRevocation } from "../rotation/lifecycle/pending.js";
import type { RevocationRequest, RevocationTarget } from "../rotation/lifecycle/requests.js";
import type { RevokeOptions, RevokeResult } from "../rotation/lifecycle/revocation-command.js";
import type { RunReport } from "../rotation/outcome.js";
import { type PlanEntry, plan } from "../rotation/plan.js";
import type { PendingRevocation, TrackedAsset } from "../rotation/records.js";
import { SECOND } from "../runtime/clock.js";
import { type CertwheelError, fixOf, InputError, messageOf } from "../runtime/errors.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { uninterrupted } from "../runtime/waiting.js";
import type { Csr } from "../x509/csr.js";
import { importAssets, type PauseTerms, pause, removeAssets, saveAsset, setPause } from "./assets.js";
import { noteChanged } from "./changes.js";
import type { CheckReport } from "./check.js";
import type { Examination } from "./doctor.js";
import { authorityNamed } from "./fleet.js";
import {
  type CheckOptions,
  checkNamed,
  type RotateOptions,
  type RunOptions,
  type RunResult,
  rotateDue,
  rotateNamed,
  type Stoppable,
} from "./runs.js";
import { actingAs, type EngineOptions, type Wiring, wire } from "./wiring.js";
import { testNamedZone, type ZoneStatus, type ZoneTestOptions, zoneStatuses } from "./zones.js";

export type { RotateOptions, RunOptions, RunResult, Stoppable };

export interface EngineRevokeOptions extends RevokeOptions, Omit<RotateOptions, "fresh"> {
  /** Has the rotation, and with it the revocation, done elsewhere. */
  readonly rotate?: ((name: string, signal: AbortSignal) => Promise<RunReport>) | undefined;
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
  importAssets(file: Uint8Array, options?: ImportOptions): Promise<ImportResult> {
    return importAssets(this.wiring, file, options);
  }

  /** Adds an asset, or changes the fields that are given. */
  saveAsset(fields: Partial<AssetInput> | Readonly<Record<string, unknown>>): Promise<ImportResult> {
    return saveAsset(this.wiring, fields);
  }

  listAssets(onMalformed?: (error: CertwheelError) => void): Promise<TrackedAsset[]> {
    return this.wiring.inventory.list(onMalformed);
  }

  removeAssets(typed: readonly string[], options?: { force?: boolean }): Promise<string[]> {
    return removeAssets(this.wiring, typed, options);
  }

  /** Every asset's verdict, most urgent first. It asks CAs, briefly, only for renewal information that is stale. */
  async plan(): Promise<PlanEntry[]> {
    return plan(await this.wiring.context(), { askingMs: 10 * SECOND });
  }

  /** Rotates what is due, and sends one alert if there is news. */
  run(options: RunOptions = {}): Promise<RunResult> {
    return rotateDue(this.wiring, options);
  }

  /** Rotates these now, due or not. */
  rotate(names: readonly string[], options: RotateOptions = {}): Promise<RunResult> {
    return rotateNamed(this.wiring, names, options);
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
  check(names: readonly string[] = [], options: CheckOptions = {}): Promise<CheckReport> {
    return checkNamed(this.wiring, names, options);
  }

  /** Keeps runs away from these assets. Returns their system names. */
  pause(names: readonly string[], terms: PauseTerms): Promise<string[]> {
    return pause(this.wiring, names, terms);
  }

  resume(names: readonly string[]): Promise<string[]> {
    return setPause(this.wiring, names, undefined);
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
}
