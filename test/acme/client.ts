import { readFile } from "node:fs/promises";
import { onTestFinished } from "vitest";
import { createAuthority } from "../../lib/acme/authority.js";
import { authoritySettings } from "../../lib/acme/settings.js";
import { withoutWildcard } from "../../lib/inventory/names.js";
import type { Account, Order } from "../../lib/rotation/authority.js";
import { systemClock } from "../../lib/runtime/clock.js";
import { createHttpClient, type HttpRequest, type HttpResponse } from "../../lib/runtime/http.js";
import { Semaphore } from "../../lib/runtime/semaphore.js";
import { uninterrupted } from "../../lib/runtime/waiting.js";
import type { Bind } from "../lab/bind.js";

export const signal = uninterrupted();

export function memoryAccounts() {
  const stored = new Map<string, Account>();
  const lock = new Semaphore(1);
  return {
    stored,
    find: async (directory) => stored.get(directory),
    ensure: (directory, { newKey, register }) =>
      lock.run(async () => {
        if (!stored.has(directory)) stored.set(directory, { key: await newKey() });
        const { key, url = await register(key) } = stored.get(directory);
        return stored.set(directory, { key, url }).get(directory);
      }),
    async forget(directory, url) {
      if (stored.get(directory)?.url === url) stored.set(directory, { key: stored.get(directory).key });
    },
  };
}

/** Stands between the adapter and the network. `send` passes the request on. */
export type Intercept = (request: HttpRequest, send: () => Promise<HttpResponse>) => Promise<HttpResponse>;

/** A clock that jumps over each sleep, leaving a real server a moment to work. */
export function skippingClock() {
  const waits: number[] = [];
  return {
    waits,
    now: () => Date.now() + waits.reduce((sum, ms) => sum + ms, 0),
    async sleep(ms: number) {
      waits.push(ms);
      await systemClock.sleep(5);
    },
  };
}

export function authorityFor(ca, settings = {}, options = {}) {
  const { accounts = memoryAccounts(), clock = systemClock, secrets = {}, intercept = (_, send) => send() } = options;
  const defaults = { directory: ca.directory, directory_roots: ca.directoryRootsPath, roots: ca.rootsPath };
  return createAuthority("test", authoritySettings.parse({ ...defaults, accept_terms: true, ...settings }), {
    accounts,
    clock,
    readFile,
    secrets: { read: async (reference) => secrets[reference] },
    http(trust) {
      const client = createHttpClient(trust);
      onTestFinished(() => client.close());
      return { send: (request) => intercept(request, () => client.send(request)) };
    },
  });
}

/** Publishes and validates every challenge of the order, and returns them. */
export async function prove(bind: Bind, order: Order) {
  const challenges = await order.challenges(signal);
  await bind.update(
    challenges.map(({ name, value }) => `add _acme-challenge.${withoutWildcard(name)} 1 TXT "${value}"`),
  );
  await Promise.all(challenges.map((challenge) => challenge.validate(signal)));
  return challenges;
}

export function reply(status: number, body: unknown, headers = {}): HttpResponse {
  return { status, headers, body: Buffer.from(typeof body === "string" ? body : JSON.stringify(body)) };
}

/** The response with its JSON changed. */
export function edited(response: HttpResponse, edit: (json) => object, headers = {}): HttpResponse {
  if (response.status >= 300 || response.body[0] !== 0x7b) return response;
  return reply(response.status, edit(JSON.parse(response.body.toString())), { ...response.headers, ...headers });
}
