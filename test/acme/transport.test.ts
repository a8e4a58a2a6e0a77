import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { afterAll, expect, it, onTestFinished } from "vitest";
import { createAuthority } from "../../lib/acme/authority.js";
import { authoritySettings, directoryOf } from "../../lib/acme/settings.js";
import { InputError } from "../../lib/runtime/errors.js";
import { NetworkError } from "../../lib/runtime/http.js";
import { newLeaf } from "../x509/pki.js";
import { authorityFor, signal, skippingClock } from "./client.js";

const tls = newLeaf(["IP:127.0.0.1"]);
const dir = mkdtempSync(join(tmpdir(), "certwheel-acme-"));
const directoryRootsPath = join(dir, "tls.pem");
writeFileSync(directoryRootsPath, tls.pem);
afterAll(() => rmSync(dir, { recursive: true }));

const names = ["a.example.com"];
const problem = (kind: string, more = {}) => JSON.stringify({ type: `urn:ietf:params:acme:error:${kind}`, ...more });

/** A CA that makes accounts, and leaves each new order to `onOrder`. */
async function troubledCa(onOrder) {
  const nonces: string[] = [];
  let issued = 0;
  const server = createServer({ key: tls.key, cert: tls.pem }, async (request, response) => {
    response.setHeader("replay-nonce", `nonce${issued++}`);
    if (request.url !== "/order") {
      const urls = { newNonce: `${origin}/nonce`, newAccount: `${origin}/account`, newOrder: `${origin}/order` };
      response.setHeader("location", `${origin}/account/1`);
      response.end(JSON.stringify({ ...urls, meta: { caaIdentities: ["ca.example"] } }));
      return;
    }
    nonces.push(JSON.parse(Buffer.from((await json(request)).protected, "base64url").toString()).nonce);
    onOrder(response, nonces.length);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const origin = `https://127.0.0.1:${server.address().port}`;
  onTestFinished(() => {
    server.close().closeAllConnections();
  });
  return { directory: `${origin}/dir`, directoryRootsPath, nonces };
}

it("retries a busy CA a few times, signing anew and waiting as asked", async () => {
  const ca = await troubledCa((response, count) => {
    if (count === 1) response.writeHead(429, { "retry-after": "7" }).end(problem("rateLimited"));
    else if (count === 2) response.destroy();
    else response.writeHead(502).end("<h1>Bad\n\x1b[2Jgateway</h1>");
  });
  const clock = skippingClock();
  await expect(authorityFor(ca, {}, { clock }).order(names, signal)).rejects.toThrow("Bad [2Jgateway</h1> (HTTP 502)");
  expect([ca.nonces.length, new Set(ca.nonces).size]).toEqual([5, 5]);
  expect(clock.waits[0] / 1000).toBeCloseTo(7, 0);
});

it("gives up on a directory that never answers after two tries", async () => {
  const clock = skippingClock();
  let tries = 0;
  const intercept = async ({ url, timeoutMs }) => {
    tries++;
    await clock.sleep(timeoutMs);
    throw new NetworkError(url, new Error("no answer"));
  };
  const authority = authorityFor({ directory: "https://127.0.0.1:1/dir" }, {}, { clock, intercept });
  await expect(authority.inspect(signal)).rejects.toThrow("no answer");
  expect(tries).toBe(2);
});

it("reports a rate limit of hours at once, with its time and subproblems", async () => {
  const retryAfter = new Date(Math.floor(Date.now() / 1000 + 7200) * 1000);
  const subproblems = [{ detail: "50 this week", identifier: { type: "dns", value: "a.example.com" } }];
  const ca = await troubledCa((response) =>
    response
      .writeHead(429, { "retry-after": retryAfter.toUTCString() })
      .end(problem("rateLimited", { detail: "too many certificates", subproblems })),
  );
  const error = await authorityFor(ca)
    .order(names, signal)
    .catch((error) => error);
  expect(error).toMatchObject({ status: 429, detail: "too many certificates", subproblems, retryAfter });
  expect(error.message).toBe(
    `the CA refused the order: too many certificates (urn:ietf:params:acme:error:rateLimited, HTTP 429, retry after ${retryAfter.toISOString()}); a.example.com: 50 this week`,
  );
  expect(ca.nonces).toHaveLength(1);
});

it.each([
  ["badNonce", 50],
  ["accountDoesNotExist", 2],
  ["malformed", 1],
])("stops at a CA that always answers %s", async (kind, tries) => {
  const ca = await troubledCa((response) => response.writeHead(400).end(problem(kind)));
  await expect(authorityFor(ca).order(names, signal)).rejects.toThrow(kind);
  expect(ca.nonces).toHaveLength(tries);
});

it("leaves a stalled CA at the time limit, or when told to", async () => {
  const stop = new AbortController();
  const stalled = await troubledCa(() => {});
  await expect(authorityFor(stalled, { timeout_seconds: 0.5 }).order(names, signal)).rejects.toThrow(
    "no answer within",
  );
  const interrupted = await troubledCa(() => stop.abort(new Error("interrupted")));
  await expect(authorityFor(interrupted).order(names, stop.signal)).rejects.toThrow("interrupted");
});

it("takes CAA identities from the directory", async () => {
  expect((await authorityFor(await troubledCa(() => {})).inspect(signal)).caaIdentities).toEqual(["ca.example"]);
});

it("knows the directories of well-known names, and wants an https one for any other", () => {
  const settings = authoritySettings.parse({});
  expect(directoryOf("lets_encrypt", settings)).toBe("https://acme-v02.api.letsencrypt.org/directory");
  expect(directoryOf("lets_encrypt", { directory: "https://ca.example/dir" })).toBe("https://ca.example/dir");
  expect(() => createAuthority("constructor", settings, {})).toThrow(InputError);
  expect(authoritySettings.safeParse({ directory: "http://ca.example/dir" }).success).toBe(false);
});
