import type { X509Certificate } from "node:crypto";
import { z } from "zod";
import type { Wiring } from "../../engine/wiring.js";
import { formatAddress } from "../../inventory/address.js";
import { verifyEndpointOf } from "../../inventory/asset.js";
import { lookAt } from "../../rotation/lifecycle/sighting.js";
import type { TrackedAsset } from "../../rotation/records.js";
import { SECOND } from "../../runtime/clock.js";
import { CertwheelError, messageOf } from "../../runtime/errors.js";
import { type Chain, chainOf, parseChain } from "../../x509/chain.js";
import type { Backend } from "../backend.js";

export const servedChain = z.object({
  source: z.enum(["handshake", "record", "none"]).describe("`record`: what the last rotation saw being served."),
  seen_at: z.iso.datetime().optional(),
  matches_record: z.boolean().optional().describe("Of a handshake, if a certificate is recorded."),
  problem: z
    .string()
    .optional()
    .describe("Why there was no handshake, or what is wrong with the chain that it showed."),
  certificates: z
    .array(
      z.object({
        subject: z.string(),
        issuer: z.string(),
        serial: z.string(),
        fingerprint: z.string(),
        not_before: z.iso.datetime(),
        not_after: z.iso.datetime(),
        key: z.string(),
        names: z.array(z.string()),
      }),
    )
    .describe("Leaf first."),
});
type ServedChain = z.output<typeof servedChain>;

const PATIENCE_MS = 4 * SECOND;
const RECENT_ATTEMPTS = 20;

interface Recorded {
  readonly chain: Chain;
  readonly authority: string;
}

/** What the asset serves now, where that can be seen from here, and otherwise what it was last seen to serve. */
export async function servedChainOf(asset: TrackedAsset, { wiring, reachesDevices }: Backend): Promise<ServedChain> {
  const issued = asset.certificate && (await wiring.records.issued.get(asset.certificate.fingerprint));
  const recorded = issued && { chain: parseChain(issued.chain), authority: issued.certificate_authority };
  if (!reachesDevices) return fromRecord(asset, recorded, wiring);
  try {
    return await fromHandshake(asset, recorded, wiring);
  } catch (error) {
    return { ...(await fromRecord(asset, recorded, wiring)), problem: wiring.redact(messageOf(error)) };
  }
}

async function fromHandshake(
  asset: TrackedAsset,
  recorded: Recorded | undefined,
  wiring: Wiring,
): Promise<ServedChain> {
  const context = await wiring.context();
  // The CA may have left the config since it signed.
  const known = recorded && Object.hasOwn(wiring.config.settings.certificate_authorities, recorded.authority);
  const roots = known ? await (await context.authority(recorded.authority)).roots(recorded.chain) : undefined;
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const look = lookAt({ ...asset, subject_alternative_name: [] }, roots, context, signal);
  const { sightings, unreachable } = await look.catch((error) => {
    if (!signal.aborted) throw error;
    const address = formatAddress(verifyEndpointOf(asset));
    throw new CertwheelError(`no TLS handshake with ${address}: no answer within ${PATIENCE_MS / SECOND} s`);
  });
  const [served] = sightings;
  if (!served) throw new CertwheelError(unreachable ?? "no TLS handshake");
  return {
    source: "handshake",
    seen_at: new Date(context.clock.now()).toISOString(),
    matches_record: asset.certificate && asset.certificate.fingerprint === served.chain.fingerprint,
    problem: served.problem,
    certificates: served.chain.certificates.map(described),
  };
}

async function fromRecord(
  asset: TrackedAsset,
  recorded: Recorded | undefined,
  { records }: Wiring,
): Promise<ServedChain> {
  if (!recorded) return { source: "none", certificates: [] };
  const { fingerprint, certificates } = recorded.chain;
  const attempts = await records.attempts(asset.system_name).last(RECENT_ATTEMPTS);
  const seen_at = attempts.find(({ value }) => value.fingerprint === fingerprint)?.value.finished_at;
  return { source: "record", seen_at, certificates: certificates.map(described) };
}

function described(certificate: X509Certificate): ServedChain["certificates"][number] {
  const { issuer, serial, fingerprint, notBefore, notAfter, keyType, names } = chainOf([certificate]);
  return {
    // Node gives `undefined` for an empty subject.
    subject: certificate.subject?.replaceAll("\n", ", ") ?? "",
    issuer,
    serial,
    fingerprint,
    not_before: notBefore.toISOString(),
    not_after: notAfter.toISOString(),
    key: keyType ?? certificate.publicKey.asymmetricKeyType ?? "unknown",
    names,
  };
}
