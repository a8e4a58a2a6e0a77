import { definePlatform } from "../../rotation/device.js";
import { SSH_PORT, sshSettings } from "./settings.js";

export const linuxSsh = definePlatform({
  name: "linux-ssh",
  defaultPort: SSH_PORT,
  canRollBack: true,
  settings: sshSettings,
  load: async (services) => (await import("./ssh/driver.js")).createSshDriver(services),
});
