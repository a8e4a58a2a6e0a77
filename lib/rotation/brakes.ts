import { DAY, HOUR } from "../runtime/clock.js";
import { Deferral } from "../runtime/errors.js";
import { abortable } from "../runtime/waiting.js";
import type { Attempt } from "./attempt.js";
import type { Context } from "./context.js";
import { mayBeDown } from "./outcome.js";
import { peerToWaitFor, suspectsByGroup } from "./peers.js";
import type { Routed } from "./plan.js";
import type { Rollout } from "./records.js";

/** After this many successes in a row, a profile's switches are no longer held back. */
const TRUSTED = 32;
const KEPT_MS = 2 * DAY;

const profileKey = (run: string, profile: string) => `${run} profile ${profile}`;
const groupKey = (run: string, group: string) => `${run} group ${group}`;

/** Notes, for every task of the run to see, the profiles that need a canary and the groups that may have a member down. */
export async function prepareBrakes(run: string, due: readonly Routed[], context: Context): Promise<void> {
  const { rollouts } = context.records;
  const now = context.clock.now();
  for await (const { key, value, revision } of rollouts.readable(() => {})) {
    if (value.expires_at * 1000 < now) await rollouts.delete(key, revision);
  }
  const counts = new Map<string, number>();
  for (const { profile } of due) counts.set(profile, (counts.get(profile) ?? 0) + 1);
  for (const [profile, count] of counts) {
    if (count >= context.cautionOf(profile).canaryFrom)
      await rollouts.put(profileKey(run, profile), fresh(now), undefined);
  }
  for (const [group, failed] of await suspectsByGroup(context)) {
    await rollouts.put(groupKey(run, group), { ...fresh(now), failed }, undefined);
  }
}

function fresh(now: number): Rollout {
  return { successes: 0, failed: [], expires_at: Math.round((now + KEPT_MS) / 1000) };
}

function leftAlone(down: string, { assignment }: Attempt): string {
  return `${down} may be down, so the rest of the group ${assignment.asset.group} was left alone.`;
}

/** The switches of one profile in this process. */
class Lane {
  running = 0;
  /** As last read or written. */
  successes = 0;
  #wake = () => {};
  #changed = this.#next();

  async enter(signal: AbortSignal): Promise<void> {
    while (this.successes < TRUSTED && this.running >= Math.max(1, this.successes))
      await abortable(this.#changed, signal);
    this.running++;
  }

  leave(): void {
    this.running--;
    this.#wake();
    this.#changed = this.#next();
  }

  #next(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }
}

/** Limits how many devices one bad profile, or one bad night for a group, can harm in a run. */
export class Brakes {
  readonly #lanes = new Map<string, Lane>();

  constructor(
    private readonly context: Context,
    private readonly run: string,
  ) {}

  /** Lets one canary switch alone, across tasks, and then as many at once as have succeeded in a row. */
  async inTurn<T>(attempt: Attempt, work: () => Promise<T>): Promise<T> {
    const { profile } = attempt.assignment;
    const lane = this.#laneOf(profile);
    if (!(await this.#read(profile))) return work();
    await lane.enter(attempt.signal);
    try {
      if (await this.#isProven(profile)) return await work();
      const claim = { key: `canary of profile ${profile}` };
      const alone = await this.context.leases.hold([claim], { signal: attempt.signal, waitMs: HOUR }, async () =>
        (await this.#isProven(profile)) ? undefined : { result: await work() },
      );
      return alone ? alone.result : await work();
    } finally {
      lane.leave();
    }
  }

  /** Runs one switch unless the run has been stopped for it, and counts how it went. Call it under the device's lease. */
  async watch<T>(attempt: Attempt, work: () => Promise<T>): Promise<T> {
    const { profile, asset } = attempt.assignment;
    const { rollouts } = this.context.records;
    const rollout = await this.#read(profile);
    const group = asset.group === undefined ? undefined : groupKey(this.run, asset.group);
    const stopped = rollout?.stopped ?? (group && (await this.#stoppedGroup(group, attempt)));
    if (stopped)
      throw new Deferral(stopped, { fix: "Mend those first. The next run installs the certificate that was issued." });

    const count = async (change: (rollout: Rollout) => Rollout) => {
      if (!rollout) return;
      // The outcome of the switch matters more than the count of it.
      const counted = await rollouts
        .update(profileKey(this.run, profile), (now) => now && change(now))
        .catch(() => undefined);
      this.#laneOf(profile).successes = counted?.successes ?? 0;
    };
    try {
      const result = await work();
      await count((now) => (now.successes >= TRUSTED ? now : { ...now, successes: now.successes + 1, failed: [] }));
      return result;
    } catch (error) {
      const harmed = mayBeDown(attempt);
      // A host that is known to be broken would otherwise stop its profile every night.
      if (harmed || (attempt.rollback && !(error instanceof Deferral) && !attempt.terms.knownBroken)) {
        await count((now) => this.#afterFailure(now, attempt));
      }
      if (harmed && group) {
        const stop = { ...fresh(this.context.clock.now()), stopped: leftAlone(attempt.name, attempt) };
        await rollouts.update(group, () => stop).catch(() => {});
      }
      throw error;
    }
  }

  async #stoppedGroup(key: string, attempt: Attempt): Promise<string | undefined> {
    const { stopped, failed = [] } = (await this.context.records.rollouts.get(key)) ?? {};
    if (stopped) return stopped;
    const peer = await peerToWaitFor(attempt, failed);
    return peer && leftAlone(peer, attempt);
  }

  #afterFailure(rollout: Rollout, { name, assignment: { profile } }: Attempt): Rollout {
    const failed = [...rollout.failed, name];
    const enough = failed.length >= this.context.cautionOf(profile).maxFailures;
    const reason = `The profile ${profile} was stopped after ${failed.join(", ")} failed in a row after the switch.`;
    return { ...rollout, successes: 0, failed, stopped: rollout.stopped ?? (enough ? reason : undefined) };
  }

  /** A stopped profile needs no canary either: `watch` turns its assets away. */
  async #isProven(profile: string): Promise<boolean> {
    const rollout = await this.#read(profile);
    return !rollout || rollout.successes > 0 || rollout.stopped !== undefined;
  }

  async #read(profile: string): Promise<Rollout | undefined> {
    const rollout = await this.context.records.rollouts.get(profileKey(this.run, profile));
    this.#laneOf(profile).successes = rollout?.successes ?? 0;
    return rollout;
  }

  #laneOf(profile: string): Lane {
    const lane = this.#lanes.get(profile) ?? new Lane();
    this.#lanes.set(profile, lane);
    return lane;
  }
}
