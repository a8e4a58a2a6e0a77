import { createHash, randomBytes } from "node:crypto";
import { z } from "zod";
import { policySettings } from "../../config/api-certificates.js";
import { authorityNamed } from "../../engine/fleet.js";
import { normalised } from "../../inventory/asset.js";
import type { Actor } from "../../rotation/audit/audit.js";
import { indexEarlierOrders, ORDERS_BY_TIME } from "../../rotation/certificates/order-index.js";
import { hasWorkLeft, open, ownerOf, storeOrder } from "../../rotation/certificates/orders.js";
import { ORDER_STATES, orderSchema, type SigningOrder } from "../../rotation/certificates/records.js";
import { noteRevocation } from "../../rotation/certificates/register.js";
import { canonicalDevice } from "../../rotation/certificates/spelling.js";
import { REASONS } from "../../rotation/lifecycle/reasons.js";
import { failureSchema } from "../../rotation/outcome.js";
import type { ManualRecord } from "../../rotation/records.js";
import { SECOND } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { readCsr } from "../../x509/csr.js";
import type { Backend } from "../backend.js";
import { attended, recordsWaitedFor, waitedFor } from "../manual-records.js";
import { LINK, listReply, listStored, type PageQuery, pageQuery } from "../paging.js";
import { checkPolicy, mayUsePolicy, policyFor } from "../policies.js";
import { hasRole, mayUseName, type Principal } from "../principal.js";
import { Problem } from "../problem.js";
import { defineRoute, READ } from "../route.js";

const tag = "Signing";
const ORDERS = "/api/v1/orders";
const PEM_CHAIN = "application/pem-certificate-chain";
const access = { role: "DEVELOPER", scope: "sign" } as const;
const params = z.object({ id: z.string().max(64) });

export const orderReply = z
  .object({
    id: z.string(),
    status: z.enum(ORDER_STATES).describe("`issued` and `failed` are final."),
    policy: z.string(),
    requested_by: z.string(),
    created_at: z.string(),
    names: z.array(z.string()),
    key_type: z.string().optional(),
    device: z.string().optional(),
    certificate_authority: z.string(),
    error: failureSchema.optional().describe("Why it failed, or why it or its revocation waits."),
    certificate: z.object({ fingerprint: z.string(), not_before: z.string(), not_after: z.string() }).optional(),
    revocation: z
      .object({ status: z.enum(["pending", "revoked"]), at: z.string(), reason: z.enum(REASONS) })
      .optional()
      .describe("`pending` until the CA has confirmed it."),
    attended: z.boolean().optional(),
    manual_records: waitedFor,
    chain: z.string().optional().describe("PEM, leaf first. Not in lists."),
  })
  .meta({ id: "Order" });

function shown({ actor, csr: _, placed: __, revocation, ...order }: SigningOrder): z.infer<typeof orderReply> {
  const status = revocation?.done ? "revoked" : "pending";
  return {
    ...order,
    requested_by: actor.name,
    revocation: revocation && { status, at: revocation.at, reason: revocation.reason },
  };
}

function maySee(principal: Principal, { actor, names }: SigningOrder): boolean {
  const entitled = actor.name === principal.name || hasRole(principal, "PRIVILEGED");
  return entitled && names.every((name) => mayUseName(principal, name));
}

async function orderOf(id: string, principal: Principal, { wiring }: Backend): Promise<SigningOrder> {
  const order = await wiring.records.orders.get(id);
  if (order && maySee(principal, order)) return order;
  throw new Problem(404, "There is no such order.");
}

async function chainOf({ certificate }: SigningOrder, { wiring }: Backend): Promise<string | undefined> {
  return certificate && (await wiring.records.issued.get(certificate.fingerprint))?.chain;
}

function noCertificate({ status }: SigningOrder): Problem {
  return new Problem(409, `The order is ${status}, and has no certificate.`);
}

/** The order is stored, so one that cannot be started now is found later. */
async function accepted(order: SigningOrder, actor: Actor, backend: Backend) {
  const { id } = order;
  if (hasWorkLeft(order)) {
    await backend
      .start({ type: "order", id }, actor)
      .catch((error) => backend.log(`The order ${id} is stored, but was not started: ${messageOf(error)}`, error));
  }
  const body = { ...shown(order), chain: await chainOf(order, backend) };
  return { status: 202, body, headers: { location: `${ORDERS}/${id}` } };
}

