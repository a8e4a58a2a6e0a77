import { MINUTE } from "../../runtime/clock.js";
import { CertwheelError, InputError, messageOf } from "../../runtime/errors.js";
import { memoize } from "../../runtime/memo.js";
import type { Services } from "../../runtime/services.js";
import { abortable } from "../../runtime/waiting.js";
import { parseRoots } from "../../x509/chain.js";
import { loadPeer } from "../optional-peer.js";
import type { AzureSettings } from "./azure.js";

function applicationOf(zoneName: string, { tenant_id, client_id, client_secret }: AzureSettings) {
  if (tenant_id && client_id && client_secret) return { tenant_id, client_id, client_secret };
  if (!tenant_id && !client_secret) return undefined;
  throw new InputError(`Azure DNS zone ${zoneName}: tenant_id, client_id and client_secret go together.`, {
    fix: "Set all three, or leave out tenant_id and client_secret to use a managed identity.",
  });
}

/** Gives the headers of a request. Azure's library makes, keeps and renews the token. */
export async function azureSignIn(zoneName: string, settings: AzureSettings, { secrets, readFile }: Services) {
  const application = applicationOf(zoneName, settings);
  const identity = await loadPeer("@azure/identity", "azure", () => import("@azure/identity"));
  const scope = `${new URL(settings.api_url).origin}/.default`;

  const credentialWith = memoize(async (secret: string | undefined) => {
    const { client_id, authority_url, authority_roots: roots } = settings;
    if (!application || secret === undefined)
      return new identity.ManagedIdentityCredential(client_id ? { clientId: client_id } : {});
    return new identity.ClientSecretCredential(application.tenant_id, application.client_id, secret, {
      authorityHost: authority_url,
      // Discovery would ask the public cloud to vouch for an authority that the config has already named.
      disableInstanceDiscovery: true,
      ...(roots && { tlsOptions: { ca: parseRoots(await readFile(roots), roots) } }),
    });
  });

  return async (signal: AbortSignal): Promise<Record<string, string>> => {
    const limited = AbortSignal.any([signal, AbortSignal.timeout(MINUTE)]);
    try {
      const credential = await credentialWith(application && (await secrets.read(application.client_secret)));
      const { token } = await abortable(credential.getToken(scope, { abortSignal: limited }), limited);
      secrets.protect(token);
      return { authorization: `Bearer ${token}` };
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof CertwheelError) throw error;
      // No cause: the library's error may carry the whole request.
      const said = messageOf(error).replace(/\s+/g, " ").slice(0, 300);
      throw new CertwheelError(`Azure DNS zone ${zoneName}: cannot sign in: ${said}`, {
        fix: application
          ? "Check tenant_id, client_id and client_secret (the secret's value, not its id), and that authority_url can be reached."
          : "Give this machine a managed identity, or set tenant_id, client_id and client_secret.",
      });
    }
  };
}
