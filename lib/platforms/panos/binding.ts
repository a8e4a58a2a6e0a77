import { z } from "zod";
import type { Asset } from "../../inventory/asset.js";
import type { Staging } from "../../rotation/device.js";
import { CertwheelError, Deferral } from "../../runtime/errors.js";
import { pendingChanges } from "./commit.js";
import { readHa } from "./ha.js";
import {
  isOwnProfileName,
  isPairName,
  MANAGEMENT_CHOICE,
  ownProfileOf,
  PROFILE,
  profilePath,
  type Scope,
  SYSTEM,
} from "./names.js";
import { unlessRefused } from "./reply.js";
import type { Session } from "./session.js";
import { type Element, element, literal, nested, textAt, toXml } from "./xml.js";

const planSchema = z.object({
  /** The profile that gets the new certificate. */
  profile: z.string(),
  /** The certificate that was served before. */
  previous: z.string().optional(),
  /** Set when management moves to a profile of its own, with the profile that it had, if any. */
  move: z.object({ from: z.string().optional() }).optional(),
});

export type Plan = z.output<typeof planSchema>;

export function notedPlan({ notes }: Staging): Plan | undefined {
  return notes.plan ? planSchema.parse(JSON.parse(notes.plan)) : undefined;
}

const otherSettings = (profile: Element | undefined) =>
  profile?.children.filter(({ tag }) => tag !== "certificate") ?? [];

/** The reference that makes the device serve an asset's certificate: reading it, switching it and switching it back. */
export class Binding {
  constructor(
    private readonly session: Session,
    private readonly asset: Asset,
    private readonly scope: Scope,
  ) {}

  async managementProfile(): Promise<string | undefined> {
    return (await this.session.running(MANAGEMENT_CHOICE))?.text || undefined;
  }

  /** The name of the certificate that the running config serves. */
  async live(): Promise<string | undefined> {
    const profile = this.asset.binding ?? (await this.managementProfile());
    return profile && textAt(await this.#running(profile), "certificate");
  }

  /** Changes nothing. Defers if a commit would carry someone else's edit of the same objects. */
  async plan(): Promise<Plan> {
    const { session, asset } = this;
    const current = asset.binding ?? (await this.managementProfile());
    const running = current === undefined ? undefined : await this.#running(current);
    const previous = textAt(running, "certificate");
    if (asset.binding === undefined) {
      const chosen = await this.#candidateChoice();
      if (chosen !== current && !isOwnProfileName(chosen ?? "")) throw this.#edited("management's choice of profile");
    }
    if (current === undefined || (asset.binding === undefined && (await this.#isShared(current, previous)))) {
      const user = await session.username();
      const other = (await pendingChanges(session)).find(
        ({ owner, xpath }) => owner !== user && xpath.startsWith(SYSTEM),
      );
      if (other) throw this.#edited(`the management settings, by ${other.owner},`);
      return { profile: ownProfileOf(asset.system_name), previous, move: { from: current } };
    }
    const candidate = await this.#candidate(current);
    const pending = textAt(candidate, "certificate");
    const settings = (profile: Element | undefined) => otherSettings(profile).map(toXml).sort().join("");
    if ((pending !== previous && !isPairName(pending ?? "")) || settings(candidate) !== settings(running)) {
      throw this.#edited(`the profile ${current}`);
    }
    return { profile: current, previous };
  }

  /** Edits the candidate config. */
  async apply({ profile, move }: Plan, name: string): Promise<void> {
    const { session } = this;
    const path = profilePath(this.scope, profile);
    const certificate = element("certificate", name);
    if (!move) return session.write("set", path, certificate);
    // A profile that names no lowest version allows TLS 1.0.
    const settings = move.from
      ? otherSettings(await this.#running(move.from))
      : [nested("protocol-settings/min-version", "tls1-2")];
    await session.write("edit", path, element("entry", [certificate, ...settings], profile));
    await session.write("set", SYSTEM, element(PROFILE, profile));
  }

  /** Reverses as much of `apply` as the candidate config holds. The device's own revert would take everyone's edits. */
  async undo({ profile, previous, move }: Plan, name: string): Promise<void> {
    const { session } = this;
    const path = profilePath(this.scope, profile);
    if (textAt(await this.#candidate(profile), "certificate") !== name) return;
    if (!move) {
      return previous
        ? session.write("set", path, element("certificate", previous))
        : session.write("delete", `${path}/certificate`);
    }
    if ((await this.#candidateChoice()) === profile) {
      await (move.from
        ? session.write("set", SYSTEM, element(PROFILE, move.from))
        : session.write("delete", MANAGEMENT_CHOICE));
    }
    await session.write("delete", path);
  }

  /** Whether the candidate config holds all of `apply`. */
  async isStaged({ profile, move }: Plan, name: string): Promise<boolean> {
    if (move && (await this.#candidateChoice()) !== profile) return false;
    return textAt(await this.#candidate(profile), "certificate") === name;
  }

  /** Whether the running config holds any part of `apply`. */
  async isCommitted({ profile }: Plan, name: string): Promise<boolean> {
    return textAt(await this.#running(profile), "certificate") === name;
  }

  /** Whether a new certificate in management's profile might reach anything else. In doubt, it might. */
  async #isShared(profile: string, certificate: string | undefined): Promise<boolean> {
    const users = await this.session.candidate(`/config//${PROFILE}[text()=${literal(profile)}]`).catch(unlessRefused);
    if (profile !== ownProfileOf(this.asset.system_name)) {
      return users?.length !== 1 || certificate === undefined || (await readHa(this.session)) !== undefined;
    }
    if ((users?.length ?? 1) <= 1) return false;
    throw new CertwheelError(
      `On ${this.session.address}, another service uses ${profile}, which certwheel made for management alone.`,
      {
        fix: "Give that service a profile of its own.",
      },
    );
  }

  #edited(what: string): Deferral {
    return new Deferral(`An edit of ${what} is uncommitted on ${this.session.address}, and a commit would carry it.`, {
      fix: "Have its author commit or revert it. The next run tries again.",
    });
  }

  async #candidateChoice(): Promise<string | undefined> {
    return (await this.session.candidate(MANAGEMENT_CHOICE))[0]?.text || undefined;
  }

  async #candidate(profile: string): Promise<Element | undefined> {
    return (await this.session.candidate(profilePath(this.scope, profile)))[0];
  }

  #running(profile: string): Promise<Element | undefined> {
    return this.session.running(profilePath(this.scope, profile));
  }
}
