import { randomUUID } from "node:crypto";
import type { Staging } from "../../rotation/device.js";
import type { Finding } from "../../rotation/finding.js";
import { type Clock, SECOND } from "../../runtime/clock.js";
import { CertwheelError, Deferral } from "../../runtime/errors.js";
import { pollUntil } from "../../runtime/waiting.js";
import type { Session } from "./session.js";
import { runScript } from "./shell.js";
import { type Group, readStatus } from "./unit.js";

// The unit says that changes are pending, but not whose. So before changing a group that is in sync, certwheel leaves
// a mark there, which every asset and process sees. It lapses, since others may have made changes too by then.
const READ_MARK = {
  purpose: "read its sync mark",
  text: `[ ! -e /config/certwheel/sync ] || {
  read -r state time nonce </config/certwheel/sync
  [ $(($(date +%s) - time)) -lt 900 ] || state=lapsed
  echo "$state $nonce"
}`,
};
const WRITE_MARK = {
  purpose: "write its sync mark",
  text: `mkdir -p /config/certwheel
cd /config/certwheel
echo "$state $(date +%s) $nonce" >sync.new
mv -f sync.new sync`,
};

const IN_SYNC = "In Sync";
const UNDER_WAY = ["Changes Pending", "Not All Devices Synced", "Syncing"];

/** Saves what certwheel changes, and passes it on to the group only if that would pass on nothing else. */
export class ConfigSync {
  constructor(
    private readonly session: Session,
    private readonly group: (signal: AbortSignal) => Promise<Group | undefined>,
    private readonly clock: Clock,
    private readonly timeoutSeconds: number,
  ) {}

  async finding(signal: AbortSignal): Promise<Finding> {
    const group = await this.group(signal);
    if (!group) return { check: "HA", status: "ok", message: "In no sync-failover group." };
    const obstacle = await this.#obstacle(group, signal);
    if (obstacle) return { check: "HA", status: "busy", message: obstacle.message, fix: obstacle.fix };
    return {
      check: "HA",
      status: "ok",
      message: `The active unit of ${group.name}, with nobody else's changes to sync.`,
    };
  }

  /** Call it before a change. Defers unless the change could be synced. */
  async begin(signal: AbortSignal): Promise<void> {
    const obstacle = await this.#claim(signal);
    if (obstacle) throw obstacle;
  }

  /** Makes a change, saves and syncs. What a failure leaves is synced too, so that the group is not left waiting. */
  async publish<T>(signal: AbortSignal, change: () => Promise<T>): Promise<T> {
    await this.begin(signal);
    const result = await change().catch(async (error) => {
      await this.#finish(signal).catch(() => {});
      throw error;
    });
    await this.#finish(signal);
    return result;
  }

  /** For going back, which must happen on this unit whatever state the group is in. */
  async publishIfPossible({ signal, warn }: Staging, change: () => Promise<void>): Promise<void> {
    const unsynced = (error: unknown) => {
      if (!(error instanceof CertwheelError)) throw error;
      warn(`This unit went back, but that was not synced. ${error.message}`);
    };
    const obstacle = await this.#claim(signal).catch((error: unknown) => error);
    await change();
    await this.save(signal);
    if (obstacle) unsynced(obstacle);
    else await this.#sync(signal).catch(unsynced);
  }

  save(signal: AbortSignal): Promise<void> {
    return this.session.change("POST", "tm/sys/config", { command: "save", options: [{ partitions: "all" }] }, signal);
  }

  async #claim(signal: AbortSignal): Promise<Deferral | undefined> {
    const group = await this.group(signal);
    if (!group) return undefined;
    const obstacle = await this.#obstacle(group, signal);
    if (!obstacle) await this.#mark("open", signal);
    return obstacle;
  }

  async #obstacle(group: Group, signal: AbortSignal): Promise<Deferral | undefined> {
    const standby = await this.#standby(group, signal);
    if (standby) return standby;
    const status = () => readStatus(this.session, "sync", signal);
    if ((await status()) === IN_SYNC) return undefined;
    // Another asset may open or close the mark at any moment, so the status that counts is read between two looks.
    const mark = () => runScript(this.session, READ_MARK, {}, signal);
    const [before, now, after] = [await mark(), await status(), await mark()];
    if (now === IN_SYNC || (UNDER_WAY.includes(now) && (before !== after || after.startsWith("open"))))
      return undefined;
    return new Deferral(`The group ${group.name} is "${now}", and a sync could pass on someone else's changes.`, {
      fix: `Review what differs between the units, and sync ${group.name}.`,
    });
  }

  async #standby(group: Group, signal: AbortSignal): Promise<Deferral | undefined> {
    const state = await readStatus(this.session, "failover", signal);
    if (state === "ACTIVE") return undefined;
    return new Deferral(
      `${this.session.address} is ${state} in ${group.name}, and profiles change on the active unit.`,
      {
        fix: "Set the asset's address to the active unit, or to a floating self IP.",
      },
    );
  }

  async #finish(signal: AbortSignal): Promise<void> {
    await this.save(signal);
    await this.#sync(signal);
  }

  async #sync(signal: AbortSignal): Promise<void> {
    const { session, clock, timeoutSeconds } = this;
    const group = await this.group(signal);
    if (!group) return;
    const standby = await this.#standby(group, signal);
    if (standby) throw standby;
    const command = { command: "run", utilCmdArgs: `config-sync to-group ${group.name}` };
    if (!group.autoSync) await session.change("POST", "tm/cm", command, signal);
    let status = "";
    const inSync = async () => {
      status = await readStatus(session, "sync", signal);
      return status === IN_SYNC || undefined;
    };
    const timedOut = () =>
      new CertwheelError(`The group ${group.name} is still "${status}" ${timeoutSeconds} s after a sync.`, {
        fix: "Find the cause with `tmsh show cm sync-status`, and sync the group.",
      });
    await pollUntil(inSync, { clock, signal, timeoutMs: timeoutSeconds * SECOND, firstIntervalMs: 100, timedOut });
    await this.#mark("closed", signal);
  }

  async #mark(state: "open" | "closed", signal: AbortSignal): Promise<void> {
    await runScript(this.session, WRITE_MARK, { state, nonce: randomUUID() }, signal);
  }
}
