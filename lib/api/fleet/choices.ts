import type { z } from "zod";
import type { Config } from "../../config/config.js";
import { loadRouting } from "../../engine/fleet.js";
import { KEY_TYPES } from "../../x509/key-type.js";
import type { choices } from "./shapes.js";

export async function choicesOf(config: Config): Promise<z.output<typeof choices>> {
  const { profiles, certificate_authorities } = config.settings;
  return {
    host_platforms: [...(await loadRouting(config)).platforms],
    profiles: Object.keys(profiles),
    certificate_authorities: Object.keys(certificate_authorities),
    key_types: [...KEY_TYPES],
  };
}
