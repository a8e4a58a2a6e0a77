import { z } from "zod";
import { JOB_TYPES, JOBS, jobRecordSchema, jobResultSchema, resultsOf } from "../../engine/jobs.js";
import { newId } from "../../rotation/ids.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { assetFor, listAssets } from "../assets/reach.js";
import { assetPath, systemName } from "../assets/shapes.js";
import type { Backend } from "../backend.js";
import { pageOf } from "../identity/page.js";
import { outcomesOf, progressOf } from "../jobs/progress.js";
import { jobFor, maySeeJob } from "../jobs/reach.js";
import { jobReply } from "../jobs/shapes.js";
import { acceptJob, LOCATION, locationOf, startJob } from "../jobs/starting.js";
import { attended } from "../manual-records.js";
import { flag, LINK, listReply, listStored, pageQuery } from "../paging.js";
import type { Principal } from "../principal.js";
import { Problem } from "../problem.js";
import { defineRoute, READ, WRITE } from "../route.js";

const MAX_NAMED = 1000;
const tag = "Jobs";
const ROTATE = { role: "PRIVILEGED", scope: "rotate" } as const;
const FRESH = "Give up the key and certificate that an earlier try left.";
const FORCE = "Even if it is paused or outside its maintenance windows.";
const assetNames = z.array(systemName).min(1).max(MAX_NAMED);
const jobPath = z.object({ id: z.string().max(100) });

const rotate = defineRoute({
  method: "POST",
  path: "/api/v1/certificate/rotate/{system_name}",
  tag,
  summary: "Rotate an asset now, due or not",
  access: ROTATE,
  params: assetPath,
  query: z.strictObject({
    fresh: flag.describe(FRESH),
    force: flag.describe(FORCE),
    attended: flag.describe(attended.description ?? ""),
  }),
  replies: { 204: null },
  replyHeaders: LOCATION,
  async handle({ params: { system_name }, query, principal, actor, backend }) {
    await assetFor(system_name, principal, backend.wiring);
    const run = newId(backend.wiring.services.clock.now());
    const job = { type: "rotate", run, assets: [system_name], ...query } as const;
    await startJob(job, actor, backend);
    return { status: 204, headers: locationOf(job) };
  },
});

/** To a job, no names mean the whole fleet, so a caller with limited names has its own spelt out. */
async function assetsMeant(named: string[] | undefined, principal: Principal, backend: Backend): Promise<string[]> {
  if (named) {
    await mapConcurrently(named, 16, (name) => assetFor(name, principal, backend.wiring));
    return [...new Set(named)];
  }
  if (!principal.names) return [];
  const { items } = await listAssets(backend, principal, {});
  if (items.length > 0 && items.length <= MAX_NAMED) return items.map(({ system_name }) => system_name);
  throw new Problem(400, `${principal.name} has ${items.length} assets, and a job takes 1 to ${MAX_NAMED}.`, {
    fix: "Name them in `assets`.",
  });
}

const rotateSeveral = defineRoute({
  method: "POST",
  path: "/api/v1/rotate",
  tag,
  summary: "Rotate assets now, due or not, as one run with its canaries and brakes",
  access: ROTATE,
  body: z.strictObject({
    assets: assetNames,
    fresh: z.boolean().default(false).describe(FRESH),
    force: z.boolean().default(false).describe(FORCE),
    attended,
  }),
  replies: { 202: jobReply },
  replyHeaders: LOCATION,
  async handle({ body, principal, actor, backend }) {
    const assets = await assetsMeant(body.assets, principal, backend);
    return acceptJob(
      { ...body, type: "rotate", run: newId(backend.wiring.services.clock.now()), assets },
      actor,
      backend,
    );
  },
});

const inspection = (type: "check" | "doctor", summary: string) =>
  defineRoute({
    method: "POST",
    path: `/api/v1/${type}`,
    tag,
    summary,
    access: WRITE,
    body: z.strictObject({ assets: assetNames.optional().describe("Default: all.") }).optional(),
    replies: { 202: jobReply },
    replyHeaders: LOCATION,
    async handle({ body, principal, actor, backend }) {
      const assets = await assetsMeant(body?.assets, principal, backend);
      return acceptJob({ type, run: newId(backend.wiring.services.clock.now()), assets }, actor, backend);
    },
  });

const list = defineRoute({
  method: "GET",
  path: "/api/v1/jobs",
  tag,
  summary: "List jobs, newest first, 20 at a time unless told otherwise",
  access: READ,
  query: pageQuery.extend({
    asset: systemName.optional().describe("Those that name this asset."),
    type: z.enum(JOB_TYPES).optional(),
  }),
  replies: { 200: z.array(jobReply) },
  replyHeaders: LINK,
  async handle({ query: { limit = 20, cursor, asset, type }, principal, request, backend }) {
    const { wiring } = backend;
    const listing = await listStored(backend, JOBS, { limit, cursor, descending: true }, ({ value }) => {
      const record = jobRecordSchema.safeParse(value).data;
      if (!record || !maySeeJob(principal, record)) return undefined;
      const { job } = record;
      return job.type === (type ?? job.type) && (asset === undefined || job.assets.includes(asset))
        ? record
        : undefined;
    });
    const items = await mapConcurrently(listing.items, 16, (record) => progressOf(record, wiring));
    return listReply({ ...listing, items }, request);
  },
});

const show = defineRoute({
  method: "GET",
  path: "/api/v1/jobs/{id}",
  tag,
  summary: "A job's progress",
  access: READ,
  params: jobPath,
  replies: { 200: jobReply },
  handle: async ({ params, principal, backend: { wiring } }) => ({
    status: 200,
    body: await progressOf(await jobFor(params.id, principal, wiring), wiring),
  }),
});

const results = defineRoute({
  method: "GET",
  path: "/api/v1/jobs/{id}/results",
  tag,
  summary: "What a job found, for each asset. A rotation tells of each as it ends",
  access: READ,
  params: jobPath,
  query: pageQuery,
  replies: { 200: z.array(jobResultSchema) },
  replyHeaders: LINK,
  async handle({ params: { id }, query, principal, request, backend }) {
    const record = await jobFor(id, principal, backend.wiring);
    if (record.job.type === "rotate" || record.job.type === "revoke") {
      const outcomes = await outcomesOf(record, backend.wiring);
      return listReply(
        pageOf(outcomes, query, ({ system_name }) => system_name),
        request,
      );
    }
    // The doctor also examines the config, which is not a limited caller's to see.
    const listing = await listStored(backend, resultsOf(id), query, ({ key, value }) =>
      principal.names && !record.job.assets.includes(key) ? undefined : jobResultSchema.safeParse(value).data,
    );
    return listReply(listing, request);
  },
});

export const jobRoutes = [
  rotate,
  rotateSeveral,
  inspection("check", "Look at what assets serve, and alert on drift"),
  inspection("doctor", "Check the config, CAs, DNS, logins and rights; changes nothing"),
  list,
  show,
  results,
];
