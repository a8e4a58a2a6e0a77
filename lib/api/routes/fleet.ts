import { z } from "zod";
import { normaliseHostName } from "../../inventory/names.js";
import { afterWait, budgetWaits, isCompeting, type Judged, judgeNamed, type PlanEntry } from "../../rotation/plan.js";
import { ASSETS } from "../../rotation/store.js";
import { assetFor, maySee, notInInventory, notTheirs } from "../assets/reach.js";
import { servedChain, servedChainOf } from "../assets/served-chain.js";
import { assetPath } from "../assets/shapes.js";
import type { Backend } from "../backend.js";
import { choicesOf } from "../fleet/choices.js";
import { keeperOf } from "../fleet/keeper.js";
import { fleetQuery, matchingRows } from "../fleet/listing.js";
import { overviewOf } from "../fleet/overview.js";
import { factsOf, rowOf, shownRow, shownRows } from "../fleet/rows.js";
import { choices, fleetDetail, fleetPage, overview } from "../fleet/shapes.js";
import { requireNames } from "../principal.js";
import { defineRoute, READ } from "../route.js";

const tag = "Fleet";

const summary = defineRoute({
  method: "GET",
  path: "/api/v1/overview",
  tag,
  summary: "What needs a person, the coming expiries, and the fleet by state, platform and CA",
  access: READ,
  replies: { 200: overview },
  handle: async ({ principal, backend }) => ({
    status: 200,
    body: await overviewOf(await keeperOf(backend).current(backend), principal, backend.wiring),
  }),
});

const list = defineRoute({
  method: "GET",
  path: "/api/v1/fleet",
  tag,
  summary: "Search, filter and sort the assets, each with its state",
  access: READ,
  query: fleetQuery,
  replies: { 200: fleetPage },
  async handle({ query, principal, backend }) {
    const snapshot = await keeperOf(backend).current(backend);
    const rows = matchingRows(snapshot, principal, query);
    const items = await shownRows(rows.slice(query.offset, query.offset + query.limit), backend.wiring);
    return { status: 200, body: { as_of: new Date(snapshot.readAt).toISOString(), total: rows.length, items } };
  },
});

/** Its place in a budget's queue is known only from a snapshot. Without one, a budget that is spent still shows. */
async function withBudget(judged: Judged, backend: Backend): Promise<PlanEntry> {
  const entry = keeperOf(backend).latest?.entryOf(judged) ?? judged.entry;
  if (entry.status !== "due" || !isCompeting(judged)) return entry;
  const [alone] = await budgetWaits([judged], await backend.wiring.context());
  return afterWait(judged.entry, alone?.[1]);
}

const show = defineRoute({
  method: "GET",
  path: "/api/v1/fleet/{system_name}",
  tag,
  summary: "One asset's state, and why and when it renews",
  access: READ,
  params: z.object({ system_name: z.string().max(1024).describe("The asset.") }),
  replies: { 200: fleetDetail },
  async handle({ params: { system_name: typed }, principal, backend }) {
    const { wiring } = backend;
    // A malformed item may be stored under a name that is not in its normal form.
    const name = !principal.names && (await wiring.store.get(ASSETS, typed)) ? typed : normaliseHostName(typed);
    requireNames(principal, [name]);
    const judged = (await judgeNamed([name], await wiring.context(), wiring.store)).get(name);
    if (!judged || (principal.names && !judged.asset)) throw notInInventory(name);
    if (judged.asset && !maySee(principal, judged.asset)) throw notTheirs(principal, name);
    const now = wiring.services.clock.now();
    const entry = await withBudget(judged, backend);
    const { warnings = [], risks = [], revocations = [] } = entry.status === "blocked" ? {} : entry;
    const row = await shownRow(rowOf(factsOf(judged, now), entry, now), wiring);
    return { status: 200, body: { ...row, warnings, risks, revocations } };
  },
});

const chain = defineRoute({
  method: "GET",
  path: "/api/v1/assets/{system_name}/chain",
  tag,
  summary: "The chain that an asset serves, or else the one that it was last seen to serve",
  access: READ,
  params: assetPath,
  replies: { 200: servedChain },
  handle: async ({ params, principal, backend }) => ({
    status: 200,
    body: await servedChainOf(await assetFor(params.system_name, principal, backend.wiring), backend),
  }),
});

const listChoices = defineRoute({
  method: "GET",
  path: "/api/v1/choices",
  tag,
  summary: "The platforms, profiles, CAs and key types that an asset may name",
  access: READ,
  replies: { 200: choices },
  handle: async ({ backend }) => ({ status: 200, body: await choicesOf(backend.wiring.config) }),
});

export const fleetRoutes = [summary, list, show, chain, listChoices];
