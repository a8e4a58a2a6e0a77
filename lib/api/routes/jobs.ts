import { z } from "zod";
import { JOBS, jobRecordSchema, jobResultSchema, resultsOf } from "../../engine/jobs.js";
import { newId } from "../../rotation/ids.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { assetFor, listAssets } from "../assets/reach.js";
import { assetPath, systemName } from "../assets/shapes.js";
import type { Backend } from "../backend.js";
import { flag, LINK, listReply, listStored, pageQuery } from "../paging.js";
import type { Principal } from "../principal.js";
import { Problem } from "../problem.js";
import { jobFor, jobReply, LOCATION, locationOf, maySeeJob, progressOf, startJob } from "../progress.js";
import { defineRoute } from "../route.js";

const MAX_NAMED = 1000;
const tag = "Jobs";
const READ = { role: "DEVELOPER", scope: "read" } as const;
const jobPath = z.object({ id: z.string().max(100) });

const rotate = defineRoute({
  method: "POST",
  path: "/api/v1/certificate/rotate/{system_name}",
  tag,
  summary: "Rotate an asset now, due or not",
  access: { role: "PRIVILEGED", scope: "rotate" },
  params: assetPath,
  query: z.strictObject({
    fresh: flag.describe("Give up the key and certificate that an earlier try left."),
    force: flag.describe("Even if it is paused or outside its maintenance windows."),
    attended: flag.describe(
      "A person will create the records of `manual` zones, as /api/v1/dns/manual-records lists them. Not on AWS.",
    ),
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

const inspection = (type: "check" | "doctor", summary: string) =>
  defineRoute({
    method: "POST",
    path: `/api/v1/${type}`,
    tag,
    summary,
    access: { role: "PRIVILEGED", scope: "write" },
    body: z
      .strictObject({ assets: z.array(systemName).min(1).max(MAX_NAMED).optional().describe("Default: all.") })
      .optional(),
    replies: { 202: jobReply },
    replyHeaders: LOCATION,
    async handle({ body, principal, actor, backend }) {
      const assets = await assetsMeant(body?.assets, principal, backend);
      const job = { type, run: newId(backend.wiring.services.clock.now()), assets };
      const record = await startJob(job, actor, backend);
      return { status: 202, body: await progressOf(record, backend.wiring), headers: locationOf(job) };
    },
  });

const list = defineRoute({
  method: "GET",
  path: "/api/v1/jobs",
  tag,
  summary: "List jobs, newest first, 20 at a time unless told otherwise",
  access: READ,
  query: pageQuery,
  replies: { 200: z.array(jobReply) },
  replyHeaders: LINK,
  async handle({ query: { limit = 20, cursor }, principal, request, backend }) {
    const { wiring } = backend;
    const listing = await listStored(backend, JOBS, { limit, cursor, descending: true }, ({ value }) => {
      const record = jobRecordSchema.safeParse(value).data;
      return record && maySeeJob(principal, record) ? record : undefined;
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
  summary: "What a job that has ended found, for each asset",
  access: READ,
  params: jobPath,
  query: pageQuery,
  replies: { 200: z.array(jobResultSchema) },
  replyHeaders: LINK,
  async handle({ params: { id }, query, principal, request, backend }) {
    const record = await jobFor(id, principal, backend.wiring);
    const { outcome } = await progressOf(record, backend.wiring);
    if (outcome) return { status: 200, body: [outcome] };
    // The doctor also examines the config, which is not a limited caller's to see.
    const listing = await listStored(backend, resultsOf(id), query, ({ key, value }) =>
      principal.names && !record.job.assets.includes(key) ? undefined : jobResultSchema.safeParse(value).data,
    );
    return listReply(listing, request);
  },
});

export const jobRoutes = [
  rotate,
  inspection("check", "Look at what assets serve, and alert on drift"),
  inspection("doctor", "Check the config, CAs, DNS, logins and rights; changes nothing"),
  list,
  show,
  results,
];
