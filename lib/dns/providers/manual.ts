import { z } from "zod";
import { defineDnsProvider } from "../provider.js";

/** A person is the API: the engine shows them each value, and the propagation check does the waiting. */
export const manual = defineDnsProvider({
  type: "manual",
  description: "A person creates each record; an unattended run defers the asset",
  settings: z.strictObject({}),
  defaults: { propagation_timeout_seconds: 1800, polling_interval_seconds: 5 },
  create: () => ({ add: async () => {}, remove: async () => {} }),
});
