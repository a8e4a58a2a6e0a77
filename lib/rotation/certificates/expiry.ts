import { formatExpiration } from "../../inventory/asset.js";
import { DAY } from "../../runtime/clock.js";
import { failureOf } from "../failure.js";
import type { Outcome, RunReport } from "../outcome.js";
import type { Records } from "../records.js";
import { renewalTime } from "../timing/due.js";
import type { OrderParts } from "./orders.js";
import type { SigningOrder } from "./records.js";
import { statusByFingerprint } from "./status.js";

/** After this a certificate that nobody renewed is taken to be out of use. */
const TOLD_AFTER_EXPIRY = 7 * DAY;

interface Expiring {
  readonly order: SigningOrder;
  readonly end: string;
  /** Its names that no later certificate has. */
  readonly uncovered: Set<string>;
}

/** Tells of the ordered certificates that need their owner, since certwheel cannot renew them. */
export async function alertOnExpiry(
  run: string,
  parts: Pick<OrderParts, "records" | "services"> & { notify(report: RunReport): Promise<string[]> },
): Promise<string[]> {
  return parts.notify(await expiryReport(run, parts.records, parts.services.clock.now()));
}

async function expiryReport(id: string, records: Records, now: number): Promise<RunReport> {
  try {
    return { id, topic: "signing", results: await outcomes(records, now) };
  } catch (error) {
    const { message, fix } = failureOf("claim", error);
    const problem = { message: `Ordered certificates could not be checked for expiry: ${message}`, fix };
    return { id, topic: "signing", results: [], problem };
  }
}

async function outcomes(records: Records, now: number): Promise<Outcome[]> {
  const isRevoked = async (fingerprint: string) =>
    (await statusByFingerprint(fingerprint, records, now))?.status === "revoked";
  const results: Outcome[] = [];
  const expiring: Expiring[] = [];
  const unreadable = (key: string, error: Error) =>
    results.push({ system_name: `order ${key}`, status: "failed", error: failureOf("claim", error) });
  for await (const { value: order } of records.orders.readable(unreadable)) {
    if (!order.certificate) continue;
    const { fingerprint, not_before, not_after: end } = order.certificate;
    if (order.revocation?.done === false && order.error) {
      results.push({ system_name: titleOf(order), status: "failed", error: order.error, fingerprint });
    }
    const due = renewalTime(new Date(not_before), new Date(end)).getTime() <= now;
    if (!due || Date.parse(end) + TOLD_AFTER_EXPIRY < now || (await isRevoked(fingerprint))) continue;
    expiring.push({ order, end, uncovered: new Set(order.names) });
  }
  if (expiring.length === 0) return results;

  const byCover = new Map<string, { name: string; entry: Expiring }[]>();
  for (const entry of expiring) {
    for (const name of entry.uncovered) {
      for (const cover of new Set([name, name.replace(/^[^.]+/, "*")])) {
        byCover.set(cover, [...(byCover.get(cover) ?? []), { name, entry }]);
      }
    }
  }
  for await (const { key, value } of records.certificates.readable(() => {})) {
    const covered = value.names
      .flatMap((name) => byCover.get(name) ?? [])
      .filter(({ entry }) => entry.end < value.not_after);
    if (covered.length === 0 || value.source !== undefined || (await isRevoked(key))) continue;
    for (const { name, entry } of covered) entry.uncovered.delete(name);
  }
  return [...results, ...expiring.filter(({ uncovered }) => uncovered.size > 0).map((each) => outcomeOf(each, now))];
}

function outcomeOf({ order, end, uncovered }: Expiring, now: number): Outcome {
  const whose = `${order.actor.name} ordered it under the policy ${order.policy}`;
  return {
    system_name: titleOf(order),
    status: "skipped",
    fingerprint: order.certificate?.fingerprint,
    expires: formatExpiration(new Date(end)),
    days_left: Math.floor((Date.parse(end) - now) / DAY),
    risks: [`${whose}. Post a new CSR, or revoke it: no newer certificate covers ${[...uncovered].join(", ")}.`],
  };
}

function titleOf({ id, names }: SigningOrder): string {
  return `${names[0]} (order ${id})`;
}
