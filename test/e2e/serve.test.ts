import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { checkReply } from "../api/harness.js";
import { certwheel, hex, scratchFolder, startCli } from "../lab/cli.js";
import { startLab } from "../lab/lab.js";
import { writeSelfSigned } from "../lab/self-signed.js";
import { startSlack } from "../lab/slack.js";
import { served } from "../lab/tls-client.js";

const WEB = "web.example.com";
const password = "a long walk by the sea 7";
const dir = scratchFolder();
const children = [];
const soon = (look) => vi.waitFor(look, { timeout: 30_000, interval: 20 });
let lab;
let slack;

beforeAll(async () => {
  [lab, slack] = await Promise.all([startLab({ dir, hosts: [{ name: WEB, key_type: "ec256" }] }), startSlack()]);
  writeFileSync(join(dir, "webhook"), slack.webhookUrl);
  const notify = [{ type: "slack", webhook_url: "file:webhook" }];
  writeFileSync(lab.configPath, JSON.stringify({ ...lab.config, notify, api: { limits: { caller_per_minute: 1e6 } } }));
});
afterAll(async () => {
  for (const child of children) child.kill("SIGKILL");
  await Promise.all([lab?.stop(), slack?.stop()]);
});

async function serve(...flags) {
  const server = startCli(["serve", "--port", "0", "--config", lab.configPath, ...flags]);
  children.push(server.child);
  await soon(() =>
    expect(server.seen.stdout, server.seen.stderr).toMatch(/^Listening on https?:\/\/127\.0\.0\.1:\d+\n/),
  );
  return { ...server, url: server.seen.stdout.trim().split(" ").at(-1) };
}

test("signs in, adds an asset, rotates it across a restart, checks it and revokes it", async () => {
  const user = ["users", "add", "alice", "--role", "ADMIN", "--password-stdin", "--config", lab.configPath];
  expect((await certwheel(user, { input: password })).code).toBe(0);
  let server = await serve();
  const headers = { "content-type": "application/json" };
  async function call(method, path, body?) {
    const response = await fetch(server.url + path, { method, headers, body: JSON.stringify(body) });
    const reply = { status: response.status, headers: response.headers, text: await response.text() };
    checkReply(method, path, reply);
    return { ...reply, body: reply.headers.get("content-type")?.includes("json") && JSON.parse(reply.text) };
  }
  const follow = (reply, wanted = (job) => job.finished_at) =>
    soon(async () => {
      const { body } = await call("GET", reply.headers.get("location"));
      expect(wanted(body), JSON.stringify(body)).toBeTruthy();
      return body;
    });
  const fingerprint = async () => hex((await lab.served(WEB)).fingerprint);

  headers.authorization = (await call("POST", "/user/v1/authenticate", { username: "alice", password })).body.token;
  expect((await call("POST", "/api/v1/assets", lab.assets[0])).status).toBe(201);
  expect((await call("GET", "/api/v1/delegations")).body).toMatchObject([{ status: "delegated" }]);
  const rotation = await call("POST", `/api/v1/certificate/rotate/${WEB}`);
  expect(rotation.status).toBe(204);
  await follow(rotation, (job) => job.stage ?? job.finished_at);
  server.child.kill("SIGTERM");
  expect((await server.done).code).toBe(0);
  server = await serve();
  const first = await follow(rotation);
  expect(first).toMatchObject({ status: "succeeded", outcome: { fingerprint: await fingerprint() } });
  expect((await lab.served(WEB)).authorized).toBe(true);
  expect(lab.pebble.issued()).toBe(1);
  expect((await call("GET", `/api/v1/assets/${WEB}/certificate`)).text).toContain("BEGIN CERTIFICATE");

  for (const [type, result] of [
    ["check", { system_name: WEB, status: "ok" }],
    ["doctor", { subject: WEB }],
  ]) {
    const { id, status } = await follow(await call("POST", `/api/v1/${type}`));
    expect(status).toBe("succeeded");
    expect((await call("GET", `/api/v1/jobs/${id}/results`)).body).toContainEqual(expect.objectContaining(result));
  }

  const revoke = `/api/v1/certificate/revoke/${WEB}`;
  const at = new Date(Date.now() + 3_600_000).toISOString();
  expect((await call("POST", revoke, { at })).body.status).toBe("scheduled");
  expect((await call("DELETE", revoke)).body).toMatchObject([{ at }]);
  await call("POST", revoke, { dry_run: true });
  expect((await call("DELETE", revoke)).status).toBe(404);
  expect((await follow(await call("POST", revoke, { replace: true }))).status).toBe("succeeded");
  expect(await fingerprint()).not.toBe(first.outcome.fingerprint);
  expect((await call("POST", revoke, { fingerprint: first.outcome.fingerprint })).status).toBe(409);
  expect((await call("DELETE", revoke)).status).toBe(404);
  expect((await follow(await call("POST", revoke, { reason: "superseded" }))).status).toBe("succeeded");
  const history = (await call("GET", `/api/v1/assets/${WEB}/history?limit=2`)).body;
  expect(history.map(({ revocation }) => revocation.status)).toEqual(["revoked", "revoked"]);

  await call("PUT", "/api/v1/assets", { system_name: WEB, profile: "absent" });
  const failed = await follow(await call("POST", `/api/v1/certificate/rotate/${WEB}`));
  expect(failed).toMatchObject({ status: "failed", outcome: { error: { stage: "route" } } });
  expect(JSON.stringify(slack.messages.at(-1))).toContain("absent");
});

test("serves TLS, takes a new pair on SIGHUP, and keeps it when the next is no good", async () => {
  const files = { certPath: join(dir, "api.pem"), keyPath: join(dir, "api.key") };
  await writeSelfSigned("first.example.com", files);
  const server = await serve("--tls-cert", files.certPath, "--tls-key", files.keyPath);
  const names = async () => (await served(new URL(server.url).host, "localhost")).names;
  const reload = async (said) => {
    server.child.kill("SIGHUP");
    await soon(() => expect(server.seen.stderr).toContain(said));
  };
  expect(await names()).toEqual(["first.example.com"]);
  await writeSelfSigned("second.example.com", files);
  await reload("was read again");
  writeFileSync(files.keyPath, "");
  await reload("The old TLS certificate stays");
  expect(await names()).toEqual(["second.example.com"]);

  const second = await certwheel(["serve", "--port", new URL(server.url).port, "--config", lab.configPath]);
  expect([second.code, second.stderr]).toEqual([2, expect.stringContaining("the port is in use")]);
});
