import { z } from "zod";
import { normalised } from "../../inventory/asset.js";
import { indexEarlierCertificates } from "../../rotation/certificates/earlier.js";
import { holdSchema } from "../../rotation/certificates/records.js";
import {
  canonicalDevice,
  canonicalFingerprint,
  canonicalIssuer,
  canonicalSerial,
} from "../../rotation/certificates/spelling.js";
import {
  type CertificateStatus,
  certificateStatusSchema,
  statusByFingerprint,
  statusBySerial,
} from "../../rotation/certificates/status.js";
import type { Store } from "../../rotation/store.js";
import type { Backend } from "../backend.js";
import { LINK, listReply, listStored, pageQuery } from "../paging.js";
import { mayUseName, type Principal, requireNames } from "../principal.js";
import { Problem } from "../problem.js";
import { defineRoute, READ } from "../route.js";

const tag = "Certificate status";
const HOLD = "/api/v1/devices/{device}/hold";
const params = z.object({ device: normalised(canonicalDevice) });
export const holdReply = z
  .object({ device: z.string(), ...holdSchema.partial().shape, held: z.boolean() })
  .meta({ id: "Hold" });

const caughtUp = new WeakSet<Store>();

async function lookUp(
  { fingerprint, issuer, serial }: Partial<Record<"fingerprint" | "issuer" | "serial", string | undefined>>,
  { wiring: { store, records, services } }: Backend,
) {
  // A local store was brought up to date when it was opened.
  if (!store.local && !caughtUp.has(store)) {
    await indexEarlierCertificates(store, records, services.clock);
    caughtUp.add(store);
  }
  const now = services.clock.now();
  if (fingerprint && !issuer && !serial) return statusByFingerprint(canonicalFingerprint(fingerprint), records, now);
  if (fingerprint || !issuer || !serial) throw new Problem(400, "Give either fingerprint, or issuer and serial.");
  return statusBySerial({ issuer: canonicalIssuer(issuer), serial: canonicalSerial(serial) }, records, now);
}

function maySee(principal: Principal, { names, device }: CertificateStatus): boolean {
  if (!principal.names) return true;
  const identities = names.length > 0 ? names : [device];
  return identities.every((name) => name !== undefined && mayUseName(principal, name));
}

const getStatus = defineRoute({
  method: "GET",
  path: "/api/v1/certificates/status",
  tag,
  summary: "A certificate's status, by fingerprint or by issuer and serial",
  access: { role: "DEVELOPER", scope: "status" },
  query: z.strictObject({
    fingerprint: z.string().optional().describe("SHA-256, in hex or base64."),
    issuer: z.string().optional().describe("The issuer's distinguished name, in any usual form."),
    serial: z.string().optional().describe("In hex."),
  }),
  replies: { 200: certificateStatusSchema, 404: z.object({ status: z.literal("unknown") }) },
  async handle({ query, principal, backend }) {
    const body = await lookUp(query, backend);
    return body && maySee(principal, body) ? { status: 200, body } : { status: 404, body: { status: "unknown" } };
  },
});

const listHolds = defineRoute({
  method: "GET",
  path: "/api/v1/holds",
  tag,
  summary: "The devices whose certificates are held",
  access: READ,
  query: pageQuery,
  replies: { 200: z.array(holdReply) },
  replyHeaders: LINK,
  async handle({ query, principal, request, backend }) {
    const listing = await listStored(backend, "holds", query, ({ key: device, value }) =>
      value.held && mayUseName(principal, device) ? { device, ...value } : undefined,
    );
    return listReply(listing, request);
  },
});

const getHold = defineRoute({
  method: "GET",
  path: HOLD,
  tag,
  summary: "Whether a device's certificates are held",
  access: { role: "DEVELOPER", scope: "status" },
  params,
  replies: { 200: holdReply },
  async handle({ params: { device }, principal, backend }) {
    requireNames(principal, [device]);
    return { status: 200, body: { device, held: false, ...(await backend.wiring.records.holds.get(device)) } };
  },
});

const hold = defineRoute({
  method: "PUT",
  path: HOLD,
  tag,
  summary: "Hold a device's certificates, and any that it gets later",
  access: { role: "PRIVILEGED", scope: "hold" },
  frequent: true,
  params,
  body: z.strictObject({ reason: z.string().max(255).optional() }).prefault({}),
  replies: { 200: holdReply },
  async handle({ params: { device }, body: { reason }, principal, actor, backend: { wiring } }) {
    requireNames(principal, [device]);
    const since = new Date(wiring.services.clock.now()).toISOString();
    const entry = { actor, action: "device.hold", resource: device, details: reason ? { reason } : undefined };
    const stored = await wiring.audit.record(entry, () =>
      wiring.records.holds.update(device, (current) =>
        current?.held
          ? { ...current, reason: reason ?? current.reason }
          : { held: true, since, by: actor.name, reason },
      ),
    );
    return { status: 200, body: { device, ...stored } };
  },
});

const release = defineRoute({
  method: "DELETE",
  path: HOLD,
  tag,
  summary: "Release a device's certificates. Those that are revoked stay so",
  access: { role: "PRIVILEGED", scope: "hold" },
  frequent: true,
  params,
  replies: { 204: null },
  async handle({ params: { device }, principal, actor, backend: { wiring } }) {
    requireNames(principal, [device]);
    const released = { held: false, since: new Date(wiring.services.clock.now()).toISOString(), by: actor.name };
    await wiring.audit.record({ actor, action: "device.release", resource: device }, () =>
      wiring.records.holds.update(device, (current) => (current?.held ? released : current)),
    );
    return { status: 204 };
  },
});

export const statusRoutes = [getStatus, listHolds, getHold, hold, release];
