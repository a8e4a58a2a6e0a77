import { definePlatform } from "../../rotation/device.js";
import { SSH_PORT, sshSettings, ssmSettings } from "./settings.js";

export const linuxSsh = definePlatform({
  name: "linux-ssh",
  defaultPort: SSH_PORT,
  canRollBack: true,
  settings: sshSettings,
  load: async (services) => (await import("./ssh/driver.js")).createSshDriver(services),
});

export const linuxSsm = definePlatform({
  name: "linux-ssm",
  canRollBack: true,
  usesCredential: false,
  settings: ssmSettings,
  load: async (services) => (await import("./ssm/driver.js")).createSsmDriver(services),
});