/** Two requests with one key race for one document, so only one order can come of them. */
function idOf(request: Request, { name }: Principal): string {
  const key = request.headers.get("idempotency-key");
  if (key === null) return randomBytes(12).toString("hex");
  if (!/^[ -~]{1,255}$/.test(key)) throw new Problem(400, "An Idempotency-Key has 1 to 255 characters of ASCII.");
  return createHash("sha256").update(`${name}\n${key}`).digest("hex").slice(0, 24);
}

export const policyReply = z.object({
  name: z.string(),
  ...policySettings.omit({ allow: true }).shape,
  names: z.array(z.string()),
});

const listPolicies = defineRoute({
  method: "GET",
  path: "/api/v1/policies",
  tag,
  summary: "The issuance policies that the caller may use",
  access,
  replies: {
    200: z.array(policyReply),
  },
  async handle({ principal, backend }) {
    const { settings } = backend.wiring.config;
    const body = Object.entries(settings.api.policies)
      .filter(([, policy]) => mayUsePolicy(principal, policy))
      .map(([name, { allow: _, ...policy }]) => ({
        name,
        ...policy,
        certificate_authority: authorityNamed(policy.certificate_authority, settings),
      }));
    return { status: 200, body };
  },
});

const placeOrder = defineRoute({
  method: "POST",
  path: ORDERS,
  tag,
  summary: "Have a CSR signed under a policy. An Idempotency-Key header makes a retry safe",
  access,
  body: z.strictObject({
    policy: z.string().max(64),
    csr: z.string().describe("PEM, or DER in base64."),
    device: normalised(canonicalDevice).optional().describe("The id by which the certificate can be held."),
    attended,
  }),
  replies: { 202: orderReply },
  replyHeaders: { Location: "The order, to poll." },
  async handle({ body, principal, actor, request, backend }) {
    const { wiring } = backend;
    const { settings } = wiring.config;
    const id = idOf(request, principal);
    const csr = await readCsr(body.csr);
    const { names } = csr;
    const details = { policy: body.policy, names: names.join(" ") };
    const entry = { actor, action: "order.create", resource: id, details };
    let authority: string;
    try {
      const policy = policyFor(principal, body.policy, settings);
      checkPolicy(csr, body.policy, policy, principal);
      authority = authorityNamed(policy.certificate_authority, settings);
    } catch (error) {
      await wiring.audit.note({ ...entry, details: { ...details, error: messageOf(error) } }, "denied");
      throw error;
    }
    const wanted: SigningOrder = {
      ...body,
      id,
      actor,
      created_at: new Date(wiring.services.clock.now()).toISOString(),
      csr: csr.pem,
      names,
      key_type: csr.keyType,
      certificate_authority: authority,
      status: "pending",
    };
    const same = (order: SigningOrder) => {
      if (order.csr === wanted.csr && order.policy === wanted.policy && order.device === wanted.device) return order;
      throw new Problem(422, "This Idempotency-Key has been used for another CSR, policy or device.", {
        fix: "Repeat the first request exactly, or use a new key.",
      });
    };
    const earlier = await wiring.records.orders.get(id);
    const store = async () => same(await storeOrder(wanted, wiring));
    return accepted(earlier ? same(earlier) : await wiring.audit.record(entry, store), actor, backend);
  },
});

/** Each costs a read of its own. */
const MOST_EXAMINED = 500;
const INDEXING_MS = 15 * SECOND;

type Picker = (value: unknown) => z.infer<typeof orderReply> | undefined;

async function newestOrders(backend: Backend, { limit = 20, cursor }: PageQuery, pick: Picker) {
  const { store, services } = backend.wiring;
  const deadline = services.clock.now() + INDEXING_MS;
  while (!(await indexEarlierOrders(store))) {
    if (services.clock.now() < deadline) continue;
    const fix = "Ask again: it goes on from where it is.";
    throw new Problem(503, "Earlier orders are still being sorted.", { fix, headers: { "retry-after": "1" } });
  }
  const page = { limit, cursor, descending: true, mostExamined: MOST_EXAMINED };
  return listStored(backend, ORDERS_BY_TIME, page, async ({ value: { id, created_at } }) => {
    const order = (await store.get("orders", String(id)))?.value;
    // Of two requests that raced with one Idempotency-Key, each has an entry.
    return order?.created_at === created_at ? pick(order) : undefined;
  });
}

