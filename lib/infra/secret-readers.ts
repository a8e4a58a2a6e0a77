import { platformSettings } from "../config/profile.js";
import type { Settings } from "../config/schema.js";
import type { Routing } from "../inventory/routing.js";
import { platforms } from "../platforms/registry.js";
import { CertwheelError, messageOf } from "../runtime/errors.js";
import { secretRef } from "../runtime/settings.js";
import { parseAwsReference } from "../secrets/names.js";
import type { Refuse } from "./blueprint.js";
import { type Reference, referencesIn } from "./references.js";

/** The platform that reaches its hosts by its role, with no credential. */
export const SSM_PLATFORM = "linux-ssm";

/** The names and ARNs of the secrets that each role may read, and the ARNs of the vault's KMS keys. */
export interface SecretReaders {
  readonly notifier: readonly string[];
  readonly api: readonly string[];
  /** Those of the CAs and of DNS. */
  readonly signing: readonly string[];
  platform(name: string): readonly string[];
}

type Profile = Settings["profiles"][string];

function suitedTo(profile: Profile) {
  return platforms.flatMap((platform) => {
    const { data } = platformSettings(profile, platform);
    return data && (profile.platform ?? platform.name) === platform.name ? [{ platform, data }] : [];
  });
}

/** The config's own schema leaves a profile's other keys to the platforms. */
export function profileReferences({ profiles }: Settings): Reference[] {
  return Object.entries(profiles).flatMap(([name, profile]) =>
    suitedTo(profile).flatMap(({ platform, data }) => referencesIn(platform.settings, data, ["profiles", name])),
  );
}

function rotatorsFor(hostPlatform: string, settings: Settings, routing: Routing): string[] {
  return Object.keys(settings.certificate_authorities).flatMap((authority) => {
    try {
      return [routing.route({ host_platform: hostPlatform }, authority)];
    } catch (error) {
      if (error instanceof CertwheelError) return [];
      throw error;
    }
  });
}

/** One name when the profile's platform is certain. */
function candidatesFor(name: string, profile: Profile, settings: Settings, routing: Routing): string[] {
  const suited = suitedTo(profile).map(({ platform }) => platform.name);
  if (suited.length === 1) return suited;
  const rotators = rotatorsFor(name, settings, routing);
  const routed = suited.filter((platform) => rotators.includes(platform));
  return routed.length > 0 ? routed : suited.filter((platform) => platform !== SSM_PLATFORM);
}

function secretIdOf({ path, value }: Reference, refuse: Refuse): string {
  if (!value.startsWith("aws:")) {
    refuse(path, "must be aws:SECRET_ID#field: on AWS, secrets come from Secrets Manager or the vault");
    return value;
  }
  try {
    const { id } = parseAwsReference(value);
    if (id.startsWith("arn:") && !/-[A-Za-z0-9]{6}$/.test(id)) {
      refuse(path, "must hold the secret's name or its full ARN, which ends in a hyphen and six characters");
    }
    return id;
  } catch (error) {
    refuse(path, messageOf(error));
    return value;
  }
}

function vaultKeysFor({ path }: Reference, { vault }: Settings, refuse: Refuse): string[] {
  if (vault?.master_key.type !== "kms") refuse(path, 'can be a vault: secret on AWS only if vault.master_key is "kms"');
  return [vault?.master_key, vault?.previous].flatMap((key) => (key?.type === "kms" ? [key.key_arn] : []));
}

export function secretReaders(
  settings: Settings,
  references: readonly Reference[],
  routing: Routing,
  refuse: Refuse,
): SecretReaders {
  const named = references.filter(({ kind }) => kind === "secret");
  for (const [name, { username, agent }] of Object.entries(settings.credentials)) {
    if (agent)
      refuse(["credentials", name, "agent"], "cannot be used on AWS, where no ssh-agent runs; use private_key");
    if (!secretRef.safeParse(username).success) continue;
    named.push({ kind: "secret", path: ["credentials", name, "username"], value: username });
  }
  const idsOf = (reference: Reference) =>
    reference.value.startsWith("vault:") ? vaultKeysFor(reference, settings, refuse) : [secretIdOf(reference, refuse)];
  const secrets = named.flatMap((reference) => idsOf(reference).map((id) => ({ path: reference.path, id })));
  const under = (...prefix: string[]) =>
    secrets.filter(({ path }) => prefix.every((step, index) => path[index] === step)).map(({ id }) => id);

  const own = Object.entries(settings.profiles).flatMap(([name, profile]) => {
    const login = profile.credential === undefined ? [] : under("credentials", profile.credential);
    const inProfile = under("profiles", name);
    if (login.length + inProfile.length === 0) return [];
    const [platform, ...others] = candidatesFor(name, profile, settings, routing);
    if (others.length > 0) {
      const choices = [platform, ...others].join(", ");
      refuse(["profiles", name, "platform"], `is required, to say which one of ${choices} may read its secrets`);
    }
    return [{ platform, ids: platform === SSM_PLATFORM ? inProfile : [...login, ...inProfile] }];
  });
  const shared = [...under("certificate_authorities"), ...under("dns")];
  const logins = [...under("credentials"), ...under("profiles")];
  for (const { path, id } of settings.aws.api ? secrets : []) {
    if (path[0] === "api" && logins.includes(id))
      refuse(path, "must not share a secret with a device's login, since the API's role can read all of it");
  }
  return {
    api: [...new Set(under("api"))],
    signing: [...new Set(shared)],
    notifier: [...new Set(under("notify"))],
    platform: (name) => [
      ...new Set([...shared, ...own.flatMap(({ platform, ids }) => (platform === name ? ids : []))]),
    ],
  };
}
