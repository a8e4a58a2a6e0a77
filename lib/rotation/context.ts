import type { Asset } from "../inventory/asset.js";
import type { Clock } from "../runtime/clock.js";
import type { probe } from "../x509/probe.js";
import type { Subject } from "../x509/subject.js";
import type { Witness } from "./audit/attempt.js";
import type { Trail } from "./audit/audit.js";
import type { CertificateAuthority } from "./authority.js";
import type { ChallengeDns } from "./challenge-dns.js";
import type { Device } from "./device.js";
import type { Inventory } from "./inventory.js";
import type { RateLimits } from "./issuing/budget.js";
import type { ManualZones } from "./issuing/manual.js";
import type { Leases } from "./leases.js";
import type { LoginGuard } from "./login-guard.js";
import type { Records } from "./records.js";
import type { MaintenanceWindow } from "./timing/windows.js";

/** An asset with its route, profile and defaults worked out. */
export interface Assignment {
  readonly asset: Asset;
  readonly platform: string;
  readonly canRollBack: boolean;
  readonly managedOverTls: boolean;
  readonly profile: string;
  /** The same for all assets that share a device. */
  readonly device: string;
  readonly authority: string;
  /** `authority`, then its fallbacks. */
  readonly authorities: readonly string[];
  /** When its device may be switched. Empty: at any time. */
  readonly windows: readonly MaintenanceWindow[];
  /** Changes when the asset, or any setting that it is rotated with, does. */
  digest(): string;
  readonly subject: Subject;
  readonly verifyTimeoutMs: number;
  open(guard: LoginGuard, witness: Witness): Promise<Device>;
}

/** Everything that a plan or a rotation is given. Nothing is loaded or contacted until it is used. */
export interface Context {
  readonly clock: Clock;
  readonly inventory: Inventory;
  readonly records: Records;
  readonly trail: Trail;
  /** Throws, with a fix, if the asset has no route, profile or CA. */
  assign(asset: Asset): Assignment;
  /** The time between two scheduled runs. */
  readonly intervalMs: number;
  cautionOf(profile: string): { readonly canaryFrom: number; readonly maxFailures: number };
  /** CAs that share a directory share an account, and so a budget. */
  limitsOf(authority: string): { readonly directory: string; readonly limits: RateLimits };
  /** This CA, then those that its config falls back to. */
  withFallbacks(authority: string): readonly string[];
  readonly probe: typeof probe;
  readonly leases: Leases;
  /** How many assets are worked on at once. */
  readonly concurrency: number;
  dns(): Promise<ChallengeDns>;
  readonly manual: ManualZones;
  authority(name: string): Promise<CertificateAuthority>;
  /** Makes text from outside safe to store, show and send. */
  redact(text: string): string;
}
