import { parseAddress } from "../../../inventory/address.js";
import { addressOf } from "../../../inventory/asset.js";
import type { Driver, PlatformServices, Target } from "../../../rotation/device.js";
import { CertwheelError } from "../../../runtime/errors.js";
import { LinuxDevice } from "../device.js";
import type { SsmSettings } from "../settings.js";
import type { Transport } from "../transport.js";
import { SsmApi } from "./api.js";
import { runCommand } from "./command.js";
import { ssmDocumentName } from "./document.js";
import { findInstance } from "./instances.js";

export function createSsmDriver({ clock, deployment }: PlatformServices): Driver<SsmSettings> {
  const api = new SsmApi(deployment, clock);

  function transportTo({ asset, settings }: Target<SsmSettings>): Transport {
    const document = settings.document ?? (deployment && ssmDocumentName(deployment.name));
    let instance: string | undefined;
    return {
      async run(inputs, limits) {
        if (document === undefined) {
          throw new CertwheelError("the profile names no SSM document, and there is no deployment on AWS to have one", {
            fix: "Set document in the profile (see docs/linux.md), or use host_platform linux to go over SSH.",
          });
        }
        instance ??= await findInstance(api, parseAddress(addressOf(asset)).host, limits.signal);
        return runCommand(api, { document, instance, inputs }, { clock, ...limits });
      },
      close: async () => {},
    };
  }

  return {
    open: (target) => new LinuxDevice(target.asset, target.settings, transportTo(target)),
    close: async () => api.close(),
  };
}
