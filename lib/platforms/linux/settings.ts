import { z } from "zod";
import { configFile, seconds } from "../../runtime/settings.js";

export const SSH_PORT = 22;
export const PLACEHOLDER = /\{(system_name|common_name)\}/g;

function faultOfPath(path: string): string | undefined {
  if (!path.startsWith("/")) return "must be an absolute path on the host";
  if (/\p{Cc}/u.test(path)) return "must not hold control characters";
  const unknown = /\{[^{}]*\}?|\}/.exec(path.replace(PLACEHOLDER, ""));
  if (unknown) return `has the unknown placeholder ${unknown[0]}; there are {system_name} and {common_name}`;
  const parts = path.slice(1).split("/");
  if (parts.some((part) => ["", ".", ".."].includes(part))) return 'must not end in "/", nor hold "//", "." or ".."';
  if (parts.includes(".certwheel")) return "must not lie in a .certwheel folder, where certwheel keeps its own files";
  return undefined;
}

const hostPath = z
  .string()
  .max(1024)
  .superRefine((path, context) => {
    const message = faultOfPath(path);
    if (message) context.addIssue({ code: "custom", message });
  });
const command = z
  .string()
  .min(1)
  .max(8192)
  .refine((text) => !text.includes("\0"), "must not hold a NUL character");
const mode = z.string().regex(/^0?[4-7][0-7]{2}$/, 'must be an octal mode that the owner can read, such as "0640"');

/** What every way of reaching a Linux host shares. */
const linuxFields = z.strictObject({
  cert_path: hostPath
    .optional()
    .describe(
      "The certificate with its chain. Paths are absolute, and may hold `{system_name}` and `{common_name}`. Default: Ottr's paths and hook folders.",
    ),
  key_path: hostPath
    .optional()
    .describe("The private key. Left out, or the same as `cert_path`: one combined PEM file, as HAProxy reads."),
  leaf_path: hostPath.optional().describe("Also write the certificate alone here."),
  ca_path: hostPath.optional().describe("Also write the chain without the certificate here."),
  check: command.optional().describe("Shell command that must pass before the reload, such as `nginx -t`."),
  reload: command.optional().describe("Shell command that makes the service load the files."),
  pre_hooks: hostPath.optional().describe("Folder whose `*.sh` run in name order before the switch."),
  post_hooks: hostPath.optional().describe("Folder whose `*.sh` run in name order after the reload."),
  owner: z
    .string()
    .regex(/^\w[\w.-]*(:\w[\w.-]*)?$/, "must be user or user:group")
    .optional()
    .describe("`user` or `user:group` of files that do not exist yet. Default: the user that the steps run as."),
  key_mode: mode.default("0600").describe("Mode of a key or combined file that does not exist yet."),
  cert_mode: mode.default("0644").describe("Mode of a certificate file that does not exist yet."),
  command_timeout_seconds: seconds.default(60).describe("Time limit for each of `check`, `reload` and a hook folder."),
});

export type LinuxSettings = z.output<typeof linuxFields>;

function checkPaths(settings: LinuxSettings, context: z.RefinementCtx): void {
  const refuse = (key: string, message: string) => context.addIssue({ code: "custom", path: [key], message });
  const taken = [settings.cert_path];
  for (const key of ["key_path", "leaf_path", "ca_path"] as const) {
    const path = settings[key];
    if (path === undefined) continue;
    if (settings.cert_path === undefined) refuse(key, "needs cert_path too; set no path at all for Ottr's layout");
    else if (key !== "key_path" && taken.includes(path)) refuse(key, "must differ from the profile's other paths");
    taken.push(path);
  }
}

export const sshSettings = linuxFields
  .extend({
    sudo: z.boolean().default(false).describe("Run every step through `sudo -n`."),
    known_hosts: configFile
      .optional()
      .describe("OpenSSH `known_hosts` file that must list the host. Default: pin its key on first use."),
  })
  .superRefine(checkPaths);

export type SshSettings = z.output<typeof sshSettings>;

export const ssmSettings = linuxFields
  .extend({
    document: z
      .string()
      .regex(/^[\w.:/-]{3,128}$/, "must be the name or ARN of an SSM document")
      .optional()
      .describe("The SSM document that holds certwheel's script. Default: the deployment's. Needed with SQLite."),
  })
  .superRefine(checkPaths);

export type SsmSettings = z.output<typeof ssmSettings>;
