import { z } from "zod";
import { describeProvider, describeProviders } from "../../dns/providers/describe.js";
import { pluginsOf } from "../../engine/plugins.js";
import { manualRecordSchema, zoneHealthSchema } from "../../rotation/records.js";
import type { Principal } from "../principal.js";
import { Problem } from "../problem.js";
import { defineRoute } from "../route.js";

const read = { role: "DEVELOPER", scope: "read" } as const;

const field = z.object({
  name: z.string(),
  description: z.string(),
  type: z.string(),
  secret: z.boolean(),
  required: z.boolean(),
  default: z.unknown().optional(),
  choices: z.array(z.unknown()).optional(),
});

export const providerType = z.object({
  type: z.string(),
  description: z.string(),
  plugin: z
    .string()
    .optional()
    .describe("Set for a plugin's provider: a zone names it as `plugin`, with these fields in `settings`."),
  settings: z.array(z.string()),
  fields: z.array(field),
  zone_fields: z.array(field),
});

export const pendingRecord = manualRecordSchema.extend({ seen: z.boolean() });

export const zoneStatus = zoneHealthSchema.extend({
  name: z.string(),
  provider: z.string(),
  status: z.enum(["ok", "failing", "unused"]),
});

/** A zone's records and errors name the hosts of every team. */
function requireAllNames({ names }: Principal): void {
  if (names) throw new Problem(403, "This needs a caller who is not limited to some names.");
}

export const dnsRoutes = [
  defineRoute({
    method: "GET",
    path: "/api/v1/dns-providers/types",
    tag: "DNS",
    summary: "The DNS provider types and their fields, those of plugins included",
    access: read,
    replies: { 200: z.array(providerType) },
    async handle({ backend }) {
      const added = [...(await pluginsOf(backend.wiring.config).dnsProviders())];
      return {
        status: 200,
        body: [...describeProviders(), ...added.map(([plugin, type]) => ({ ...describeProvider(type), plugin }))],
      };
    },
  }),
  defineRoute({
    method: "GET",
    path: "/api/v1/dns/zones",
    tag: "DNS",
    summary: "The configured zones, each with its last success and last error",
    access: read,
    replies: { 200: z.array(zoneStatus) },
    async handle({ backend, actor, principal }) {
      requireAllNames(principal);
      return { status: 200, body: await backend.engine(actor).dnsZones() };
    },
  }),
  defineRoute({
    method: "GET",
    path: "/api/v1/dns/manual-records",
    tag: "DNS",
    summary: "The TXT records that a person has to create now, and whether each is seen yet",
    access: read,
    replies: { 200: z.array(pendingRecord) },
    async handle({ backend, actor, principal, request }) {
      requireAllNames(principal);
      return { status: 200, body: await backend.engine(actor).manualRecords({ signal: request.signal }) };
    },
  }),
];
