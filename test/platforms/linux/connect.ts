import { readFileSync } from "node:fs";
import { onTestFinished } from "vitest";
import { linuxSsh } from "../../../lib/platforms/linux/platform.js";
import type { Credential } from "../../../lib/rotation/device.js";
import { LoginGuard } from "../../../lib/rotation/login-guard.js";
import type { Sshd } from "../../lab/sshd.js";
import { platformServices, targetOf } from "../staging.js";
import { NAME } from "./host.js";

export function keyLogin(sshd: Sshd): Credential {
  return { name: "web", username: sshd.username, privateKey: readFileSync(sshd.privateKeyPath, "utf8") };
}

/** A driver that is closed with the test. */
export async function sshDriver(pins?: Map<string, string>) {
  const driver = await linuxSsh.load(platformServices(pins));
  const guard = new LoginGuard();
  onTestFinished(() => driver.close());
  return (address: string, credential: Credential, settings: object, name = NAME) =>
    driver.open(
      targetOf({ system_name: name, host_platform: "linux", address }, linuxSsh.settings.parse(settings), credential, {
        guard,
      }),
    );
}
