import { z } from "zod";
import type { Asset } from "../../inventory/asset.js";
import type { Finding } from "../../rotation/finding.js";
import type { Subject } from "../../x509/subject.js";
import { HttpsService, type HttpsState } from "./https-service.js";
import { contentOf } from "./reply.js";
import type { Session } from "./session.js";

const versionReply = z.object({ system_version: z.object({ firmware_version: z.string().max(100) }) });

export async function inspect(
  session: Session,
  asset: Asset,
  subject: Subject,
  signal: AbortSignal,
): Promise<Finding[]> {
  const { address, api } = session;
  const response = await session.send({ doing: "show its version", path: `${api}/system/version`, signal });
  const release = `Lighthouse ${contentOf(response, versionReply, address).system_version.firmware_version}`;
  const state = await new HttpsService(session, signal).read();
  const findings: Finding[] = [
    { check: "login", status: "ok", message: `Logged in to ${address}, which runs ${release}.` },
    {
      check: "rights",
      status: "ok",
      message: "The user may read the certificate. Only a rotation shows that it may change it.",
    },
    namesFinding(state, subject, release),
  ];
  if (!subject.keyType.startsWith("rsa")) {
    const message = `${release} makes only RSA keys, not ${subject.keyType}.`;
    findings.push({ check: "key type", status: "fail", message, fix: "Set key_type to rsa2048, rsa3072 or rsa4096." });
  }
  if (asset.binding !== undefined) {
    const message = "A Lighthouse has one certificate, so there is no binding to choose.";
    findings.push({ check: "binding", status: "fail", message, fix: "Remove the asset's binding." });
  }
  if (state.pending) {
    const message = `${address} has a pending CSR for ${state.pending.details.common_name}. Unless it is this asset's own, a rotation replaces it and its key.`;
    findings.push({ check: "pending CSR", status: "warn", message });
  }
  return findings;
}

function namesFinding({ sans }: HttpsState, { commonName, names }: Subject, release: string): Finding {
  const check = "names";
  if (commonName === undefined) {
    const message = `${release} needs a common name, and no name fits its 64 characters.`;
    return { check, status: "fail", message, fix: "Give the asset a shorter common_name." };
  }
  if (sans) return { check, status: "ok", message: `${release} takes subject alternative names.` };
  const others = names.filter((name) => name !== commonName);
  if (others.length === 0) {
    return {
      check,
      status: "ok",
      message: `${release} takes only a common name, which the CA must accept without a SAN.`,
    };
  }
  return {
    check,
    status: "fail",
    message: `${release} can put only the common name in a CSR, not ${others.join(", ")}.`,
    fix: "Remove the asset's subject_alternative_name, or use a release and api_version that show such names.",
  };
}
