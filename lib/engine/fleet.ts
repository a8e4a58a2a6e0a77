import { createHash } from "node:crypto";
import shippedRouting from "../../routing-config.json" with { type: "json" };
import type { Config } from "../config/config.js";
import { describeIssues, didYouMean } from "../config/problems.js";
import { platformSettings, profileKeys } from "../config/profile.js";
import type { Settings } from "../config/schema.js";
import { formatAddress, parseAddress } from "../inventory/address.js";
import { type Asset, addressOf, namesOf } from "../inventory/asset.js";
import { parseRouting, type Routing } from "../inventory/routing.js";
import { platforms } from "../platforms/registry.js";
import type { Witness } from "../rotation/audit/attempt.js";
import type { Assignment } from "../rotation/context.js";
import type { Credential, Driver, Platform } from "../rotation/device.js";
import { CertwheelError } from "../runtime/errors.js";
import { subjectFor } from "../x509/subject.js";
import { checkDestination } from "./credentials.js";

export async function loadRouting({ settings, readFile }: Config): Promise<Routing> {
  return settings.routing === undefined
    ? parseRouting(Buffer.from(JSON.stringify(shippedRouting)), "routing-config.json")
    : parseRouting(await readFile(settings.routing), settings.routing);
}

export interface DeviceAccess {
  driver(platform: Platform): Promise<Driver<Record<string, unknown>>>;
  credential(name: string): Promise<Credential>;
  issuerRoots(authority: string): Promise<readonly string[]>;
  installedAt(device: string, fingerprint: string): Promise<boolean>;
}

/** The CA that `name` means: with no name, the only one. */
export function authorityNamed(name: string | undefined, settings: Settings): string {
  const known = Object.keys(settings.certificate_authorities);
  const chosen = name ?? (known.length === 1 ? known[0] : undefined);
  if (chosen !== undefined && known.includes(chosen)) return chosen;
  if (known.length === 0) {
    throw new CertwheelError("The config has no CA.", { fix: "Add one under certificate_authorities." });
  }
  const problem =
    name === undefined
      ? "No CA is named, and the config has several."
      : `The config has no CA "${name}"${didYouMean(name, known)}.`;
  throw new CertwheelError(problem, { fix: `Name one of ${known.join(", ")}.` });
}

export function withFallbacks(name: string, settings: Settings): string[] {
  return [...new Set([name, ...(settings.certificate_authorities[name]?.fallback ?? [])])];
}

/** Works out each asset's route, CA and profile. Nothing is read or contacted until an assignment is opened. */
export function createAssigner(
  settings: Settings,
  routing: Routing,
  access: DeviceAccess,
  plugins: ReadonlyMap<string, Platform | Error> = new Map(),
) {
  const profiles = new Map<string, ReturnType<typeof profileFor>>();

  return function assign(asset: Asset): Assignment {
    const authority = authorityNamed(asset.certificate_authority, settings);
    const profileName = asset.profile ?? asset.host_platform;
    const platform =
      plugins.get(settings.profiles[profileName]?.plugin ?? "") ?? platformNamed(routing.route(asset, authority));
    if (platform instanceof Error) throw platform;
    const key = `${platform.name} ${profileName}`;
    const profile = profiles.get(key) ?? profileFor(profileName, platform, settings);
    profiles.set(key, profile);
    const { host, port = platform.defaultPort } = parseAddress(addressOf(asset));
    const device = formatAddress({ host, port });

    async function credential(witness: Witness): Promise<Credential> {
      const name = profile.credential;
      const allowed = name === undefined ? undefined : settings.credentials[name];
      if (name === undefined || !allowed) {
        throw new CertwheelError(`The profile ${profileName} names no credential.`, {
          fix: `Set profiles.${profileName}.credential.`,
        });
      }
      const use = { credential: name, address: device };
      try {
        checkDestination(name, allowed, host);
      } catch (refusal) {
        await witness({ ...use, allowed: false }).catch(() => {});
        throw refusal;
      }
      await witness({ ...use, allowed: true });
      return access.credential(name);
    }

    return {
      asset,
      platform: platform.name,
      canRollBack: platform.canRollBack,
      profile: profileName,
      managedOverTls: platform.managedOverTls ?? false,
      device,
      authority,
      authorities: withFallbacks(authority, settings),
      windows: profile.maintenance_windows,
      digest: () => {
        const used = [
          asset,
          profile,
          settings.credentials[profile.credential ?? ""],
          settings.certificate_authorities,
          settings.dns,
        ];
        return createHash("sha256").update(JSON.stringify(used)).digest("hex").slice(0, 16);
      },
      subject: subjectFor(namesOf(asset), asset.key_type ?? profile.key_type),
      verifyTimeoutMs: profile.verify_timeout_seconds * 1000,
      open: async (guard, witness) =>
        (await access.driver(platform)).open({
          asset,
          settings: profile.settings,
          credential: () => credential(witness),
          guard,
          issuerRoots: () => access.issuerRoots(authority),
          installedHere: (fingerprint) => access.installedAt(device, fingerprint),
        }),
    };
  };
}

function platformNamed(name: string): Platform {
  const platform = platforms.find((known) => known.name === name);
  if (platform) return platform;
  throw new CertwheelError(`It is routed to "${name}", and this release has no such rotator.`, {
    fix: `Route it to one of ${platforms.map((known) => known.name).join(", ")}.`,
  });
}

function profileFor(name: string, platform: Platform, { profiles }: Settings) {
  const profile = Object.hasOwn(profiles, name) ? profiles[name] : undefined;
  if (!profile) {
    throw new CertwheelError(`The config has no profile "${name}"${didYouMean(name, Object.keys(profiles))}.`, {
      fix: `Add profiles.${name}, or set the asset's profile to one that exists.`,
    });
  }
  const parsed = platformSettings(profile, platform);
  if (!parsed.success || (profile.platform ?? platform.name) !== platform.name) {
    const problems = parsed.error ? describeIssues(parsed.error.issues).join("; ") : `it is for ${profile.platform}`;
    throw new CertwheelError(`The profile ${name} does not suit ${platform.name}: ${problems}.`, {
      fix: `Give the asset a profile that is written for ${platform.name}.`,
    });
  }
  return { ...profileKeys.parse(profile), settings: parsed.data };
}
