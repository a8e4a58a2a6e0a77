import { randomUUID } from "node:crypto";
import { z } from "zod";
import type { TxtValue } from "../../rotation/challenge-dns.js";
import { InputError } from "../../runtime/errors.js";
import type { Services } from "../../runtime/services.js";
import { readSigningKey, signatureHeaders } from "../../runtime/webhook-signature.js";
import { ApiClient, hasStatus } from "../api-client.js";
import { type DnsProvider, ValuesRefused, type Zone } from "../provider.js";
import { clientTrusting } from "../trusting-client.js";
import type { WebhookSettings } from "./webhook.js";

export async function openWebhookZone(zone: Zone, settings: WebhookSettings, services: Services): Promise<DnsProvider> {
  const { url, username, password, signing_secret } = settings;
  const { secrets, clock } = services;
  if ((username === undefined) !== (password === undefined)) {
    throw new InputError(`The webhook of ${zone.name} has only one of username and password.`, {
      fix: "Give both, or neither.",
    });
  }
  const http = await clientTrusting(settings.roots, services);
  const signingKey = async () => signing_secret && readSigningKey(signing_secret, secrets);

  async function post(path: string, { name, value }: TxtValue, signal: AbortSignal): Promise<void> {
    const id = `msg_${randomUUID()}`;
    const api = new ApiClient(services, {
      label: `The webhook of ${zone.name}`,
      baseUrl: url,
      credentialFix: "Check the zone's username, password and signing_secret, and the receiver's log.",
      http,
      async authorize({ body = "" }, secret) {
        const key = await signingKey();
        const login = password && Buffer.from(`${username}:${await secret(password)}`).toString("base64");
        return {
          ...(login && { authorization: `Basic ${login}` }),
          ...(key && signatureHeaders(key, id, body, clock.now())),
        };
      },
    });
    const json = { fqdn: `${name}.`, value };
    await api.call({ method: "POST", path, json, repeatable: true }, z.unknown(), signal).catch((error) => {
      throw hasStatus(error, 400, 422) ? new ValuesRefused(`${name}: ${error.message}`, { fix: error.fix }) : error;
    });
  }

  // One at a time, since a simple receiver reads and rewrites a set, or a zone file, with no lock.
  const each =
    (path: string): DnsProvider["add"] =>
    async (records, signal) => {
      for (const record of records) await post(path, record, signal);
    };
  return {
    add: each("/present"),
    remove: each("/cleanup"),
    async inspect() {
      await Promise.all([signingKey(), password && secrets.read(password)]);
      return `The secrets of ${zone.name}'s webhook can be read. Nothing was sent; \`certwheel dns test\` does that.`;
    },
  };
}
