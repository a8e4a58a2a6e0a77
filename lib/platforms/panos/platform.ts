import { definePlatform } from "../../rotation/device.js";
import { HTTPS_PORT } from "../appliance/settings.js";
import { panosSettings } from "./settings.js";

export const panos = definePlatform({
  name: "panos",
  defaultPort: HTTPS_PORT,
  canRollBack: true,
  managedOverTls: true,
  settings: panosSettings,
  load: async (services) => (await import("./driver.js")).createPanosDriver(services),
});
