import type { z } from "zod";
import type { Wiring } from "../../engine/wiring.js";
import { namesOf } from "../../inventory/asset.js";
import { adviceOn, resultOf } from "../../rotation/lifecycle/check-result.js";
import { isoOf, type Judged, type PlanEntry } from "../../rotation/plan.js";
import type { TrackedAsset } from "../../rotation/records.js";
import { DAY } from "../../runtime/clock.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { FLEET_STATES, type fleetRow } from "./shapes.js";

type FleetRow = z.output<typeof fleetRow>;
export type FleetState = FleetRow["state"];

const RECENT_ATTEMPTS = 10;

/** What is kept of an asset itself. There may be 100,000, so it is flat and small. */
export interface Facts {
  readonly system_name: string;
  /** Its certificate's names beside that one. `undefined` for a malformed item, which has none that can be told. */
  readonly otherNames: readonly string[] | undefined;
  /** All that a search looks at, in lower case. */
  readonly text: string;
  readonly host_platform: string | undefined;
  readonly profile: string | undefined;
  readonly certificate_authority: string | undefined;
  readonly address: string | undefined;
  readonly data_center: string | undefined;
  readonly failing: boolean;
  readonly drift: FleetRow["problem"];
  readonly paused: boolean;
}

/** An asset with the plan's verdict on it. */
export interface Row {
  readonly facts: Facts;
  readonly state: FleetState;
  readonly reason: string;
  /** But for a failed attempt's, which is read when the row is shown. */
  readonly problem: FleetRow["problem"];
  readonly expires: number | undefined;
  readonly renews: number | undefined;
}

export function needsPerson(state: FleetState): boolean {
  return FLEET_STATES.indexOf(state) < FLEET_STATES.indexOf("paused");
}

const NO_NAMES: readonly string[] = [];

export function factsOf({ entry: { system_name }, asset, authority }: Judged, now: number): Facts {
  const others = asset && namesOf(asset).filter((name) => name !== system_name);
  const searched = [system_name, ...(others ?? []), asset?.address, asset?.ip_address, asset?.data_center];
  const paused = asset?.status?.paused;
  return {
    system_name,
    otherNames: others?.length === 0 ? NO_NAMES : others,
    text: searched.join("\n").toLowerCase(),
    host_platform: asset?.host_platform,
    profile: asset?.profile ?? asset?.host_platform,
    certificate_authority: asset?.certificate?.certificate_authority ?? authority ?? asset?.certificate_authority,
    address: asset?.address,
    data_center: asset?.data_center,
    failing: asset?.status?.failures !== undefined,
    drift: asset && driftOf(asset, now),
    paused: paused !== undefined && (paused.until === undefined || Date.parse(paused.until) > now),
  };
}

function driftOf(asset: TrackedAsset, now: number): FleetRow["problem"] {
  const observed = asset.status?.observed;
  if (!observed?.drift.length) return undefined;
  const message = observed.drift.map((each) => each.message).join("; ");
  return { message, fix: adviceOn(resultOf(asset, observed, now)) };
}

export function rowOf(facts: Facts, entry: PlanEntry, now: number): Row {
  const expires = entry.expires === undefined ? undefined : Date.parse(`${entry.expires}Z`);
  const routed = entry.status === "blocked" ? undefined : entry;
  const blocked = entry.status === "blocked" ? { message: entry.error.message, fix: entry.error.fix } : undefined;
  const risk = routed?.risks && { message: routed.risks.join(" ") };
  const applies: Record<FleetState, unknown> = {
    expired: expires !== undefined && expires <= now,
    failing: facts.failing,
    blocked,
    drift: facts.drift,
    at_risk: risk,
    paused: facts.paused,
    deferred: entry.status === "deferred",
    due: entry.status === "due",
    ok: true,
  };
  return {
    facts,
    state: FLEET_STATES.find((state) => applies[state]) ?? "ok",
    reason: entry.reason,
    problem: blocked ?? facts.drift ?? risk,
    expires,
    renews: routed?.renews_at === undefined ? undefined : Date.parse(routed.renews_at),
  };
}

export async function shownRow(row: Row, wiring: Wiring): Promise<FleetRow> {
  const { facts, state, reason, expires, renews } = row;
  const { system_name, host_platform, profile, certificate_authority, address, data_center } = facts;
  return {
    system_name,
    state,
    reason,
    problem: needsPerson(state) ? await problemOf(row, wiring) : undefined,
    host_platform,
    profile,
    certificate_authority,
    address,
    data_center,
    expires: isoOf(expires),
    days_left: expires === undefined ? undefined : Math.floor((expires - wiring.services.clock.now()) / DAY),
    renews_at: isoOf(renews),
  };
}

export function shownRows(rows: readonly Row[], wiring: Wiring): Promise<FleetRow[]> {
  return mapConcurrently(rows, 16, (row) => shownRow(row, wiring));
}

/** For one that has expired, this is what keeps it from being renewed. */
async function problemOf({ facts, problem }: Row, { records }: Wiring): Promise<FleetRow["problem"]> {
  if (!facts.failing) return problem ?? { message: "Its certificate has expired.", fix: "Rotate it." };
  // A history that cannot be read must not hide the other rows.
  const attempts = await records
    .attempts(facts.system_name)
    .last(RECENT_ATTEMPTS)
    .catch(() => []);
  const error = attempts.find(({ value }) => value.status === "failed")?.value.error;
  return { message: error?.message ?? "Its last attempt failed.", fix: error?.fix ?? "See its history." };
}
