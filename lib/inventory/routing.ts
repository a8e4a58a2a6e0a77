import { CertwheelError } from "../runtime/errors.js";
import type { Asset } from "./asset.js";
import { quoted } from "./names.js";
import { type Route, readRoutingFile } from "./routing-file.js";
import { includesVersion, narrowerFirst } from "./version-range.js";

export type RoutingKeys = Pick<Asset, "host_platform" | "os_version" | "device_model">;

export interface Routing {
  /** The values of `host_platform` that lead to a rotator. */
  readonly platforms: readonly string[];
  /** The name of the asset's rotator. Throws a `CertwheelError` that says which key has no route. */
  route(asset: RoutingKeys, caName: string): string;
}

const NO_VERSION = "unknown";

const same = (a: string, b: string) => a.toLowerCase() === b.toLowerCase();
const isPending = ({ rotator }: Route) => same(rotator, "PENDING");
const listed = (names: Iterable<string>) => [...new Set(names)].map(quoted).join(", ") || "none";

function mostSpecificFirst(a: Route, b: Route): number {
  const byVersion =
    a.versions && b.versions ? narrowerFirst(a.versions, b.versions) : Number(!b.versions) - Number(!a.versions);
  const byModel = Number(!a.models) - Number(!b.models);
  return byVersion || byModel || Number(a.authority === "*") - Number(b.authority === "*");
}

/** Ottr's routes name task definitions, such as `otter-panos-9x-lets-encrypt`. */
function rotatorOf(name: string): string {
  if (/^otter-linux-aws-ssm(-|$)/.test(name)) return "linux-ssm";
  return /^otter-(panos|f5|lighthouse)(-|$)/.exec(name)?.[1] ?? name;
}

/** Reads a routing file, ours or Ottr's. `source` names it in errors. */
export function parseRouting(bytes: Uint8Array, source: string): Routing {
  const file = readRoutingFile(bytes, source);
  const platforms = new Map([...file].map(([name, routes]) => [name.toLowerCase(), routes.sort(mostSpecificFirst)]));

  return {
    platforms: [...file].flatMap(([name, routes]) => (routes.some((route) => !isPending(route)) ? name : [])),
    route({ host_platform, os_version, device_model }, caName) {
      const platform = `host_platform ${quoted(host_platform)}`;
      const noRoute = (field: string, value: string | undefined, known: Iterable<string>) => {
        const key = value === undefined ? `no ${field}` : `${field} ${quoted(value)}`;
        return new CertwheelError(`no route for ${field === "host_platform" ? key : `${platform} with ${key}`}`, {
          fix: `Correct the asset's ${field}, or add a route to ${source}, which has: ${listed(known)}.`,
        });
      };

      const routes = platforms.get(host_platform.toLowerCase());
      if (!routes) throw noRoute("host_platform", host_platform, file.keys());

      const version = os_version ?? NO_VERSION;
      const forVersion = routes.filter(({ os, versions }) =>
        versions ? includesVersion(versions, version) : same(os, version),
      );
      const versionKeys = routes.map(({ os }) => os);
      if (forVersion.length === 0) throw noRoute("os_version", os_version, versionKeys);

      const forModel = forVersion.filter(({ models }) => models?.some((one) => same(one, device_model ?? "")) ?? true);
      const modelKeys = forVersion.flatMap(({ models = [] }) => models);
      if (forModel.length === 0) throw noRoute("device_model", device_model, modelKeys);

      const route = forModel.find(({ authority }) => authority === "*" || same(authority, caName));
      const authorityKeys = forModel.map(({ authority }) => authority);
      if (!route) throw noRoute("certificate_authority", caName, authorityKeys);

      if (isPending(route)) {
        throw new CertwheelError(`no route for ${platform}: it is marked PENDING`, {
          fix: `Name a rotator for this host_platform in ${source}, or remove the asset.`,
        });
      }
      return rotatorOf(route.rotator);
    },
  };
}
