import { z } from "zod";
import { seconds, secretRef } from "../../../runtime/settings.js";
import { defineDnsProvider } from "../../provider.js";

const variable = z.string().regex(/^[A-Za-z_]\w*$/, "must be the name of an environment variable");
const text = z.string().regex(/^[^\0]*$/, "must not hold a NUL character");

const settings = z.strictObject({
  program: text
    .min(1)
    .describe("Path of the program, run as `PROGRAM present|cleanup FQDN VALUE`. With dnsapi, the path of acme.sh"),
  dnsapi: text
    .regex(/(^|\/)dns_\w+\.sh$/, "must be the path of a file named dns_NAME.sh")
    .optional()
    .describe("Path of an acme.sh dnsapi file, whose add and rm functions are then called"),
  environment: z.record(variable, text).optional().describe("Environment variables, by name"),
  secrets: z.record(variable, secretRef).optional().describe("Environment variables that hold secrets, by name"),
  timeout_seconds: seconds.default(60).describe("How long one call may take before it is ended, with its children"),
});
export type ScriptSettings = z.output<typeof settings>;

export const script = defineDnsProvider({
  type: "script",
  description: "Your own program, called as lego's exec calls it, or an acme.sh dnsapi file",
  settings,
  defaults: { propagation_timeout_seconds: 300, polling_interval_seconds: 5 },
  create: async (_, settings, services) => new (await import("./zone.js")).ScriptZone(settings, services),
});
