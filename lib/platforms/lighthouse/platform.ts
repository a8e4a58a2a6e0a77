import { z } from "zod";
import { definePlatform } from "../../rotation/device.js";
import { seconds } from "../../runtime/settings.js";
import { applianceKeys, HTTPS_PORT } from "../appliance/settings.js";

const field = (meaning: string) => z.string().min(1).optional().describe(meaning);

const settings = z.strictObject({
  ...applianceKeys,
  api_version: z
    .string()
    .regex(/^v\d+(\.\d+)*$/, "must be a version such as v3.7")
    .default("v3.7")
    .describe("The version in the REST API's paths."),
  subject: z
    .strictObject({
      country: field("Two-letter code."),
      state: field("State or province."),
      locality: field("City."),
      organization: field("Organization."),
      org_unit: field("Organizational unit."),
      email: field("Contact address."),
    })
    .optional()
    .describe("The CSR's other fields. Default: those that the device shows for its certificate."),
  restart_timeout_seconds: seconds.default(300).describe("How long the web server may be away."),
});
export type LighthouseSettings = z.output<typeof settings>;

export const lighthouse = definePlatform({
  name: "lighthouse",
  defaultPort: HTTPS_PORT,
  canRollBack: false,
  managedOverTls: true,
  settings,
  load: async (services) => (await import("./driver.js")).createLighthouseDriver(services),
});
