import { z } from "zod";
import { RUN_LOG, type RunSummary, summaryIn } from "../../engine/run-log.js";
import type { Wiring } from "../../engine/wiring.js";
import { stampOf } from "../../rotation/ids.js";
import type { RateLimits } from "../../rotation/issuing/budget.js";
import { HOUR } from "../../runtime/clock.js";
import type { Principal } from "../principal.js";
import { defineRoute, READ } from "../route.js";

export const authorityStatus = z.object({
  name: z.string(),
  directory: z.string(),
  fallback: z.array(z.string()),
  budgets: z
    .array(
      z.object({
        what: z.string(),
        limit: z.int(),
        remaining: z.int(),
        hours: z.number(),
        full_at: z.iso.datetime().optional(),
      }),
    )
    .describe(
      "Of its `rate_limits`: `orders`, and `per_domain` for the 20 domains that have least left. Least remaining first.",
    ),
  wait: z
    .object({ until: z.iso.datetime(), message: z.string() })
    .optional()
    .describe("A Retry-After that still holds."),
  outage: z
    .object({ message: z.string(), fix: z.string().optional() })
    .optional()
    .describe("The last run found it to be down."),
});
type Status = z.output<typeof authorityStatus>;
type Budget = Status["budgets"][number];

const MOST_DOMAINS = 20;
const DOMAIN = "domain ";

function budgetOf(
  what: string,
  { count, hours }: NonNullable<RateLimits["orders"]>,
  fullAt: number,
  now: number,
): Budget {
  // As the buckets do, it forgives a millisecond of rounding.
  const spent = Math.ceil((Math.max(0, fullAt - now - 1) * count) / (hours * HOUR));
  const full_at = spent > 0 ? new Date(fullAt).toISOString() : undefined;
  return { what, limit: count, remaining: Math.max(0, count - spent), hours, full_at };
}

const leastFirst = (a: Budget, b: Budget) => a.remaining - b.remaining;

/** Those for one set of names are left out: there is one for each certificate, and it is stored under a hash. */
async function budgetsOf(directory: string, limits: RateLimits, principal: Principal, wiring: Wiring) {
  const { orders, per_domain } = limits;
  const stored = wiring.records.budgets(directory);
  const now = wiring.services.clock.now();
  const account = orders ? [budgetOf("new orders", orders, (await stored.get("orders"))?.full_at ?? 0, now)] : [];
  if (!per_domain || principal.names) return account;
  const domains: Budget[] = [];
  for await (const { key, value } of stored.all({ after: DOMAIN })) {
    if (!key.startsWith(DOMAIN)) break;
    if (value.full_at > now) domains.push(budgetOf(key.slice(DOMAIN.length), per_domain, value.full_at, now));
  }
  if (domains.length === 0) domains.push(budgetOf("each registered domain", per_domain, 0, now));
  return [...account, ...domains.sort(leastFirst).slice(0, MOST_DOMAINS)].sort(leastFirst);
}

async function lastRun({ store, services }: Wiring): Promise<RunSummary | undefined> {
  const { items } = await store.page(RUN_LOG, { descending: true, limit: 100 });
  return items.map(({ value }) => summaryIn(value, services.clock.now())).find((run) => run?.topic === "run");
}

/** An outage is never removed, so it counts only until another run has ended. An order's id starts with its time. */
function isCurrent(run: string, last: RunSummary | undefined): boolean {
  return !last || run === last.id || (/^\d{8}t/.test(run) && run > stampOf(Date.parse(last.finished_at)));
}

async function statusOf(
  name: string,
  last: RunSummary | undefined,
  principal: Principal,
  wiring: Wiring,
): Promise<Status> {
  const { limitsOf, withFallbacks, records, clock } = await wiring.context();
  const { directory, limits } = limitsOf(name);
  const [wait, outage] = await Promise.all([records.waits(directory).get("all"), records.outages.get(name)]);
  // A CA's own words may name anyone's domain.
  const said = (message: string, instead: string) => (principal.names ? instead : message);
  return {
    name,
    directory,
    fallback: withFallbacks(name).slice(1),
    budgets: await budgetsOf(directory, limits, principal, wiring),
    wait:
      wait && wait.until > clock.now()
        ? { until: new Date(wait.until).toISOString(), message: said(wait.message, "It asked not to be tried.") }
        : undefined,
    outage:
      outage && isCurrent(outage.run, last)
        ? { message: said(outage.message, "It was down."), fix: principal.names ? undefined : outage.fix }
        : undefined,
  };
}

const list = defineRoute({
  method: "GET",
  path: "/api/v1/certificate-authorities",
  tag: "Reports",
  summary: "The configured CAs, each with what is left of its budgets. No CA is contacted",
  access: READ,
  replies: { 200: z.array(authorityStatus) },
  async handle({ principal, backend: { wiring } }) {
    const last = await lastRun(wiring);
    const names = Object.keys(wiring.config.settings.certificate_authorities);
    return { status: 200, body: await Promise.all(names.map((name) => statusOf(name, last, principal, wiring))) };
  },
});

export const authorityRoutes = [list];
