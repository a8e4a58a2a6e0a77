import { z } from "zod";
import { DAY } from "../../runtime/clock.js";
import { wholeNumber } from "../paging.js";
import { mayUseName, type Principal } from "../principal.js";
import { needsPerson, type Row } from "./rows.js";
import { FLEET_STATES } from "./shapes.js";
import type { Snapshot } from "./snapshot.js";

const SORTS = ["system_name", "state", "expires", "renews_at", "host_platform", "certificate_authority"] as const;

const SORT_KEYS: Record<(typeof SORTS)[number], (row: Row) => string | number | undefined> = {
  system_name: ({ facts }) => facts.system_name,
  state: ({ state }) => FLEET_STATES.indexOf(state),
  expires: ({ expires }) => expires,
  renews_at: ({ renews }) => renews,
  host_platform: ({ facts }) => facts.host_platform,
  certificate_authority: ({ facts }) => facts.certificate_authority,
};

const exactly = z.string().optional().describe("Matches exactly.");
const date = z.iso.date("must be a date such as 2027-03-21").optional().describe("A day in UTC, which is included.");

export const fleetQuery = z.strictObject({
  q: z
    .string()
    .max(255)
    .regex(/^\P{Cc}*$/u, "must not hold control characters")
    .optional()
    .describe("Part of a name, `address`, `ip_address` or `data_center`, in any case."),
  state: z
    .enum([...FLEET_STATES, "attention"])
    .optional()
    .describe("`attention`: all that need a person."),
  host_platform: exactly,
  certificate_authority: exactly,
  expires_from: date,
  expires_to: date,
  sort: z.enum(SORTS).default("expires").describe("Those that lack the field come last, in either order."),
  order: z.enum(["asc", "desc"]).default("asc"),
  offset: wholeNumber(0, 999_999_999).default(0),
  limit: wholeNumber(1, 200).default(50).describe("Up to 200."),
});
type FleetQuery = z.output<typeof fleetQuery>;

/** The caller's rows. A malformed item has no names that could make it a limited caller's. */
export function rowsOf(snapshot: Snapshot, principal: Principal): readonly Row[] {
  const own = (name: string) => mayUseName(principal, name);
  return snapshot.view(JSON.stringify([principal.names]), () =>
    [...snapshot.rows].filter(
      ({ facts }) => !principal.names || (own(facts.system_name) && facts.otherNames?.every(own)),
    ),
  );
}

/** Those that lack the field come last in either order, and equals go by name. */
export function comparing({ sort, order }: Pick<FleetQuery, "sort" | "order">): (a: Row, b: Row) => number {
  const keyOf = SORT_KEYS[sort];
  const sign = order === "asc" ? 1 : -1;
  return (a, b) => {
    const left = keyOf(a);
    const right = keyOf(b);
    if (left === right) return a.facts.system_name < b.facts.system_name ? -1 : 1;
    if (left === undefined || right === undefined) return left === undefined ? 1 : -1;
    return left < right ? -sign : sign;
  };
}

/** The caller's rows that match, in order. Turning the page costs no more than the slice. */
export function matchingRows(snapshot: Snapshot, principal: Principal, query: FleetQuery): readonly Row[] {
  const { offset: _, limit: __, ...asked } = query;
  return snapshot.view(JSON.stringify([principal.names, asked]), () =>
    rowsOf(snapshot, principal).filter(matcherFor(query)).sort(comparing(query)),
  );
}

function matcherFor(query: FleetQuery): (row: Row) => boolean {
  const { state, host_platform, certificate_authority, expires_from, expires_to } = query;
  const text = query.q?.trim().toLowerCase();
  const dated = (expires_from ?? expires_to) !== undefined;
  const from = expires_from === undefined ? -Infinity : Date.parse(expires_from);
  const before = expires_to === undefined ? Infinity : Date.parse(expires_to) + DAY;
  return (row) =>
    (state === undefined || (state === "attention" ? needsPerson(row.state) : row.state === state)) &&
    (host_platform === undefined || row.facts.host_platform === host_platform) &&
    (certificate_authority === undefined || row.facts.certificate_authority === certificate_authority) &&
    (!dated || (row.expires !== undefined && row.expires >= from && row.expires < before)) &&
    (!text || row.facts.text.includes(text));
}
