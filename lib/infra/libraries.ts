import type { Settings } from "../config/schema.js";
import type { Refuse } from "./blueprint.js";

/** Each provider's library, and the key without which it would look for an identity that no AWS task has. */
const NEEDS = new Map([
  ["azure", { library: "@azure/identity", key: "client_secret" }],
  ["googleclouddns", { library: "google-auth-library", key: "service_account_key" }],
]);

/** The optional peers that the configured zones need. */
export function librariesFor({ dns }: Settings, refuse: Refuse): string[] {
  const libraries = dns.zones.flatMap((zone, index) => {
    const needs = NEEDS.get(zone.provider);
    if (!needs) return [];
    if (!(needs.key in zone)) {
      refuse(["dns", "zones", index, needs.key], "is required on AWS, where a task has no identity of that cloud");
    }
    return [needs.library];
  });
  return [...new Set(libraries)];
}
