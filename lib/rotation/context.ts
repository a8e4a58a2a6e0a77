import type { Asset } from "../inventory/asset.js";
import type { Clock } from "../runtime/clock.js";
import type { Subject } from "../x509/subject.js";
import type { CertificateAuthority } from "./authority.js";
import type { ChallengeDns } from "./challenge-dns.js";
import type { Device } from "./device.js";
import type { Inventory } from "./inventory.js";
import type { Leases } from "./leases.js";
import type { LoginGuard } from "./login-guard.js";
import type { Records } from "./records.js";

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
  readonly subject: Subject;
  readonly verifyTimeoutMs: number;
  open(guard: LoginGuard): Promise<Device>;
}

/** What deciding needs: no device, CA or DNS. */
export interface PlanningContext {
  readonly clock: Clock;
  readonly inventory: Inventory;
  readonly records: Records;
  /** Throws, with a fix, if the asset has no route, profile or CA. */
  assign(asset: Asset): Assignment;
}

/** Everything that a rotation is given. */
export interface Context extends PlanningContext {
  readonly leases: Leases;
  /** How many assets are worked on at once. */
  readonly concurrency: number;
  dns(): Promise<ChallengeDns>;
  authority(name: string): Promise<CertificateAuthority>;
  /** Makes text from outside safe to store, show and send. */
  redact(text: string): string;
}
