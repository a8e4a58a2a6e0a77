import type { Route53ClientConfig } from "@aws-sdk/client-route-53";
import { explainAws, isThrottling, isTransient } from "../../../runtime/aws-call.js";
import { CertwheelError, InputError } from "../../../runtime/errors.js";
import type { Secrets } from "../../../runtime/services.js";
import { mismatchIn, type Route53Settings } from "./provider.js";

export function regionOf({ region }: Route53Settings): string {
  return region ?? (process.env.AWS_REGION || "us-east-1");
}

function keysOf({ access_key_id, secret_access_key, session_token }: Route53Settings, secrets: Secrets) {
  if (!access_key_id || !secret_access_key) return undefined;
  return async () => ({
    accessKeyId: await secrets.read(access_key_id),
    secretAccessKey: await secrets.read(secret_access_key),
    ...(session_token && { sessionToken: await secrets.read(session_token) }),
    // The SDK keeps credentials until they expire, and a secret of the vault can change at any time.
    expiration: new Date(0),
  });
}

/** What signs a zone's calls. `undefined` leaves it to the SDK's default chain. */
export async function credentialsFor(
  zoneName: string,
  settings: Route53Settings,
  secrets: Secrets,
): Promise<Route53ClientConfig["credentials"]> {
  const mismatch = mismatchIn(settings);
  if (mismatch) {
    throw new InputError(`Route 53 zone ${zoneName}: ${mismatch.key} ${mismatch.message}.`, {
      fix: `Set ${mismatch.key} in the zone's entry of dns.zones.`,
    });
  }
  const keys = keysOf(settings, secrets);
  const { role_arn, external_id, sts_endpoint } = settings;
  if (!role_arn) return keys;

  const { fromTemporaryCredentials } = await import("./assume-role.js");
  const role = {
    params: { RoleArn: role_arn, RoleSessionName: "certwheel", ...(external_id && { ExternalId: external_id }) },
    ...(keys && { masterCredentials: keys }),
    clientConfig: { region: regionOf(settings), maxAttempts: 1, ...(sts_endpoint && { endpoint: sts_endpoint }) },
  };
  return async (...asked: Parameters<ReturnType<typeof fromTemporaryCredentials>>) => {
    try {
      // Made anew each time, since it keeps the keys that it first read, expired or not.
      const session = await fromTemporaryCredentials(role)(...asked);
      secrets.protect(session.secretAccessKey);
      if (session.sessionToken) secrets.protect(session.sessionToken);
      return session;
    } catch (error) {
      if (error instanceof CertwheelError) throw error;
      const allow = `sts:AssumeRole on ${role_arn}, and check the role's trust policy against external_id`;
      const { message, fix } = explainAws(error, `Route 53 zone ${zoneName}: ${role_arn} cannot be assumed`, allow);
      const passing = isThrottling(error) || isTransient(error);
      throw new (passing ? StsUnavailable : CertwheelError)(message, { fix });
    }
  };
}

/** Worth another try. */
export class StsUnavailable extends CertwheelError {}
