import type { Accounts, CertificateAuthority } from "../rotation/authority.js";
import { CertwheelError, InputError, messageOf } from "../runtime/errors.js";
import { once } from "../runtime/memo.js";
import type { Services } from "../runtime/services.js";
import { parseRoots } from "../x509/chain.js";
import { AcmeAccount } from "./account.js";
import { AcmeOrder } from "./order.js";
import { plain } from "./problem.js";
import { askRenewalInfo } from "./renewal-info.js";
import type { Directory } from "./resources.js";
import { revokeCertificate } from "./revocation.js";
import { type AuthoritySettings, directoryOf, isStaging, WELL_KNOWN_AUTHORITIES } from "./settings.js";
import { Transport } from "./transport.js";

/** Contacts nothing, and reads no file or secret, until it is used. */
export function createAuthority(
  name: string,
  settings: AuthoritySettings,
  services: Services & { readonly accounts: Accounts },
): CertificateAuthority {
  const directoryUrl = directoryOf(name, settings);
  if (!directoryUrl) {
    throw new InputError(`certificate authority "${name}" has no directory`, {
      fix: `Set its "directory", or name it one of: ${[...WELL_KNOWN_AUTHORITIES.keys()].join(", ")}.`,
    });
  }
  const readRoots = async (key: "roots" | "directory_roots") => {
    const path = settings[key];
    if (path === undefined) return undefined;
    const file = await services.readFile(path).catch((cause) => {
      const fix = `Put the roots there as PEM, or correct certificate_authorities.${name}.${key}.`;
      throw new InputError(messageOf(cause), { cause, fix });
    });
    return parseRoots(file, path);
  };
  const roots = once(() => readRoots("roots"));
  const http = once(async () => {
    const trusted = await readRoots("directory_roots");
    return services.http(trusted && { roots: trusted });
  });
  const transport = new Transport(directoryUrl, settings, http, services.clock);
  const account = new AcmeAccount(transport, settings, services);

  /** Whatever would only show once a certificate has been spent on it is checked first. */
  async function checkedDirectory(signal: AbortSignal): Promise<Directory> {
    await roots();
    const directory = await transport.directory(signal);
    checkProfile(settings.acme_profile, directory);
    return directory;
  }

  return {
    name,
    async roots(issued) {
      // No trust store has a staging root, and no client will ever rely on one: the chain need only be whole.
      const top = isStaging(directoryUrl) ? issued?.certificates.slice(1).at(-1) : undefined;
      return (await roots()) ?? (top && [top.toString()]);
    },
    async inspect(signal) {
      const directory = await checkedDirectory(signal);
      const caaIdentities = settings.caa_identities ?? caaIdentitiesOf(directory, directoryUrl);
      return { caaIdentities, accountUrl: await account.inspect(signal) };
    },
    async order(names, signal, replaces) {
      await checkedDirectory(signal);
      return AcmeOrder.place(account, settings, names, signal, replaces);
    },
    offersRenewalInfo: async (signal) => (await transport.directory(signal)).renewalInfo !== undefined,
    renewalInfo: (issued, signal) => askRenewalInfo(transport, issued, signal),
    revoke: (issued, reason, signal) => revokeCertificate(account, issued, reason, signal),
    resume: (url, signal) => AcmeOrder.resume(account, settings, url, signal),
  };
}

function checkProfile(profile: string | undefined, { meta }: Directory): void {
  const offered = Object.keys(meta?.profiles ?? {});
  if (profile === undefined || offered.includes(profile)) return;
  throw new CertwheelError(`the CA has no profile "${profile}"`, {
    fix:
      offered.length > 0
        ? `Set "acme_profile" to one of: ${plain(offered.sort().join(", "))}.`
        : `Remove "acme_profile": this CA offers none.`,
  });
}

function caaIdentitiesOf({ meta }: Directory, url: string): readonly string[] {
  if (meta?.caaIdentities?.length) return meta.caaIdentities;
  return [...WELL_KNOWN_AUTHORITIES.values()].find(({ directory }) => directory === url)?.caaIdentities ?? [];
}
