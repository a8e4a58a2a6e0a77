import { z } from "zod";
import type { Staging } from "../../rotation/device.js";
import type { Finding } from "../../rotation/finding.js";
import { CertwheelError } from "../../runtime/errors.js";
import type { Chain } from "../../x509/chain.js";
import type { Subject } from "../../x509/subject.js";
import type { ConfigSync } from "./config-sync.js";
import { PairObjects } from "./pair-objects.js";
import {
  type Entry,
  entry,
  familyOf,
  inherits,
  noSuchProfile,
  PROFILES,
  type Profile,
  profile,
  splitEntries,
  urlOf,
} from "./profile.js";
import { Refused, type Session } from "./session.js";

const before = z.object({
  /** The entries that the switch takes out. */
  displaced: z.array(entry),
  /** The keys of all its entries, if the profile inherited them. */
  inherited: z.array(z.string()).optional(),
});

/** The certificate of one client-ssl profile. */
export class ClientSsl {
  readonly #objects: PairObjects;

  constructor(
    private readonly session: Session,
    private readonly sync: ConfigSync,
    private readonly path: string,
    asset: string,
  ) {
    this.#objects = new PairObjects(session, path, asset);
  }

  async inspect({ keyType }: Subject, signal: AbortSignal): Promise<Finding[]> {
    const { session, path } = this;
    const check = "binding";
    const findings = [await this.sync.finding(signal)];
    const fail = ({ message, fix }: CertwheelError): Finding[] => [
      ...findings,
      { check, status: "fail", message, fix },
    ];
    const warn = (message: string, fix?: string) => findings.push({ check, status: "warn", message, fix });

    const all = await session.list(PROFILES, profile, signal);
    const found = all.find(({ fullPath }) => fullPath === path);
    if (!found) return fail(noSuchProfile(session, path));
    const { same, others } = await splitEntries(session, found, keyType, signal);
    if (same?.passphrase) return fail(this.#passphrase(same));
    findings.push({ check, status: "ok", message: `The client-ssl profile ${path} exists.` });
    if (inherits(found)) warn(`${path} inherits its certificate from ${found.defaultsFrom}, and will get its own.`);
    const heirs = all.filter((each) => each.defaultsFrom === path && inherits(each)).map(({ fullPath }) => fullPath);
    if (heirs.length > 0) warn(`These inherit the certificate of ${path}, and change with it: ${heirs.join(", ")}.`);
    for (const { cert } of others.filter(({ key }) => !key.includes("/certwheel-"))) {
      const fix = "Add an asset with this binding and that key_type, or remove the entry.";
      warn(`${path} also serves ${cert}, for the other key type, which certwheel keeps and does not renew.`, fix);
    }
    return findings;
  }

  createRequest(staging: Staging): Promise<string> {
    return this.sync.publish(staging.signal, () => this.#objects.request(staging));
  }

  install(staging: Staging, chain: Chain): Promise<void> {
    return this.sync.publish(staging.signal, () => this.#objects.install(staging, chain));
  }

  /** Saved and synced only by `confirm`, so that a peer never gets a pair that was not seen to work. */
  async activate(staging: Staging): Promise<void> {
    const { signal, subject } = staging;
    const now = await this.#read(signal);
    if (this.#liveEntry(now, staging)) return;
    const { same, others } = await splitEntries(this.session, now, subject.keyType, signal);
    if (same?.passphrase) throw this.#passphrase(same);
    const name = `certwheel_${familyOf(subject.keyType)}`;
    const fresh = { name, ...same, ...(await this.#objects.references(staging)) };
    const replace = async (displaced: Entry[]) => {
      const inherited = inherits(now) ? now.certKeyChain.map(({ key }) => key) : undefined;
      await staging.remember({ before: JSON.stringify({ displaced, inherited }) });
      const kept = now.certKeyChain.filter((each) => !displaced.includes(each));
      await this.#bind([...kept, fresh], inherited && "false", signal);
    };
    // After a change of key type, nothing would renew this asset's earlier entry, and clients would still get it.
    const outgrown = others.filter(({ key }) => this.#objects.idOf(key));
    const replaced = same ? [same] : [];
    await this.sync.begin(signal);
    await replace([...replaced, ...outgrown]).catch(async (error) => {
      if (outgrown.length === 0 || !(error instanceof Refused) || !/must have RSA/i.test(error.message)) throw error;
      await replace(replaced);
      staging.warn(`${this.path} must have an RSA pair, so it keeps ${outgrown[0]?.cert}, which is no longer renewed.`);
    });
  }

  confirm(staging: Staging): Promise<void> {
    return this.sync.publish(staging.signal, async () => {
      if (this.#liveEntry(await this.#read(staging.signal), staging)) return;
      throw new CertwheelError(`Something else has changed ${this.path} since the switch.`);
    });
  }

  /** Undoes only this asset's part, since another may have changed the other key type's entry in the meantime. */
  async rollBack(staging: Staging): Promise<void> {
    const earlier = this.#before(staging);
    if (!earlier) return;
    const { displaced, inherited } = earlier;
    await this.sync.publishIfPossible(staging, async () => {
      const now = await this.#read(staging.signal);
      const live = this.#liveEntry(now, staging);
      if (!live) return;
      const kept = now.certKeyChain.filter((each) => each !== live);
      const list = [...kept, ...displaced.filter(({ name }) => !kept.some((each) => each.name === name))];
      const inherit = inherited && list.every(({ key }) => inherited.includes(key));
      await this.#bind(list, inherit ? "true" : undefined, staging.signal);
      if (inherit && !inherits(await this.#read(staging.signal))) {
        staging.warn(`${this.path} has its old pair again, but as its own: it no longer follows ${now.defaultsFrom}.`);
      }
    });
  }

  cleanUp(staging: Staging): Promise<void> {
    const previous = this.#before(staging)?.displaced.map(({ key }) => this.#objects.idOf(key)) ?? [];
    return this.#remove(staging, (id) => id !== staging.id && !previous.includes(id));
  }

  discard(staging: Staging): Promise<void> {
    return this.#remove(staging, (id) => id === staging.id);
  }

  async #remove(staging: Staging, chosen: (id: string) => boolean): Promise<void> {
    const urls = await this.#objects.unused(chosen, staging.signal);
    if (urls.length > 0) await this.sync.publish(staging.signal, () => this.#objects.remove(urls, staging));
  }

  async #read(signal: AbortSignal): Promise<Profile> {
    const found = await this.session.find(urlOf(PROFILES, this.path), profile, signal);
    if (!found) throw noSuchProfile(this.session, this.path);
    return found;
  }

  #bind(certKeyChain: Entry[], inheritCertkeychain: string | undefined, signal: AbortSignal): Promise<void> {
    return this.session.change("PATCH", urlOf(PROFILES, this.path), { certKeyChain, inheritCertkeychain }, signal);
  }

  #liveEntry({ certKeyChain }: Profile, { id }: Staging): Entry | undefined {
    return certKeyChain.find(({ key }) => this.#objects.idOf(key) === id);
  }

  #before({ notes }: Staging) {
    return notes.before === undefined ? undefined : before.parse(JSON.parse(notes.before));
  }

  #passphrase({ key }: Entry): CertwheelError {
    const message = `${this.path} holds a passphrase for ${key}. certwheel stores no secret, so it could not go back.`;
    return new CertwheelError(message, { fix: "Bind a copy of that key without a passphrase first." });
  }
}
