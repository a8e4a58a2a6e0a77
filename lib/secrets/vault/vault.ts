import { z } from "zod";
import type { Actor, Audit } from "../../rotation/audit/audit.js";
import { Collection } from "../../rotation/collection.js";
import type { Store } from "../../rotation/store.js";
import { DAY } from "../../runtime/clock.js";
import { CertwheelError, InputError, NotFound } from "../../runtime/errors.js";
import type { Services } from "../../runtime/services.js";
import { SealedAccountKeys } from "./account-keys.js";
import { KeyRing, keyIdIn } from "./key-ring.js";
import { type MasterKey, type MasterKeySettings, openMasterKey } from "./master-key.js";
import { auditedUses, type Uses } from "./uses.js";

export const MAX_VALUE_BYTES = 64 << 10;

export interface VaultSettings {
  readonly master_key: MasterKeySettings;
  readonly previous?: MasterKeySettings | undefined;
  readonly rotate_every_days?: number | undefined;
}

export interface VaultParts {
  readonly store: Store;
  readonly audit: Audit;
  readonly services: Services;
}

export interface VaultEntry {
  readonly name: string;
  readonly updated_at: string;
  /** The id of the data key that it is encrypted under. */
  readonly key: string;
}

const secretSchema = z.object({ sealed: z.string(), updated_at: z.string() });
const referenceTo = (name: string) => `vault:${name}`;

export function checkName(name: string): void {
  if (/^[A-Za-z0-9][\w.-]{0,127}$/.test(name)) return;
  // Not quoted: NAME=VALUE is a likely slip.
  throw new InputError("That is not a name for a secret of the vault.", {
    fix: "Use up to 128 letters, digits, dots, hyphens and underscores, starting with a letter or digit.",
  });
}

function checkValue(value: string): void {
  if (value === "") throw new InputError("The value is empty.", { fix: "Give the secret its value." });
  const bytes = Buffer.from(value);
  if (bytes.length > MAX_VALUE_BYTES) throw new InputError(`The value is past the limit of ${MAX_VALUE_BYTES} bytes.`);
  if (bytes.toString() !== value) throw new InputError("The value is not valid Unicode text.");
}

export async function openVault(settings: VaultSettings | undefined, parts: VaultParts): Promise<Vault> {
  if (!settings) {
    throw new InputError("The vault has no master key.", { fix: "Set vault.master_key in the config." });
  }
  const master = await openMasterKey(settings.master_key, parts.services);
  const previous = settings.previous && (await openMasterKey(settings.previous, parts.services));
  return new Vault(settings, parts, master, previous);
}

/** Secrets in the store, each encrypted and bound to its name. */
export class Vault {
  readonly accountKeys: SealedAccountKeys;
  readonly #secrets: Collection<z.infer<typeof secretSchema>>;
  readonly #ring: KeyRing;
  readonly #uses: Uses;

  constructor(
    private readonly settings: VaultSettings,
    private readonly parts: VaultParts,
    private readonly master: MasterKey,
    private readonly previous: MasterKey | undefined,
  ) {
    const { store, audit, services } = parts;
    this.#secrets = new Collection(store, "vault", secretSchema);
    this.#ring = new KeyRing(store, master, previous, services.clock);
    this.#uses = auditedUses(audit);
    this.accountKeys = new SealedAccountKeys(store, this.#ring, audit, this.#uses);
  }

  /** For `vault:` references. No command or route may show what it returns. */
  async read(name: string): Promise<string> {
    checkName(name);
    return this.#uses.of(referenceTo(name), async () => {
      const fix = `Set it with \`certwheel vault set ${name}\`.`;
      const secret = await this.#secrets.get(name);
      if (!secret) throw new CertwheelError(`The secret ${referenceTo(name)} is not in the vault.`, { fix });
      const value = await this.#ring.open(secret.sealed, referenceTo(name));
      if (value !== undefined) return value;
      throw new CertwheelError(`The secret ${referenceTo(name)} has been altered, or moved from another name.`, {
        fix,
      });
    });
  }

  async list(): Promise<VaultEntry[]> {
    const entries: VaultEntry[] = [];
    for await (const { key, value } of this.#secrets.all()) {
      entries.push({ name: key, updated_at: value.updated_at, key: keyIdIn(value.sealed) });
    }
    return entries;
  }

  async set(name: string, value: string, actor: Actor): Promise<void> {
    checkName(name);
    checkValue(value);
    const { store, audit, services } = this.parts;
    await this.accountKeys.adopt(actor);
    await audit.record({ actor, action: "vault.set", resource: referenceTo(name) }, async () => {
      const sealed = await this.#ring.seal(value, referenceTo(name));
      const secret = { sealed, updated_at: new Date(services.clock.now()).toISOString() };
      // What is there is not parsed, so that a damaged secret can be set again.
      await store.updateMany("vault", new Map([[name, secret]]), (next) => next);
    });
  }

  async remove(name: string, actor: Actor): Promise<void> {
    checkName(name);
    if (!(await this.parts.store.get("vault", name))) {
      throw new NotFound(`The secret ${referenceTo(name)} is not in the vault.`, {
        fix: "`certwheel vault list` shows what is.",
      });
    }
    const entry = { actor, action: "vault.remove", resource: referenceTo(name) };
    await this.parts.audit.record(entry, () => this.#secrets.remove(name));
  }

  /** Moves everything under a new data key, and every data key under the master key. Returns the new key's id. */
  rotateKey(actor: Actor): Promise<string> {
    return this.parts.audit.record({ actor, action: "vault.rotate_key", resource: "vault" }, async () => {
      await this.#ring.rewrap();
      const id = await this.#ring.add();
      await this.accountKeys.adopt(actor);
      if (this.previous) await this.parts.store.scrub?.();
      await this.#reseal(id);
      return id;
    });
  }

  /** The nightly care. Returns the new data key's id, if one was due. */
  async maintain(actor: Actor): Promise<string | undefined> {
    await this.accountKeys.adopt(actor);
    const days = this.settings.rotate_every_days;
    const current = await this.#ring.current();
    if (days === undefined || !current) return undefined;
    if (this.parts.services.clock.now() - current.createdAt >= days * DAY) return this.rotateKey(actor);
    // A rotation that was cut short has left a young key, and values that are not yet under it.
    await this.#reseal(current.id);
    return undefined;
  }

  close(): void {
    this.master.close?.();
    this.previous?.close?.();
  }

  async #reseal(id: string): Promise<void> {
    const unreadable = await this.accountKeys.reseal(id);
    for await (const { key, value, revision } of this.#secrets.readable((name) => unreadable.push(referenceTo(name)))) {
      if (keyIdIn(value.sealed) === id) continue;
      const plain = await this.#ring.open(value.sealed, referenceTo(key));
      // If the write is refused, someone has set or removed the secret since, and that stands.
      if (plain === undefined) unreadable.push(referenceTo(key));
      else await this.#secrets.put(key, { ...value, sealed: await this.#ring.seal(plain, referenceTo(key)) }, revision);
    }
    if (unreadable.length === 0) return;
    throw new CertwheelError(`All is under the new data key except what has been altered: ${unreadable.join(", ")}.`, {
      fix: "Set or remove each of those secrets. For an account key, restore a backup.",
    });
  }
}
