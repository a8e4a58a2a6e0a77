import { z } from "zod";
import { definePlatform } from "../../rotation/device.js";
import { seconds } from "../../runtime/settings.js";
import { applianceKeys, HTTPS_PORT } from "../appliance/settings.js";

const settings = z.strictObject({
  ...applianceKeys,
  login_provider: z.string().min(1).default("tmos").describe("The `loginProviderName` of the login."),
  revert_after_seconds: z
    .int()
    .min(30)
    .max(900)
    .default(300)
    .describe(
      "When the unit puts its old management certificate back by itself, unless the new one has been verified. Allow for a restart of httpd and `verify_timeout_seconds`.",
    ),
  sync_timeout_seconds: seconds.default(120).describe("How long to wait for the group to be in sync after a change."),
});
export type F5Settings = z.output<typeof settings>;

export const f5 = definePlatform({
  name: "f5",
  defaultPort: HTTPS_PORT,
  canRollBack: true,
  managedOverTls: true,
  settings,
  load: async (services) => (await import("./driver.js")).createF5Driver(services),
});
