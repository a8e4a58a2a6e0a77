import { timingSafeEqual } from "node:crypto";
import { z } from "zod";
import type { Wiring } from "../../engine/wiring.js";
import { normalised } from "../../inventory/asset.js";
import type { CaEvent } from "../../rotation/certificates/ca-events.js";
import { factsOf } from "../../rotation/certificates/register.js";
import { canonicalDevice, canonicalIssuer, canonicalSerial } from "../../rotation/certificates/spelling.js";
import { parseReason } from "../../rotation/lifecycle/reasons.js";
import { SECOND } from "../../runtime/clock.js";
import { readSigningKey, webhookSignature } from "../../runtime/webhook-signature.js";
import { parseChain } from "../../x509/chain.js";
import { fromBase64, toPem } from "../../x509/pem.js";
import { Problem } from "../problem.js";
import { parsed, parseJson } from "../request.js";
import { defineRoute } from "../route.js";

const instant = z.iso
  .datetime({ offset: true })
  .transform((text) => new Date(text).toISOString())
  .refine((text) => /^\d{4}-/.test(text), "is out of range");

/** The certificate itself is asked for, so that no source can claim the fingerprint of another's. */
const payloadSchema = z.discriminatedUnion("type", [
  z.object({
    type: z.literal("certificate.issued"),
    data: z.strictObject({ certificate: z.string(), device: normalised(canonicalDevice).optional() }),
  }),
  z.object({
    type: z.literal("certificate.revoked"),
    data: z.strictObject({
      issuer: normalised(canonicalIssuer),
      serial: normalised(canonicalSerial),
      revoked_at: instant.optional(),
      reason: z.union([z.string(), z.int()]).default("unspecified"),
    }),
  }),
]);

function certificateIn(text: string) {
  const der = fromBase64(text);
  try {
    const chain = parseChain(der ? toPem("CERTIFICATE", der) : text);
    return { fingerprint: chain.fingerprint, facts: factsOf(chain) };
  } catch (cause) {
    throw new Problem(400, "data.certificate is not a certificate in PEM, or DER in base64.", { cause });
  }
}

function eventOf(body: Buffer, origin: Pick<CaEvent, "id" | "source" | "from">, now: number): CaEvent {
  const { type, data } = parsed(payloadSchema, parseJson(body), "event");
  if (type === "certificate.issued") {
    const { fingerprint, facts } = certificateIn(data.certificate);
    return { ...origin, type: "issued", fingerprint, facts: { ...facts, device: data.device } };
  }
  const { issuer, serial, revoked_at: at = new Date(now).toISOString() } = data;
  const reason = parseReason(data.reason);
  if (reason === "removeFromCRL") {
    throw new Problem(400, "A revocation cannot be undone.", { fix: "To suspend certificates, hold their device." });
  }
  return { ...origin, type: "revoked", issuer, serial, revocation: { at, reason } };
}

/** Gives the source's settings and the message's id. A source that is not there is refused as a bad signature is. */
async function verified(name: string, { headers }: Request, body: Buffer, { config, services }: Wiring) {
  const sources = config.settings.api.ca_sources;
  const source = Object.hasOwn(sources, name) ? sources[name] : undefined;
  const header = (part: string) => headers.get(`webhook-${part}`) ?? "";
  const [id, timestamp] = [header("id"), header("timestamp")];
  const unsigned = () =>
    new Problem(401, "The event is not signed with the secret of this source.", {
      fix: "Send webhook-id, webhook-timestamp and webhook-signature, as Standard Webhooks describes.",
    });
  if (!source || !/^[!-~]{1,255}$/.test(id) || !/^\d{1,12}$/.test(timestamp)) throw unsigned();
  const key = await readSigningKey(source.secret, services.secrets).catch((cause) => {
    throw new Problem(503, "The secret of this source cannot be used. See the server's log.", { cause });
  });
  const expected = Buffer.from(webhookSignature(key, id, timestamp, body));
  const matches = (given: Buffer) => given.length === expected.length && timingSafeEqual(given, expected);
  const signatures = header("signature").split(" ");
  if (!signatures.some((each) => matches(Buffer.from(each)))) throw unsigned();
  if (Math.abs(services.clock.now() / SECOND - Number(timestamp)) > source.tolerance_seconds) {
    throw new Problem(401, `The event's timestamp is more than ${source.tolerance_seconds} s from this clock.`, {
      rule: `api.ca_sources.${name}.tolerance_seconds`,
      fix: "Sign each delivery anew, and check both clocks.",
    });
  }
  return { source, id };
}

const report = defineRoute({
  method: "POST",
  path: "/api/v1/ca-events/{source}",
  tag: "Certificate status",
  summary: "An outside CA reports a certificate that it issued or revoked, signed as Standard Webhooks describes",
  access: "public",
  frequent: true,
  params: z.object({ source: z.string() }),
  body: { contentTypes: ["application/json"], maxBytes: 64 << 10 },
  replies: { 202: null },
  async handle({ params: { source: name }, body, request, actor, backend }) {
    const { wiring } = backend;
    const { source, id } = await verified(name, request, body, wiring);
    const event = eventOf(body, { id, source: name, from: actor.from }, wiring.services.clock.now());
    const { issuer } = event.type === "issued" ? event.facts : event;
    if (!source.issuers.includes(issuer)) {
      const entry = { actor: { ...actor, name: `ca:${name}` }, action: "certificate.report", resource: issuer };
      await wiring.audit.note(entry, "denied");
      throw new Problem(403, `${name} does not speak for ${issuer}.`, { rule: `api.ca_sources.${name}.issuers` });
    }
    await backend.accept(event);
    return { status: 202 };
  },
});

export const caEventRoutes = [report];
