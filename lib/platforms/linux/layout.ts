import type { Asset } from "../../inventory/asset.js";
import { CertwheelError } from "../../runtime/errors.js";
import { type LinuxSettings, PLACEHOLDER } from "./settings.js";

const OTTR = {
  cert_path: "/opt/otter/certs/fullchain.cer",
  key_path: "/opt/otter/certs/{common_name}.key",
  leaf_path: "/opt/otter/certs/{common_name}.cer",
  ca_path: "/opt/otter/certs/ca.cer",
  pre_hooks: "/opt/otter/hooks/pre",
  post_hooks: "/opt/otter/hooks/post",
};

/** One asset's paths on its host. One that is not used is empty, as `key_path` is for a combined file. */
export type Layout = Readonly<Record<keyof typeof OTTR, string>>;

export function layoutOf(settings: LinuxSettings, asset: Pick<Asset, "system_name" | "common_name">): Layout {
  const path = (key: keyof Layout) =>
    (settings[key] ?? (settings.cert_path === undefined ? OTTR[key] : "")).replace(PLACEHOLDER, (_, field) =>
      field === "system_name" ? asset.system_name : asset.common_name,
    );
  const files = {
    cert_path: path("cert_path"),
    key_path: path("key_path") === path("cert_path") ? "" : path("key_path"),
    leaf_path: path("leaf_path"),
    ca_path: path("ca_path"),
  };
  const twice = Object.values(files).find((file, index, all) => file !== "" && all.indexOf(file) !== index);
  if (twice) {
    throw new CertwheelError(`two of the profile's paths come to ${twice} for this asset`, {
      fix: "Give cert_path, key_path, leaf_path and ca_path different file names.",
    });
  }
  return { ...files, pre_hooks: path("pre_hooks"), post_hooks: path("post_hooks") };
}
