import { createHash, randomBytes } from "node:crypto";
import { z } from "zod";
import { authorityNamed } from "../../engine/fleet.js";
import { normalised } from "../../inventory/asset.js";
import type { Actor } from "../../rotation/audit/audit.js";
import { hasWorkLeft, open, ownerOf, storeOrder } from "../../rotation/certificates/orders.js";
import type { SigningOrder } from "../../rotation/certificates/records.js";
import { noteRevocation } from "../../rotation/certificates/register.js";
import { canonicalDevice } from "../../rotation/certificates/spelling.js";
import type { ManualRecord } from "../../rotation/records.js";
import { messageOf } from "../../runtime/errors.js";
import { readCsr } from "../../x509/csr.js";
import type { Backend } from "../backend.js";
import { attended, recordsWaitedFor } from "../manual-records.js";
import { listOrders, orderQuery } from "../orders/listing.js";
import { orderOf } from "../orders/reach.js";
import { orderReply, shown } from "../orders/shapes.js";
import { LINK, listReply } from "../paging.js";
import { checkPolicy, policyFor } from "../policies.js";
import type { Principal } from "../principal.js";
import { Problem } from "../problem.js";
import { defineRoute, READ } from "../route.js";

const tag = "Signing";
const ORDERS = "/api/v1/orders";
const PEM_CHAIN = "application/pem-certificate-chain";
const access = { role: "DEVELOPER", scope: "sign" } as const;
const params = z.object({ id: z.string().max(64) });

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

const list = defineRoute({
  method: "GET",
  path: ORDERS,
  tag,
  summary: "Orders and their certificates: the caller's own, or all for PRIVILEGED",
  access: READ,
  query: orderQuery,
  replies: { 200: z.array(orderReply) },
  replyHeaders: LINK,
  handle: async ({ query, principal, request, backend }) =>
    listReply(await listOrders(query, principal, backend), request),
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

export const orderRoutes = [placeOrder, list, getOrder, getChain, revokeOrder];
