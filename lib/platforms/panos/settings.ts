import { z } from "zod";
import { seconds } from "../../runtime/settings.js";
import { applianceKeys } from "../appliance/settings.js";

export const panosSettings = z.strictObject({
  ...applianceKeys,
  vsys: z
    .string()
    .regex(/^vsys[1-9]\d*$/, "must be an id such as vsys2, not a display name")
    .optional()
    .describe("The virtual system that holds the `binding`. Default: look in shared, then in `vsys1`."),
  commit_timeout_seconds: seconds.default(1200).describe("Time limit for one commit job."),
  restart_timeout_seconds: seconds
    .default(300)
    .describe("How long the web server may be away, and how long an HA peer may take to synchronize."),
});

export type PanosSettings = z.output<typeof panosSettings>;
