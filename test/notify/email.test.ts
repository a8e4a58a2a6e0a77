import { once } from "node:events";
import { simpleParser } from "mailparser";
import { SMTPServer } from "smtp-server";
import { expect, onTestFinished, test } from "vitest";
import { createNotifier, notifierSettings } from "../../lib/notify/registry.js";
import { uninterrupted } from "../../lib/runtime/waiting.js";
import { newCa, newLeaf } from "../x509/pki.js";

const ca = newCa("Mail");
const { key, pem } = newLeaf(["IP:127.0.0.1"], ca);
const base = { type: "email", host: "127.0.0.1", from: "certwheel@example.com", to: ["pki@example.com"] };
const message = "no\r\nBcc: evil@example.com\r\n.\r\nRCPT TO:<evil@example.com>";
const failure = { system_name: "a\r\nX-Evil: 1", status: "failed", days_left: 2, error: { stage: "verify", message } };

async function startSmtp({ busy = 0, ...options } = {}) {
  const [mails, logins] = [[], []];
  const refusal = (responseCode) => Object.assign(new Error("not now"), { responseCode });
  const server = new SMTPServer({
    key,
    cert: pem,
    disableReverseLookup: true,
    allowInsecureAuth: true,
    closeTimeout: 100,
    onAuth({ username, password }, _, done) {
      logins.push(username);
      done(password === "right" ? null : refusal(535), { user: username });
    },
    onMailFrom: (_, __, done) => done(busy-- > 0 ? refusal(451) : null),
    onRcptTo: ({ address }, _, done) => done(address.startsWith("gone") ? refusal(550) : null),
    async onData(stream, { secure, envelope }, done) {
      mails.push({ secure, to: envelope.rcptTo.map(({ address }) => address), mail: await simpleParser(stream) });
      done();
    },
    ...options,
  }).on("error", () => {});
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => new Promise((resolve) => server.close(resolve)));

  async function send(settings = {}, password = "right") {
    const login = { port: server.server.address().port, username: "u", password: "env:P", roots: "ca.pem" };
    const notifier = await createNotifier(notifierSettings.parse({ ...base, ...login, ...settings }), {
      clock: { now: Date.now, sleep: async () => {} },
      secrets: { read: async () => password },
      readFile: async () => Buffer.from(ca.pem),
    });
    await notifier.notify({ id: "run-1", results: [failure] }, uninterrupted());
  }
  return { mails, logins, send };
}

test.each(["starttls", "implicit"])("sends over %s TLS, and keeps a device's words out of the headers", async (tls) => {
  const { mails, send } = await startSmtp({ secure: tls === "implicit", busy: 1 });
  await send({ tls });
  expect(mails).toMatchObject([
    { secure: true, to: base.to, mail: { subject: "CRITICAL: certwheel: 1 asset failed" } },
  ]);
  const [{ mail }] = mails;
  expect([...mail.headers.keys()].filter((name) => /bcc|evil/.test(name))).toEqual([]);
  expect(mail.text).toContain("Cause: no Bcc: evil@example.com . RCPT");
});

test("sends no password to a server without STARTTLS, unless told that it is plain", async () => {
  const { logins, mails, send } = await startSmtp({ disabledCommands: ["STARTTLS"] });
  await expect(send()).rejects.toThrow("STARTTLS");
  expect(logins).toEqual([]);
  await send({ tls: "none" });
  expect(mails).toHaveLength(1);
});

test("fails on an untrusted server, a wrong password and a refused recipient", async () => {
  const { logins, send } = await startSmtp();
  await expect(send({ roots: undefined })).rejects.toThrow("certificate");
  await expect(send({}, "wrong")).rejects.toThrow("535");
  expect(logins).toHaveLength(1);
  await expect(send({ to: [...base.to, "gone@example.com"] })).rejects.toThrow("gone@example.com");
});

test.each([
  ["tls", { host: "smtp.example.com", tls: "none" }],
  ["host", { host: "smtp.example.com:587" }],
  ["from", { from: "a@example.com\r\nBcc: b@example.com" }],
  ["password", { username: "u", password: "hunter2" }],
])("names %s in settings that cannot be used", (name, settings) => {
  expect(notifierSettings.safeParse({ ...base, ...settings }).error?.issues[0].path).toEqual([name]);
});
