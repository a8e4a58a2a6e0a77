import { z } from "zod";
import { namesOf } from "../../inventory/asset.js";
import { withoutWildcard } from "../../inventory/names.js";
import { withRevocation } from "../../rotation/lifecycle/pending.js";
import { failureSchema } from "../../rotation/outcome.js";
import { byUrgency, type PlanEntry, survey } from "../../rotation/plan.js";
import { attemptSchema } from "../../rotation/records.js";
import { SECOND } from "../../runtime/clock.js";
import { CertwheelError } from "../../runtime/errors.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { shared } from "../../runtime/waiting.js";
import { assetFor, assetIfAny, listAssets, maySee, notInInventory } from "../assets/reach.js";
import { assetPath, revocationState, systemName } from "../assets/shapes.js";
import { LINK, listReply, listStored, pageQuery } from "../paging.js";
import { Problem } from "../problem.js";
import { defineRoute, READ } from "../route.js";

const tag = "Reports";
const DNS_PATIENCE_MS = 20 * SECOND;
const text = z.string().optional();

const planEntry = z.object({
  system_name: z.string(),
  status: z.enum(["due", "deferred", "not_due", "blocked"]),
  reason: z.string(),
  expires: text,
  days_left: z.number().optional(),
  platform: text,
  profile: text,
  device: text,
  renews_at: text,
  waits_for: text,
  warnings: z.array(z.string()).optional(),
  risks: z.array(z.string()).optional(),
  revocations: z.array(revocationState).optional(),
  error: failureSchema.optional(),
});

/** A cursor is a place in the order, so an asset that is rotated between two pages shifts no other. */
function placeOf(cursor: string) {
  const [, days, system_name] = /^(-?\d+|) (.+)$/.exec(cursor) ?? [];
  if (system_name === undefined) throw new Problem(400, "The cursor is not one of a plan.");
  return { system_name, reason: "", ...(days && { days_left: Number(days) }) };
}

const plan = defineRoute({
  method: "GET",
  path: "/api/v1/plan",
  tag,
  summary: "What is due and why, most urgent first",
  access: READ,
  query: pageQuery.extend({ status: planEntry.shape.status.optional() }),
  replies: { 200: z.array(planEntry) },
  replyHeaders: LINK,
  async handle({ query: { status, cursor, limit = cursor ? 100 : Infinity }, principal, request, backend }) {
    const { wiring } = backend;
    const after = cursor === undefined ? undefined : placeOf(cursor);
    const theirs = new Set<string>();
    for await (const item of principal.names ? wiring.inventory.scan() : [])
      if ("asset" in item && maySee(principal, item.asset)) theirs.add(item.key);
    const entries: PlanEntry[] = [];
    // A CA's budget is shared, so even one page needs every asset's verdict.
    for await (const entry of survey(await wiring.context())) {
      if (principal.names && !theirs.has(entry.system_name)) continue;
      if (entry.status === (status ?? entry.status) && (!after || byUrgency(after, entry) < 0)) entries.push(entry);
    }
    const items = entries.sort(byUrgency).slice(0, limit);
    const last = entries.length > limit ? items.at(-1) : undefined;
    return listReply({ items, next: last && `${last.days_left ?? ""} ${last.system_name}` }, request);
  },
});

export const attemptReply = attemptSchema.extend({ revocation: revocationState.optional() });

const history = defineRoute({
  method: "GET",
  path: "/api/v1/assets/{system_name}/history",
  tag,
  summary: "An asset's attempts, newest first, 20 at a time unless told otherwise",
  access: READ,
  params: assetPath,
  query: pageQuery,
  replies: { 200: z.array(attemptReply) },
  replyHeaders: LINK,
  async handle({ params: { system_name }, query: { limit = 20, cursor }, principal, request, backend }) {
    const { wiring } = backend;
    const asset = await assetIfAny(system_name, principal, wiring);
    const page = { limit, cursor, descending: true };
    const listing = await listStored(
      backend,
      `attempts/${system_name}`,
      page,
      ({ value }) => attemptSchema.safeParse(value).data,
    );
    if (!asset && !cursor && listing.items.length === 0) throw notInInventory(system_name);
    const now = wiring.services.clock.now();
    const items = await mapConcurrently(listing.items, 16, (attempt) => withRevocation(attempt, wiring.records, now));
    return listReply({ ...listing, items }, request);
  },
});

export const delegationReply = z.object({
  record: z.string(),
  status: z.enum(["direct", "delegated", "missing", "wrong"]),
  target: z.string(),
});

const delegations = defineRoute({
  method: "GET",
  path: "/api/v1/delegations",
  tag,
  summary: "The state of each name's _acme-challenge record, for 100 assets at a time unless told otherwise",
  access: READ,
  query: pageQuery.extend({ system_name: systemName.optional().describe("Only this asset's.") }),
  replies: {
    200: z.array(delegationReply),
  },
  replyHeaders: LINK,
  async handle({ query: { system_name, limit = 100, cursor }, principal, request, backend }) {
    const { items: assets, next } = system_name
      ? { items: [await assetFor(system_name, principal, backend.wiring)], next: undefined }
      : await listAssets(backend, principal, { limit, cursor });
    const names = [...new Set(assets.flatMap(namesOf).map(withoutWildcard))];
    // Its own resolver, so that a record that has just been made is seen.
    const { createChallengeDns } = await import("../../dns/challenge-dns.js");
    const dns = createChallengeDns(backend.wiring.config.settings.dns, backend.wiring.services);
    const signal = shared(AbortSignal.timeout(DNS_PATIENCE_MS));
    try {
      const items = await mapConcurrently(names, 50, (name) => dns.delegation(name, signal));
      return listReply({ items, next }, request);
    } catch (cause) {
      if (!signal.aborted) throw cause;
      throw new CertwheelError("DNS did not answer in time.", { fix: "Ask for fewer with `limit`.", cause });
    } finally {
      await dns.close();
    }
  },
});

export const reportRoutes = [plan, history, delegations];
