import { z } from "zod";
import { authoritySettings, directoryOf } from "../acme/settings.js";
import { dnsSettings } from "../dns/settings.js";
import { normalised } from "../inventory/asset.js";
import { notifierSettings } from "../notify/registry.js";
import { configFile, secretRef } from "../runtime/settings.js";
import { storeSettings } from "../store/registry.js";
import { apiSettings } from "./api.js";
import { awsSettings } from "./aws.js";
import { normaliseHostRule } from "./hosts.js";
import { pluginSettings } from "./plugins.js";
import { didYouMean } from "./problems.js";
import { profileSettings } from "./profile.js";
import { vaultSettings } from "./vault.js";

export const credentialSettings = z
  .strictObject({
    username: z.string().min(1).describe("The user to log in as, or a reference to a secret that holds the name."),
    password: secretRef.optional().describe("The user's password."),
    private_key: secretRef.optional().describe("An SSH private key."),
    passphrase: secretRef.optional().describe("Unlocks `private_key`."),
    agent: z
      .union([z.boolean(), z.string().min(1)])
      .optional()
      .describe("Log in through an ssh-agent: `true` for `SSH_AUTH_SOCK`, or the path of its socket."),
    hosts: z
      .array(normalised(normaliseHostRule))
      .min(1)
      .describe("The names, patterns and CIDR ranges that this credential may be sent to."),
  })
  .refine(({ password, private_key, agent }) => password || private_key || agent, {
    message: "needs a password, a private_key or agent",
  });
export type CredentialSettings = z.output<typeof credentialSettings>;

export const configKeys = z.strictObject({
  $schema: z.string().optional().describe("Where an editor finds this file's JSON Schema."),
  store: storeSettings.prefault({ type: "sqlite" }).describe("Where the inventory and all state are kept."),
  routing: configFile.optional().describe("The routing file. Default: the `routing-config.json` that is shipped."),
  certificate_authorities: z.record(z.string(), authoritySettings).default({}).describe("ACME CAs, by name."),
  dns: dnsSettings.prefault({}).describe("The challenge zones, and how DNS is checked."),
  credentials: z.record(z.string(), credentialSettings).default({}).describe("Device logins, by name."),
  vault: vaultSettings.optional().describe("The master key of `vault:` secrets and of stored ACME account keys."),
  profiles: z.record(z.string(), profileSettings).default({}).describe("What assets of one kind share, by name."),
  plugins: z.record(z.string(), pluginSettings).default({}).describe("Outside DNS providers and platforms, by name."),
  notify: z.array(notifierSettings).default([]).describe("Who is told of failures."),
  api: apiSettings.prefault({}).describe("Sign-in, limits and issuance policies of the API."),
  audit_retention_days: z.int().min(1).max(3653).default(90).describe("How long audit events are kept."),
  aws: awsSettings.prefault({}).describe("How the stack on AWS is built. One machine has no use for it."),
  run_interval_hours: z
    .number()
    .min(0.25)
    .max(744)
    .default(24)
    .describe("The time between two scheduled runs, so that nothing waits for one that would come too late."),
  concurrency: z.int().min(1).max(1000).default(100).describe("How many assets one process rotates at once."),
  lease_seconds: z
    .number()
    .min(2)
    .max(3600)
    .default(120)
    .describe("How long a process that has gone silent keeps others away from its assets."),
});

export const configSchema = configKeys.superRefine((config, context) => {
  const refuse = (path: string[], message: string) => context.addIssue({ code: "custom", path, message });
  for (const [name, authority] of Object.entries(config.certificate_authorities)) {
    const others = Object.keys(config.certificate_authorities).filter((other) => other !== name);
    for (const fallback of authority.fallback.filter((each) => !others.includes(each))) {
      refuse(
        ["certificate_authorities", name, "fallback"],
        `"${fallback}" is not another CA of this config${didYouMean(fallback, others)}`,
      );
    }
    if (directoryOf(name, authority)) continue;
    refuse(["certificate_authorities", name, "directory"], `is required, since "${name}" is not a well-known CA`);
  }
  const authorities = Object.keys(config.certificate_authorities);
  for (const [name, { certificate_authority: named }] of Object.entries(config.api.policies)) {
    if (named === undefined ? authorities.length === 1 : authorities.includes(named)) continue;
    refuse(
      ["api", "policies", name, "certificate_authority"],
      named === undefined
        ? "is required, unless the config has just one CA"
        : `"${named}" is not in certificate_authorities${didYouMean(named, authorities)}`,
    );
  }
  const credentials = Object.keys(config.credentials);
  for (const [name, { credential }] of Object.entries(config.profiles)) {
    if (credential === undefined || credentials.includes(credential)) continue;
    refuse(
      ["profiles", name, "credential"],
      `"${credential}" is not in credentials${didYouMean(credential, credentials)}`,
    );
  }
});

export type Settings = z.output<typeof configSchema>;
