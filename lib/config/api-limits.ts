import { z } from "zod";
import { normalised } from "../inventory/asset.js";
import { quoted } from "../inventory/names.js";
import { InputError } from "../runtime/errors.js";
import { ipVersion } from "../runtime/ip.js";
import { normaliseHostRule } from "./hosts.js";

const range = normalised((text) => {
  if (ipVersion(text.trim().split("/")[0] ?? "")) return normaliseHostRule(text);
  throw new InputError(`${quoted(text)} is not an IP address or a CIDR range`);
});

const rate = z.int().min(1);

export const limitSettings = z.strictObject({
  caller_per_minute: rate.default(1200).describe("Requests of one user or token."),
  anonymous_per_minute: rate
    .default(120)
    .describe("Requests from one address that need no sign-in, and, counted apart, those that fail it."),
  status_per_minute: rate
    .default(1_200_000)
    .describe("Status look-ups and health checks of one caller or address, which the other limits do not count."),
  trusted_proxies: z
    .array(range)
    .default([])
    .describe("The addresses and CIDR ranges from which `serve` believes `X-Forwarded-For`."),
});
