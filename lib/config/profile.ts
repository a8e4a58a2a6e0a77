import { z } from "zod";
import { platforms } from "../platforms/registry.js";
import type { Platform } from "../rotation/device.js";
import { windowSchema } from "../rotation/timing/windows.js";
import { seconds } from "../runtime/settings.js";
import { KEY_TYPES } from "../x509/key-type.js";
import { plainWords } from "./problems.js";

/** The keys that a profile has whatever its platform. */
export const profileKeys = z.object({
  platform: z
    .string()
    .optional()
    .describe("The one rotator that may use it. Needed on AWS where its name and keys leave that open."),
  plugin: z
    .string()
    .optional()
    .describe("Key in `plugins`: the platform that rotates these assets, whatever their route."),
  credential: z.string().optional().describe("Key in `credentials`: the login for these assets."),
  key_type: z.enum(KEY_TYPES).default("rsa2048").describe("For assets that name none."),
  maintenance_windows: z
    .array(windowSchema)
    .default([])
    .describe("When its devices may be switched. Default: at any time."),
  canary_from: z.int().min(2).default(5).describe("With this many of its assets due, one switches alone first."),
  max_failures: z
    .int()
    .min(1)
    .default(3)
    .describe("With that many due, this many failures in a row after the switch stop the rest."),
  verify_timeout_seconds: seconds
    .default(60)
    .describe("How long to wait for the new certificate to be served before going back to the old one."),
});

/** Parses the keys that belong to the platform. */
export function platformSettings(profile: Readonly<Record<string, unknown>>, platform: Platform) {
  const own = Object.entries(profile).filter(([key]) => !(key in profileKeys.shape));
  return platform.settings.safeParse(Object.fromEntries(own), {
    error: plainWords(Object.keys(profileKeys.shape)),
    jitless: true,
  });
}

function suits(profile: Readonly<Record<string, unknown>>, platform: Platform): boolean {
  const known = (key: string) => key in profileKeys.shape || key in platform.settings.shape;
  return Object.keys(profile).every(known) && platformSettings(profile, platform).success;
}

/** A profile does not name its platform, so it must suit one of them, and is judged by the one it suits best. */
export const profileSettings = profileKeys.loose().superRefine((profile, context) => {
  // Its keys are checked when the plugin is loaded.
  if (profile.plugin !== undefined) return;
  const keys = Object.keys(profile);
  const candidates = platforms.filter(({ name }) => name === (profile.platform ?? name));
  if (candidates.length === 0) {
    const message = `must be one of ${platforms.map(({ name }) => name).join(", ")}`;
    return context.addIssue({ code: "custom", path: ["platform"], message });
  }
  if (candidates.some((platform) => suits(profile, platform))) return;
  const verdicts = candidates.map((platform) => ({
    issues: platformSettings(profile, platform).error?.issues ?? [],
    recognised: keys.filter((key) => key in platform.settings.shape).length,
  }));
  const [best] = verdicts.sort((a, b) => b.recognised - a.recognised);
  for (const { path, message } of best?.issues ?? []) context.addIssue({ code: "custom", path, message });
});
