import { z } from "zod";
import { noteChanged } from "../../engine/changes.js";
import { newId } from "../../rotation/ids.js";
import { pendingRevocations, stateOf } from "../../rotation/lifecycle/pending.js";
import { REASONS } from "../../rotation/lifecycle/reasons.js";
import { storeRequest } from "../../rotation/lifecycle/requests.js";
import { assetFor, assetIfAny } from "../assets/reach.js";
import { assetPath, instant, revocationState } from "../assets/shapes.js";
import { LOCATION, locationOf, startJob } from "../jobs/starting.js";
import { mayUseName } from "../principal.js";
import { Problem } from "../problem.js";
import { defineRoute } from "../route.js";

const tag = "Revocation";
const path = "/api/v1/certificate/revoke/{system_name}";
const access = { role: "PRIVILEGED", scope: "revoke" } as const;

export const revocationReply = z.object({
  system_name: z.string(),
  fingerprint: z.string(),
  serial: z.string(),
  names: z.array(z.string()),
  not_after: z.iso.datetime(),
  certificate_authority: z.string(),
  reason: z.enum(REASONS),
  revoked_at: z.iso.datetime().optional().describe("Set if it had been revoked already."),
  status: revocationState.shape.status.optional().describe("Absent in a dry run."),
  at: z.iso.datetime().optional(),
  replace: z.boolean().optional(),
});

const revoke = defineRoute({
  method: "POST",
  path,
  tag,
  summary: "Revoke an asset's certificate: now, once it is replaced, or at a set time",
  access,
  params: assetPath,
  body: z
    .strictObject({
      reason: z.union([z.string(), z.int()]).optional().describe("An RFC 5280 name or code. Default: `unspecified`."),
      replace: z.boolean().default(false).describe("Rotate first, and revoke once the new certificate is served."),
      at: instant.optional().describe("Leave it to the first run from this time on."),
      force: z.boolean().default(false).describe("Replace it even if it is paused or outside its windows."),
      fingerprint: z
        .string()
        .optional()
        .describe("Refuse, with 409, unless this is the certificate, as a dry run gave it."),
      dry_run: z.boolean().default(false).describe("Only say what would be revoked."),
    })
    .prefault({}),
  replies: { 200: revocationReply, 202: revocationReply },
  replyHeaders: LOCATION,
  async handle({
    params: { system_name },
    body: { dry_run, force, fingerprint: meant, ...request },
    principal,
    actor,
    backend,
  }) {
    const { wiring } = backend;
    await assetFor(system_name, principal, wiring);
    const target = await backend.engine(actor).revocationTarget(system_name, request);
    if (!target.names.every((name) => mayUseName(principal, name)))
      throw new Problem(403, `The certificate of ${system_name} has a name outside the names of ${principal.name}.`);
    if (meant !== undefined && meant !== target.fingerprint)
      throw new Problem(409, `${system_name} has another certificate by now, so nothing was revoked.`);
    if (dry_run) return { status: 200, body: target };

    const { fingerprint, reason } = target;
    const details = { fingerprint, reason, replace: String(request.replace), at: request.at?.toISOString() ?? "now" };
    const context = await wiring.context();
    const entry = { actor, action: "revocation.request", resource: system_name, details };
    const pending = await wiring.audit.record(entry, () => storeRequest(target, request, context));
    await noteChanged([system_name], wiring.store);
    const body = { ...target, ...stateOf(pending, context.clock.now()) };
    if (request.at) return { status: 200, body };
    const run = newId(context.clock.now());
    const job = { type: "revoke", run, assets: [system_name], fingerprint, replace: request.replace, force } as const;
    await startJob(job, actor, backend).catch((cause) => {
      const fix = "The next run carries it out, unless you cancel it.";
      throw new Problem(503, "The revocation is stored, but its job could not be started.", { fix, cause });
    });
    return { status: 202, body, headers: locationOf(job) };
  },
});

const cancel = defineRoute({
  method: "DELETE",
  path,
  tag,
  summary: "Cancel an asset's revocations that are not yet done",
  access,
  params: assetPath,
  replies: { 200: z.array(revocationState) },
  async handle({ params: { system_name }, principal, actor, backend }) {
    const { wiring } = backend;
    // A revocation outlasts its asset.
    await assetIfAny(system_name, principal, wiring);
    if (!(await pendingRevocations(wiring.records)).has(system_name))
      throw new Problem(404, `${system_name} has no revocation to cancel.`);
    const cancelled = await backend.engine(actor).cancelRevocation(system_name);
    return { status: 200, body: cancelled.map((each) => stateOf(each, wiring.services.clock.now())) };
  },
});

export const revocationRoutes = [revoke, cancel];
