import { z } from "zod";
import type { Config } from "../../config/config.js";
import { describeProvider, describeProviders } from "../../dns/providers/describe.js";
import { pluginsOf } from "../../engine/plugins.js";
import { zoneNamed } from "../../engine/zones.js";
import { newId } from "../../rotation/ids.js";
import { zoneHealthSchema } from "../../rotation/records.js";
import { SECOND } from "../../runtime/clock.js";
import { CertwheelError, InputError, messageOf } from "../../runtime/errors.js";
import { shared } from "../../runtime/waiting.js";
import { jobReply } from "../jobs/shapes.js";
import { acceptJob, LOCATION } from "../jobs/starting.js";
import { attended, pendingRecord } from "../manual-records.js";
import { requireAllNames } from "../principal.js";
import { Problem } from "../problem.js";
import { defineRoute, READ, WRITE } from "../route.js";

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

export const zoneStatus = zoneHealthSchema.extend({
  name: z.string(),
  provider: z.string(),
  status: z.enum(["ok", "failing", "unused"]),
});

export const detectedZone = z.object({
  zone: z.string(),
  name_servers: z.array(z.string()).readonly(),
  providers: z.array(z.string()).readonly(),
});

const DNS_PATIENCE_MS = 20 * SECOND;

async function detect(domain: string, config: Config): Promise<z.output<typeof detectedZone>> {
  const [{ detectZone }, { NoNameServers }] = await Promise.all([
    import("../../engine/detect.js"),
    import("../../dns/detect.js"),
  ]);
  const signal = shared(AbortSignal.timeout(DNS_PATIENCE_MS));
  try {
    const { zone, name_servers, providers } = await detectZone(domain, { config, signal });
    return { zone, name_servers, providers };
  } catch (cause) {
    const message = signal.aborted ? "DNS did not answer in time." : messageOf(cause);
    if (cause instanceof InputError) throw new Problem(400, message, { errors: [{ field: "domain", message }] });
    if (!signal.aborted && !(cause instanceof CertwheelError)) throw cause;
    // The fixes that come with these errors name a flag of the CLI.
    if (cause instanceof NoNameServers) throw new Problem(404, message, { fix: "Check its spelling." });
    throw new Problem(503, message, {
      fix: "Check dns.resolvers in the config, and the domain's name servers.",
      cause,
    });
  }
}

export const dnsRoutes = [
  defineRoute({
    method: "GET",
    path: "/api/v1/dns-providers/types",
    tag: "DNS",
    summary: "The DNS provider types and their fields, those of plugins included",
    access: READ,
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
    access: READ,
    replies: { 200: z.array(zoneStatus) },
    async handle({ backend, actor, principal }) {
      requireAllNames(principal, "A zone");
      return { status: 200, body: await backend.engine(actor).dnsZones() };
    },
  }),
  defineRoute({
    method: "GET",
    path: "/api/v1/dns/manual-records",
    tag: "DNS",
    summary: "The TXT records that a person has to create now, and whether each is seen yet",
    access: READ,
    replies: { 200: z.array(pendingRecord) },
    async handle({ backend, actor, principal, request }) {
      requireAllNames(principal, "A zone");
      return { status: 200, body: await backend.engine(actor).manualRecords({ signal: request.signal }) };
    },
  }),
  defineRoute({
    method: "GET",
    path: "/api/v1/dns/detect",
    tag: "DNS",
    summary: "A domain's zone, its name servers, and the provider types that they belong to",
    access: READ,
    query: z.strictObject({ domain: z.string().min(1).max(255) }),
    replies: { 200: detectedZone },
    handle: async ({ query, backend }) => ({ status: 200, body: await detect(query.domain, backend.wiring.config) }),
  }),
  defineRoute({
    method: "POST",
    path: "/api/v1/dns/zones/{name}/test",
    tag: "DNS",
    summary: "Write a probe value in a zone, wait until it is seen, and remove it",
    access: WRITE,
    params: z.object({ name: z.string().max(255).describe("The zone.") }),
    body: z.strictObject({ attended }).prefault({}),
    replies: { 202: jobReply },
    replyHeaders: LOCATION,
    async handle({ params, body, principal, actor, backend }) {
      requireAllNames(principal, "A zone");
      const { config, services } = backend.wiring;
      const zone = zoneNamed(params.name, config.settings.dns);
      return acceptJob(
        { type: "dns_test", run: newId(services.clock.now()), assets: [], zone, ...body },
        actor,
        backend,
      );
    },
  }),
];
