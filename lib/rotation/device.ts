import type { z } from "zod";
import type { Asset } from "../inventory/asset.js";
import { CertwheelError } from "../runtime/errors.js";
import type { Services } from "../runtime/services.js";
import type { Chain } from "../x509/chain.js";
import type { Subject } from "../x509/subject.js";
import type { Finding } from "./finding.js";
import type { LoginGuard } from "./login-guard.js";

/** One new key and certificate on their way into service. It outlives a process, and a failed try. */
export interface Staging {
  /** Names the pair on the device: 23 characters of `0-9a-z-`, which sort by time. */
  readonly id: string;
  readonly subject: Subject;
  /** What the device's earlier steps asked to have remembered, in this process or another. */
  readonly notes: Readonly<Record<string, string>>;
  /** Stores notes durably. Call it before the change that they describe. Never a secret. */
  remember(notes: Readonly<Record<string, string>>): Promise<void>;
  /** Tells the operator of something that does not fail the step. */
  warn(message: string): void;
  readonly signal: AbortSignal;
}

/**
 * One asset's view of its device. Each step is safe to repeat, from any process, whether or not the last call
 * finished. The engine never runs two steps on one address at once.
 */
export interface Device {
  /** Logs in and checks, changing nothing, that a rotation could work. Throws if it cannot get that far. */
  inspect(subject: Subject, signal: AbortSignal): Promise<Finding[]>;
  /**
   * Names the cluster that the device is in, such as an HA pair, the same from each member. Its members then take
   * their steps one at a time.
   */
  cluster?(signal: AbortSignal): Promise<string | undefined>;
  /** Makes a new key on the device, unless this staging has one, and returns its CSR as PEM. The live key is untouched. */
  createRequest(staging: Staging): Promise<string>;
  /** Puts the chain beside the staged key; nothing live changes. Throws `StagedKeyLost` if the key is gone. */
  install(staging: Staging, chain: Chain): Promise<void>;
  /** The one switch, and whatever makes the device serve it. */
  activate(staging: Staging): Promise<void>;
  /**
   * Makes the switch last, once a handshake has shown it and before it is recorded: the place to disarm a timer that
   * would undo it, or to pass it on to a peer. A throw leads to `rollBack`, which must work after this too.
   */
  confirm?(staging: Staging): Promise<void>;
  /**
   * Goes back to the pair from before `activate`, however far that got. The staged key stays, so that `install` and
   * `activate` can be tried again. Absent on a platform that cannot go back.
   */
  rollBack?(staging: Staging): Promise<void>;
  /** After a verified success: removes what certwheel made earlier, except the live pair and the one before it. */
  cleanUp(staging: Staging): Promise<void>;
  /** Removes a staged pair that will never be used. It never removes one that is live. */
  discard(staging: Staging): Promise<void>;
  close(): Promise<void>;
}

/** The key that a chain was issued for is no longer on the device, so the rotation has to start again. */
export class StagedKeyLost extends CertwheelError {}

/** A login with its secrets read. The engine has checked that it may be sent to the asset's address. */
export interface Credential {
  /** Its key in the config's `credentials`. */
  readonly name: string;
  readonly username: string;
  readonly password?: string | undefined;
  readonly privateKey?: string | undefined;
  readonly passphrase?: string | undefined;
  /** The socket of an ssh-agent. */
  readonly agent?: string | undefined;
}

/** Identities that are trusted on first use, such as SSH host keys. */
export interface Pins {
  get(name: string): Promise<string | undefined>;
  /** Pins `value` unless something is pinned already, and returns what is pinned. */
  pin(name: string, value: string): Promise<string>;
}

export interface PlatformServices extends Services {
  readonly pins: Pins;
  /** The deployment on AWS, if the store is one's. */
  readonly deployment?: { readonly name: string; readonly region?: string | undefined } | undefined;
}

export interface Target<Settings> {
  readonly asset: Asset;
  /** The profile's keys that belong to the platform. */
  readonly settings: Settings;
  /** Throws if the profile names no credential, or if the asset's address is outside its `hosts`. */
  credential(): Promise<Credential>;
  /** Every password goes to the device through this. */
  readonly guard: LoginGuard;
  /** The roots that the config gives for the asset's CA. */
  issuerRoots(): Promise<readonly string[]>;
  /** Whether this is a certificate that certwheel last installed, or is installing, for any asset at this address. */
  installedHere(fingerprint: string): Promise<boolean>;
}

/** One platform's devices, for the life of an engine: the place for connections that assets share. */
export interface Driver<Settings> {
  /** Contacts nothing: the device connects when a step needs it. */
  open(target: Target<Settings>): Device;
  close(): Promise<void>;
}

export interface Platform<Schema extends z.ZodObject = z.ZodObject> {
  /** The rotator's name in the routing file. */
  readonly name: string;
  /** The management port of an `address` that names none. */
  readonly defaultPort?: number;
  readonly canRollBack: boolean;
  /** Its management interface may serve a certificate that certwheel installs, so those are remembered. */
  readonly managedOverTls?: boolean;
  /** `false`: it never asks for the profile's credential. Default: `true`. */
  readonly usesCredential?: boolean;
  readonly settings: Schema;
  /** Imports the driver, so that reading a config loads no client library. */
  load(services: PlatformServices): Promise<Driver<z.output<Schema>>>;
}

export function definePlatform<Schema extends z.ZodObject>(platform: Platform<Schema>): Platform<Schema> {
  return platform;
}
