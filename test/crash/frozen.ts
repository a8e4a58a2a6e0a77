import { expect, vi } from "vitest";
import { PLATFORMS } from "./fleet.js";
import { expectOneCertificatePerKey, expectSettled } from "./invariants.js";
import { CAN_ROLL_BACK } from "./matrix.js";

/** `brief`: the store on which `npm test` runs it. */
export const FREEZE_POINTS = [
  { point: "before inventory.record", brief: "dynamodb" },
  { point: "before device.activate" },
  { point: "after dns.publish", brief: "sqlite" },
  { point: "before device.rollBack", failing: "after device.activate", on: CAN_ROLL_BACK },
  { point: "before device.install" },
].map((each) => ({ on: PLATFORMS, ...each }));

/** Stops a worker until another has finished its work and rotated once more, and then lets it go on. */
export async function freezeAt(fleet, { point, on, failing }) {
  const { engine } = fleet;
  const names = on.map(fleet.name);
  const halt = { point, count: names.length, signal: "SIGSTOP" };
  const victim = fleet.victim({ job: { rotate: names }, halt, failing }, { shortLease: true });
  await vi.waitFor(() => expect(victim.told("reached")).toHaveLength(1), { timeout: 40_000 });
  await fleet.leasesExpired();
  for (const takeOver of [() => engine.run(), () => engine.rotate(names)]) {
    const results = (await takeOver()).results.filter(({ status }) => status !== "skipped");
    expect(results.map(({ status, error }) => error ?? status)).toEqual(names.map(() => "rotated"));
  }

  victim.child.kill("SIGCONT");
  await victim.ended;
  // All that it still writes is the end of its own audit event for each asset, and the account of its own run.
  const ownAccounts = [...names.map(() => "audit"), "changes", "run-log"].map(
    (collection) => `store.put ${collection}`,
  );
  expect(
    victim
      .told("wrote")
      .map(({ name }) => name)
      .sort(),
  ).toEqual(ownAccounts);
  // The values that it would remove may be those that its successor is proving.
  expect(victim.told("call").filter(({ name }) => name === "dns.withdraw")).toEqual([]);
  await expectSettled(fleet);
  await expectOneCertificatePerKey(fleet);
  const [{ results }] = victim.told("done");
  // A failure that came before the freeze is still the cause that it reports.
  expect(
    results.map(({ error, rollback, warnings }) => (failing ? rollback : error)?.message ?? warnings?.join()),
  ).toEqual(names.map(() => expect.stringContaining("lost its lease")));
}
