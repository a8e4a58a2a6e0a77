import { z } from "zod";
import { revocationState } from "../assets/shapes.js";

const instant = z.iso.datetime();
const text = z.string().optional();
const tally = z.array(z.object({ name: z.string(), count: z.int() })).describe("Largest first.");

/** Worst first. An asset has the first that applies, and those before `paused` need a person. */
export const FLEET_STATES = [
  "expired",
  "failing",
  "blocked",
  "drift",
  "at_risk",
  "paused",
  "deferred",
  "due",
  "ok",
] as const;

export const fleetRow = z
  .object({
    system_name: z.string(),
    state: z.enum(FLEET_STATES),
    reason: z.string().describe("Why it is due, or is not."),
    problem: z.object({ message: z.string(), fix: text }).optional().describe("Set when it needs a person."),
    host_platform: text,
    profile: text,
    certificate_authority: text.describe("The CA that signed its certificate, or else the one that will."),
    address: text,
    data_center: text,
    expires: instant.optional(),
    days_left: z.number().optional(),
    renews_at: instant.optional(),
  })
  .meta({ id: "FleetRow" });

export const fleetPage = z.object({
  as_of: instant.describe("When the whole inventory was last read."),
  total: z.int().describe("How many match."),
  items: z.array(fleetRow),
});

export const fleetDetail = fleetRow.extend({
  warnings: z.array(z.string()),
  risks: z.array(z.string()),
  revocations: z.array(revocationState),
});

export const overview = z.object({
  as_of: fleetPage.shape.as_of,
  total: z.int(),
  states: z.record(z.enum(FLEET_STATES), z.int()),
  attention: z.object({ total: z.int(), items: z.array(fleetRow).describe("The 20 most urgent.") }),
  expiries: z.object({
    expired: z.int(),
    days: z.array(z.object({ date: z.iso.date(), count: z.int() })).describe("Today and the next 90 days, in UTC."),
    later: z.int(),
    unknown: z.int(),
  }),
  platforms: tally.describe("By `host_platform`, largest first."),
  authorities: tally,
});

/** What an asset's fields may name. */
export const choices = z.object({
  host_platforms: z.array(z.string()),
  profiles: z.array(z.string()),
  certificate_authorities: z.array(z.string()),
  key_types: z.array(z.string()),
});