const listOrders = defineRoute({
  method: "GET",
  path: ORDERS,
  tag,
  summary: "Orders and their certificates: the caller's own, or all for PRIVILEGED",
  access: READ,
  query: pageQuery.extend({
    status: z.enum(ORDER_STATES).optional(),
    policy: z.string().optional(),
    sort: z.enum(["newest"]).optional().describe("Default: by id."),
  }),
  replies: { 200: z.array(orderReply) },
  replyHeaders: LINK,
  async handle({ query, principal, request, backend }) {
    const pick: Picker = (value) => {
      const order = orderSchema.safeParse(value).data;
      if (!order) return undefined;
      const { status = order.status, policy = order.policy } = query;
      return status === order.status && policy === order.policy && maySee(principal, order) ? shown(order) : undefined;
    };
    const listing = query.sort
      ? newestOrders(backend, query, pick)
      : listStored(backend, "orders", query, ({ value }) => pick(value));
    return listReply(await listing, request);
  },
});

const getOrder = defineRoute({
  method: "GET",
  path: `${ORDERS}/{id}`,
  tag,
  summary: "An order, with its chain once it is issued",
  access,
  params,
  replies: { 200: orderReply },
  async handle({ params: { id }, principal, backend }) {
    const order = await orderOf(id, principal, backend);
    const waiting = order.attended && order.status === "processing";
    const isOwn = ({ ordered_for }: ManualRecord) => ordered_for === ownerOf(order);
    const manual_records = waiting ? await recordsWaitedFor(isOwn, backend.wiring) : undefined;
    return { status: 200, body: { ...shown(order), manual_records, chain: await chainOf(order, backend) } };
  },
});

const getChain = defineRoute({
  method: "GET",
  path: `${ORDERS}/{id}/chain`,
  tag,
  summary: "An order's chain, as PEM",
  access,
  params,
  replies: { 200: PEM_CHAIN },
  async handle({ params: { id }, principal, backend }) {
    const order = await orderOf(id, principal, backend);
    const body = await chainOf(order, backend);
    if (!body) throw noCertificate(order);
    return { status: 200, body, headers: { "content-type": PEM_CHAIN } };
  },
});

const revokeOrder = defineRoute({
  method: "POST",
  path: `${ORDERS}/{id}/revoke`,
  tag,
  summary: "Revoke an order's certificate",
  access: { role: "DEVELOPER", scope: "revoke" },
  params,
  body: z
    .strictObject({
      // The other reasons are a CA's to give.
      reason: z
        .enum(["unspecified", "keyCompromise", "affiliationChanged", "superseded", "cessationOfOperation"])
        .default("unspecified"),
    })
    .prefault({}),
  replies: { 202: orderReply },
  replyHeaders: { Location: "The order, whose `revocation` shows when the CA has confirmed it." },
  async handle({ params: { id }, body: { reason }, principal, actor, backend }) {
    const { wiring } = backend;
    const { records } = wiring;
    const order = await orderOf(id, principal, backend);
    const facts = order.certificate && (await records.certificates.get(order.certificate.fingerprint));
    if (!facts) throw noCertificate(order);
    const at = order.revocation?.at ?? new Date(wiring.services.clock.now()).toISOString();
    const entry = { actor, action: "order.request_revocation", resource: id, details: { reason } };
    const requested = await wiring.audit.record(entry, async () => {
      // Until the CA has agreed, another request may give a reason that it takes.
      const stored = await records.orders.update(id, (current = order) =>
        current.revocation?.done ? current : { ...current, revocation: { at, reason, actor, done: false } },
      );
      await open(id, wiring);
      if (!order.revocation?.done) await noteRevocation(facts, { at, reason }, records);
      return stored;
    });
    return accepted(requested, actor, backend);
  },
});

export const orderRoutes = [listPolicies, placeOrder, listOrders, getOrder, getChain, revokeOrder];
