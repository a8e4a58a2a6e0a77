import { createPrivateKey } from "node:crypto";
import type { AccountKeys } from "../../rotation/accounts.js";
import { type Clock, MINUTE } from "../../runtime/clock.js";
import { CertwheelError, DeadlineError } from "../../runtime/errors.js";
import { pollUntil, uninterrupted } from "../../runtime/waiting.js";
import { accountSecretName } from "../names.js";
import type { SecretsApi } from "./api.js";

/** Every writer asks for this one version, and a version cannot be changed: so the first key is the only one. */
const VERSION = "certwheel-acme-account-key-version-1";

/** Keeps each CA's account key in a secret that the deployment's stack has created. */
export function keysInSecrets(deployment: string, open: () => Promise<SecretsApi>, clock: Clock): AccountKeys {
  const known = new Map<string, string>();
  const reading = new Map<string, Promise<string | undefined>>();

  async function read(id: string): Promise<string | undefined> {
    const api = await open();
    // The current version may be CloudFormation's placeholder, or not yet show the key that has been written.
    const key = keyIn(id, await api.value(id)) ?? keyIn(id, await api.value(id, VERSION));
    if (key !== undefined) known.set(id, key);
    if (key !== undefined || (await api.exists(id))) return key;
    throw new CertwheelError(`The secret ${id}, for the ACME account key, is not in ${await api.regionOf(id)}.`, {
      fix: "Deploy the stack with this config: it creates a secret for each CA.",
    });
  }

  /** Every asset's preflight asks, so callers share a key that is known and a read that is under way. */
  async function find(id: string): Promise<string | undefined> {
    if (known.has(id)) return known.get(id);
    const shared = reading.get(id) ?? read(id).finally(() => reading.delete(id));
    reading.set(id, shared);
    return shared;
  }

  return {
    get: (directory) => find(accountSecretName(deployment, directory)),
    async create(directory, key) {
      const id = accountSecretName(deployment, directory);
      const existing = await find(id);
      if (existing !== undefined) return existing;
      if (await (await open()).addVersion(id, VERSION, key)) {
        known.set(id, key);
        return key;
      }
      return pollUntil(() => find(id), {
        clock,
        signal: uninterrupted(),
        timeoutMs: MINUTE,
        firstIntervalMs: 200,
        timedOut: () =>
          new DeadlineError(`The secret ${id} has been given an ACME account key, which still cannot be read.`, {
            fix: "Run again.",
          }),
      });
    },
  };
}

/** A placeholder may be replaced. Something that was meant to be a key may not. */
function keyIn(id: string, text: string | undefined): string | undefined {
  if (!text?.includes("-----BEGIN ")) return undefined;
  try {
    createPrivateKey({ key: text, passphrase: "" });
    return text;
  } catch {
    throw new CertwheelError(`The secret ${id} holds PEM that is not a usable private key.`, {
      fix: "Restore its previous version. To use a key of your own, set account_key of the CA.",
    });
  }
}
