import { CertwheelError } from "../../runtime/errors.js";
import { PANORAMA, profilePath, type Scope, SHARED, vsysScope } from "./names.js";
import type { Session } from "./session.js";
import { textAt } from "./xml.js";

export interface System {
  readonly version: string;
  readonly model: string;
  readonly panorama: boolean;
}

export async function readSystem(session: Session): Promise<System> {
  const result = await session.call("show its version", { type: "version" });
  const model = textAt(result, "model") ?? "unknown";
  return { version: textAt(result, "sw-version") ?? "unknown", model, panorama: /^(Panorama|M-\d)/i.test(model) };
}

/** The scope of the asset's profile, which is where its certificates go. */
export async function findScope(session: Session, { panorama }: System, binding: string | undefined): Promise<Scope> {
  if (binding === undefined) return panorama ? PANORAMA : SHARED;
  const { vsys } = session.settings;
  const scopes = panorama ? [PANORAMA] : vsys ? [vsysScope(vsys)] : [SHARED, vsysScope("vsys1")];
  for (const scope of scopes) if (await session.running(profilePath(scope, binding))) return scope;
  const where = scopes.map(({ label }) => label).join(" or ");
  throw new CertwheelError(
    `${session.address} has no committed SSL/TLS service profile ${JSON.stringify(binding)} in ${where}.`,
    {
      fix: "Check the asset's binding and the profile's vsys. A profile that Panorama pushes must first be overridden on the firewall.",
    },
  );
}
