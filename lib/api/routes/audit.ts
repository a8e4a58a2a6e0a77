import { z } from "zod";
import { CSV_HEADER, csvLine } from "../../rotation/audit/csv.js";
import { CURSOR, eventWithId, findEvents, PAGE_BUDGET, shownEventSchema } from "../../rotation/audit/query.js";
import type { Backend } from "../backend.js";
import { type Principal, requireAllNames } from "../principal.js";
import { defineRoute } from "../route.js";

const PATH = "/api/v1/audit-logs";
/** About 10,000 names. */
const MOST_LISTS = 20;

const time = z.union([z.iso.datetime({ offset: true }), z.iso.date()], {
  error: "must be a date, or a time such as 2027-03-21T05:00:00Z",
});
const text = z.string().min(1).max(1000);

const filters = z.strictObject({
  since: time.optional().describe("From this time on."),
  until: time.optional().describe("Before this time."),
  actor: text.optional().describe("The actor's name."),
  action: text.optional().describe("Such as `asset.rotate`, or `asset` for all of its kind."),
  resource: text.optional().describe("Also finds the events that concern it among many, such as an import."),
  cursor: z.string().regex(CURSOR, "must be the cursor that the page before gave").optional(),
});

const event = shownEventSchema.meta({ id: "AuditEvent" });
const common = { method: "GET", tag: "Audit", access: { role: "ADMIN", scope: "admin" } } as const;
const replyHeaders = { Link: 'The next page, as `rel="next"`. A page may be empty even though more follow.' };

function termsFor(principal: Principal, { wiring }: Backend) {
  requireAllNames(principal, "The audit log");
  return wiring.audit.terms;
}

async function pageFor(
  query: z.output<typeof filters>,
  limit: number,
  { principal, backend, request }: { principal: Principal; backend: Backend; request: Request },
) {
  const [since, until] = [query.since, query.until].map((given) => (given ? new Date(given) : undefined));
  const page = await findEvents(termsFor(principal, backend), { ...query, since, until, limit });
  const url = new URL(request.url);
  url.searchParams.set("cursor", page.next ?? "");
  return { ...page, headers: { ...(page.next && { link: `<${url.pathname}${url.search}>; rel="next"` }) } };
}

export const auditRoutes = [
  defineRoute({
    ...common,
    path: PATH,
    summary: "Search the audit log, newest first",
    query: filters.extend({ limit: z.coerce.number().int().min(1).max(1000).default(100) }),
    replies: { 200: z.object({ events: z.array(event), next: z.string().optional().describe("The next `cursor`.") }) },
    replyHeaders,
    async handle(call) {
      const { headers, ...body } = await pageFor(call.query, call.query.limit, call);
      return { status: 200, body, headers };
    },
  }),
  defineRoute({
    ...common,
    path: `${PATH}/export`,
    summary: "Export the audit log as CSV or JSON, in large pages",
    query: filters.extend({ format: z.enum(["csv", "json"]).default("csv") }),
    replies: { 200: ["text/csv", z.array(event)] },
    replyHeaders,
    async handle(call) {
      const { format } = call.query;
      const { events, headers: link } = await pageFor(call.query, PAGE_BUDGET.events, call);
      const headers = { ...link, "content-disposition": `attachment; filename="audit-log.${format}"` };
      if (format === "json") return { status: 200, body: events, headers };
      const body = CSV_HEADER + events.map(csvLine).join("");
      return { status: 200, body, headers: { ...headers, "content-type": "text/csv; charset=utf-8" } };
    },
  }),
  defineRoute({
    ...common,
    path: `${PATH}/{id}`,
    summary: "One audit event",
    params: z.object({ id: z.string() }),
    replies: { 200: event },
    handle: async ({ params, principal, backend }) => ({
      status: 200,
      body: await eventWithId(termsFor(principal, backend), params.id, MOST_LISTS),
    }),
  }),
];
