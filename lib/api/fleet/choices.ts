import type { z } from "zod";
import shippedRouting from "../../../routing-config.json" with { type: "json" };
import type { Config } from "../../config/config.js";
import { readRoutingFile } from "../../inventory/routing-file.js";
import { KEY_TYPES } from "../../x509/key-type.js";
import type { choices } from "./shapes.js";

export async function choicesOf({ settings, readFile }: Config): Promise<z.output<typeof choices>> {
  const { routing } = settings;
  const bytes = routing === undefined ? Buffer.from(JSON.stringify(shippedRouting)) : await readFile(routing);
  const routed = [...readRoutingFile(bytes, routing ?? "routing-config.json")].filter(([, routes]) =>
    routes.some(({ rotator }) => rotator.toUpperCase() !== "PENDING"),
  );
  return {
    host_platforms: routed.map(([name]) => name),
    profiles: Object.keys(settings.profiles),
    certificate_authorities: Object.keys(settings.certificate_authorities),
    key_types: [...KEY_TYPES],
  };
}
