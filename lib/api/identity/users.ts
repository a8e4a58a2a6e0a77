import { randomInt, randomUUID } from "node:crypto";
import { z } from "zod";
import { namePatterns } from "../../config/access.js";
import type { Wiring } from "../../engine/wiring.js";
import type { Actor } from "../../rotation/audit/audit.js";
import type { Collection } from "../../rotation/collection.js";
import { ROLES } from "../principal.js";
import { Problem } from "../problem.js";
import { type Account, accountsIn, type User, userName } from "./accounts.js";
import type { Guesses } from "./guesses.js";
import { newPassword, type Passwords } from "./passwords.js";
import { coversNames, excessOf, type Reach, requireWithin } from "./reach.js";

export const newUser = z.strictObject({
  username: userName,
  password: newPassword,
  role: z.enum(ROLES),
  names: namePatterns.optional().describe("The name patterns to limit the user to."),
});

export const userChange = z
  .strictObject({
    role: z.enum(ROLES).optional(),
    names: namePatterns.nullable().optional().describe("`null` lifts the limit."),
    password: newPassword.optional(),
  })
  .refine((change) => Object.values(change).some((value) => value !== undefined), "needs role, names or password");

export const shownUser = z
  .object({
    username: z.string(),
    role: z.enum(ROLES),
    timestamp: z.iso.datetime().describe("When the user was made."),
    names: z.array(z.string()).optional(),
  })
  .meta({ id: "User" });
type ShownUser = z.infer<typeof shownUser>;

/** Who makes a change, and what they may give away. */
export interface Author {
  readonly actor: Actor;
  readonly reach: Reach;
}

export class Users {
  readonly #accounts: Collection<Account>;

  constructor(
    private readonly wiring: Wiring,
    private readonly passwords: Passwords,
    private readonly guesses: Guesses,
  ) {
    this.#accounts = accountsIn(wiring.store);
  }

  async get(name: string): Promise<User | undefined> {
    return (await this.#accounts.get(name))?.user;
  }

  async list({ names }: Reach): Promise<ShownUser[]> {
    const found: ShownUser[] = [];
    for await (const { key, value } of this.#accounts.all()) {
      if (value.user && coversNames(names, value.user.names)) found.push(shown(key, value.user));
    }
    return found;
  }

  add({ username, password, role, names }: z.output<typeof newUser>, { actor, reach }: Author): Promise<ShownUser> {
    const details = { role, names: names?.join(" ") ?? "*" };
    return this.wiring.audit.record({ actor, action: "user.create", resource: username, details }, async () => {
      requireWithin({ role, names }, reach);
      const created = this.wiring.services.clock.now();
      const user = { role, names, created, password: await this.passwords.hash(password), epoch: randomUUID() };
      if (await this.#accounts.put(username, { user, tokens: [] }, undefined)) return shown(username, user);
      throw new Problem(409, `There is already a user ${username}.`);
    });
  }

  /** With `epoch`, only if the user's sessions have not been ended since it was read. */
  change(name: string, change: z.output<typeof userChange>, author: Author, epoch?: string): Promise<void> {
    const details = {
      ...(change.role && { role: change.role }),
      ...(change.names !== undefined && { names: change.names?.join(" ") ?? "*" }),
      ...(change.password && { password: "changed" }),
    };
    const entry = { actor: author.actor, action: "user.update", resource: name, details };
    return this.wiring.audit.record(entry, async () => {
      const password = change.password === undefined ? undefined : await this.passwords.hash(change.password);
      await this.#replace(name, author.reach, (before, tokens) => {
        if (epoch && epoch !== before.epoch) throw new Problem(409, `${name} was changed in the meantime.`);
        const names = change.names === undefined ? before.names : (change.names ?? undefined);
        const user = { ...before, names, role: change.role ?? before.role, password: password ?? before.password };
        requireWithin(user, author.reach);
        const ended = password !== undefined || excessOf(before, user) !== undefined;
        return ended ? { user: { ...user, epoch: randomUUID() }, tokens: [] } : { user, tokens };
      });
      if (password) await this.guesses.forgive(name);
    });
  }

  remove(name: string, { actor, reach }: Author): Promise<void> {
    return this.wiring.audit.record({ actor, action: "user.delete", resource: name }, () =>
      this.#replace(name, reach, () => undefined),
    );
  }

  /** Brings a hash to the configured cost, which is the time that a name with no user takes. */
  async rehash(name: string, { epoch, password: stored }: User, text: string): Promise<void> {
    if (this.passwords.isCurrent(stored)) return;
    const password = await this.passwords.hash(text);
    await this.#accounts.update(name, (account) =>
      account?.user?.epoch === epoch ? { ...account, user: { ...account.user, password } } : account,
    );
  }

  async #replace(name: string, reach: Reach, next: (user: User, tokens: Account["tokens"]) => Account | undefined) {
    for (;;) {
      const stored = await this.#accounts.read(name);
      const user = stored?.value.user;
      if (!user || !coversNames(reach.names, user.names)) throw new Problem(404, `There is no user ${name}.`);
      const account = next(user, stored.value.tokens);
      if (standing(account?.user) >= standing(user) || (await this.#holdSuccessor(name, user))) {
        const { revision } = stored;
        if (await (account ? this.#accounts.put(name, account, revision) : this.#accounts.delete(name, revision)))
          return;
      }
      await this.wiring.services.clock.sleep(randomInt(30));
    }
  }

  /**
   * Rewrites another administrator unchanged. A removal of that one which is already under way then fails its
   * conditional write and looks again, so two removals can never each count on the other's user.
   */
  async #holdSuccessor(name: string, user: User): Promise<boolean> {
    for await (const { key, value, revision } of this.#accounts.all()) {
      if (key === name || standing(value.user) < standing(user)) continue;
      return (await this.#accounts.put(key, value, revision)) !== undefined;
    }
    throw new Problem(409, `${name} is the last administrator${user.names ? "" : " of every name"}.`, {
      fix: "Make another one first.",
    });
  }
}

/** An administrator of some names cannot take the place of one of all names. */
function standing(user: User | undefined): number {
  if (user?.role !== "ADMIN") return 0;
  return coversNames(user.names, ["*"]) ? 2 : 1;
}

function shown(username: string, { role, created, names }: User): ShownUser {
  return { username, role, timestamp: new Date(created).toISOString(), names };
}
