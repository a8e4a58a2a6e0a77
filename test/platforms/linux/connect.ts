import { readFileSync } from "node:fs";
import { onTestFinished } from "vitest";
import { assetSchema } from "../../../lib/inventory/asset.js";
import { linuxSsh } from "../../../lib/platforms/linux/platform.js";
import type { Credential } from "../../../lib/rotation/device.js";
import type { Sshd } from "../../lab/sshd.js";
import { platformServices } from "../staging.js";
import { NAME } from "./host.js";

export function keyLogin(sshd: Sshd): Credential {
  return { name: "web", username: sshd.username, privateKey: readFileSync(sshd.privateKeyPath, "utf8") };
}

/** A driver that is closed with the test. */
export async function sshDriver(pins?: Map<string, string>) {
  const driver = await linuxSsh.load(platformServices(pins));
  onTestFinished(() => driver.close());
  return (address: string, credential: Credential, settings: object, name = NAME) =>
    driver.open({
      asset: assetSchema.parse({ system_name: name, host_platform: "linux", address }),
      settings: linuxSsh.settings.parse(settings),
      credential: async () => credential,
    });
}
