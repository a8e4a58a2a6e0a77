import type { z } from "zod";
import type { Wiring } from "../../engine/wiring.js";
import { DAY } from "../../runtime/clock.js";
import type { Principal } from "../principal.js";
import { comparing, rowsOf } from "./listing.js";
import { type FleetState, needsPerson, type Row, shownRows } from "./rows.js";
import { FLEET_STATES, type overview } from "./shapes.js";
import type { Snapshot } from "./snapshot.js";

type Overview = z.output<typeof overview>;

const MOST_URGENT = 20;
/** Today and the 90 after it, so that a new certificate of 90 days is among them. */
const DAYS_SHOWN = 91;

export async function overviewOf(snapshot: Snapshot, principal: Principal, wiring: Wiring): Promise<Overview> {
  const rows = rowsOf(snapshot, principal);
  const states: Record<FleetState, number> = {
    expired: 0,
    failing: 0,
    blocked: 0,
    drift: 0,
    at_risk: 0,
    paused: 0,
    deferred: 0,
    due: 0,
    ok: 0,
  };
  for (const { state } of rows) states[state]++;
  const soonest = comparing({ sort: "expires", order: "asc" });
  const troubled = snapshot.view(JSON.stringify([principal.names, "attention"]), () =>
    rows
      .filter(({ state }) => needsPerson(state))
      .sort((a, b) => FLEET_STATES.indexOf(a.state) - FLEET_STATES.indexOf(b.state) || soonest(a, b)),
  );
  return {
    as_of: new Date(snapshot.readAt).toISOString(),
    total: rows.length,
    states,
    expiries: expiriesOf(rows, wiring.services.clock.now()),
    platforms: tally(rows, "host_platform"),
    authorities: tally(rows, "certificate_authority"),
    attention: { total: troubled.length, items: await shownRows(troubled.slice(0, MOST_URGENT), wiring) },
  };
}

function expiriesOf(rows: readonly Row[], now: number): Overview["expiries"] {
  const today = now - (now % DAY);
  const days = Array.from({ length: DAYS_SHOWN }, (_, index) => ({
    date: new Date(today + index * DAY).toISOString().slice(0, 10),
    count: 0,
  }));
  const expiries = { expired: 0, days, later: 0, unknown: 0 };
  for (const { expires } of rows) {
    if (expires === undefined) expiries.unknown++;
    else if (expires <= now) expiries.expired++;
    else {
      const day = days[Math.floor((expires - today) / DAY)];
      if (day) day.count++;
      else expiries.later++;
    }
  }
  return expiries;
}

function tally(rows: readonly Row[], field: "host_platform" | "certificate_authority"): Overview["platforms"] {
  const counts = new Map<string, number>();
  for (const { facts } of rows) {
    const name = facts[field];
    if (name !== undefined) counts.set(name, (counts.get(name) ?? 0) + 1);
  }
  const listed = [...counts].map(([name, count]) => ({ name, count }));
  return listed.sort((a, b) => b.count - a.count || (a.name < b.name ? -1 : 1));
}
