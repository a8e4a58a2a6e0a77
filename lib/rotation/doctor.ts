import { formatAddress } from "../inventory/address.js";
import { verifyEndpointOf } from "../inventory/asset.js";
import { fixOf, messageOf } from "../runtime/errors.js";
import { witnessOf } from "./audit/attempt.js";
import type { Assignment, Context } from "./context.js";
import type { Finding } from "./finding.js";
import type { LoginGuard } from "./login-guard.js";
import { cannotRollBack } from "./plan.js";
import { inventoryFields, type TrackedAsset } from "./records.js";
import { servedNow } from "./verify.js";

/** Runs a check, and makes a failed finding of what it throws. */
export async function checked(check: string, work: () => Promise<string | Finding[]>): Promise<Finding[]> {
  try {
    const result = await work();
    return typeof result === "string" ? [{ check, status: "ok", message: result }] : result;
  } catch (error) {
    return [{ check, status: "fail", message: messageOf(error), fix: fixOf(error) }];
  }
}

export function examineAuthority(name: string, context: Context, signal: AbortSignal): Promise<Finding[]> {
  return checked("directory", async () => {
    const authority = await context.authority(name);
    const { accountUrl } = await authority.inspect(signal);
    return accountUrl ? `Answers; the account is ${accountUrl}.` : "Answers; the first order will make the account.";
  });
}

/** Everything that a rotation of this asset depends on, checked without changing the device, DNS or the CA. */
export function examineAsset(
  asset: TrackedAsset,
  context: Context,
  guard: LoginGuard,
  signal: AbortSignal,
): Promise<Finding[]> {
  return checked("route", async () => {
    const assignment = context.assign(inventoryFields(asset));
    const { platform, profile, authority, subject, canRollBack } = assignment;
    const findings = await Promise.all([
      checked("route", async () => `${platform}, with profile ${profile} and CA ${authority}.`),
      ...subject.names.map((name) => examineName(name, assignment.authorities, context, signal)),
      checked("login", () => examineDevice(assignment, context, guard, signal)),
      checked("served", () => examineServed(assignment, context, signal)),
    ]);
    const rollback: Finding = { check: "rollback", status: "warn", message: cannotRollBack(platform) };
    return [...findings.flat(), ...(canRollBack ? [] : [rollback])];
  });
}

async function examineName(name: string, authorities: readonly string[], context: Context, signal: AbortSignal) {
  const delegation = await checked("delegation", async () => {
    return `${name} is proved at ${await (await context.dns()).target(name, signal)}.`;
  });
  const allows = (authority: string) =>
    checked("CAA", async () => {
      const facts = await (await context.authority(authority)).inspect(signal);
      await (await context.dns()).checkCaa(name, facts, signal);
      return `Nothing forbids ${authority} to issue for ${name}.`;
    });
  const caa = (await Promise.all(authorities.map(allows))).flat();
  const usable = caa.some(({ status }) => status === "ok");
  return [
    ...delegation,
    ...caa.map((finding): Finding => (usable && finding.status === "fail" ? { ...finding, status: "warn" } : finding)),
  ];
}

async function examineDevice(
  assignment: Assignment,
  { trail }: Context,
  guard: LoginGuard,
  signal: AbortSignal,
): Promise<Finding[]> {
  const device = await assignment.open(guard, witnessOf(trail, assignment.asset.system_name, { command: "doctor" }));
  try {
    return await device.inspect(assignment.subject, signal);
  } finally {
    await device.close();
  }
}

async function examineServed(
  assignment: Assignment,
  context: Context,
  signal: AbortSignal,
): Promise<string | Finding[]> {
  const address = formatAddress(verifyEndpointOf(assignment.asset));
  const chain = (await servedNow(assignment, context, signal))?.chain;
  if (chain) return `${address} serves a certificate from ${chain.issuer} until ${chain.notAfter.toISOString()}.`;
  const fix = "Unless the service is waiting for its first certificate, set verify_address to where it listens.";
  return [{ check: "served", status: "warn", message: `There is no TLS handshake at ${address}.`, fix }];
}
