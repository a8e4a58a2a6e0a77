import { matchesHost } from "../config/hosts.js";
import type { CredentialSettings } from "../config/schema.js";
import type { Credential } from "../rotation/device.js";
import { CertwheelError } from "../runtime/errors.js";
import { secretRef } from "../runtime/settings.js";
import type { SecretReader } from "../secrets/secrets.js";

export function checkDestination(name: string, { hosts }: CredentialSettings, host: string): void {
  if (hosts.some((rule) => matchesHost(rule, host))) return;
  throw new CertwheelError(`The credential ${name} may not be sent to ${host}.`, {
    fix: `If that address is right, add it to credentials.${name}.hosts. A name is matched as a name, not by what it resolves to.`,
  });
}

export async function readCredential(
  name: string,
  settings: CredentialSettings,
  secrets: SecretReader,
  environment: NodeJS.ProcessEnv,
): Promise<Credential> {
  const read = (reference: string | undefined) => (reference === undefined ? undefined : secrets.read(reference));
  const { username } = settings;
  const agent = settings.agent === true ? environment.SSH_AUTH_SOCK : settings.agent || undefined;
  if (settings.agent && !agent) {
    throw new CertwheelError(`The credential ${name} uses an ssh-agent, but SSH_AUTH_SOCK is not set.`, {
      fix: `Start an agent, or set credentials.${name}.agent to the path of its socket.`,
    });
  }
  return {
    name,
    username: secretRef.safeParse(username).success ? await secrets.readPlain(username) : username,
    password: await read(settings.password),
    privateKey: await read(settings.private_key),
    passphrase: await read(settings.passphrase),
    agent,
  };
}
