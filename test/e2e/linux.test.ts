import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { certwheel, hex, scratchFolder, siteOn } from "../lab/cli.js";
import { startLab } from "../lab/lab.js";
import { startSlack } from "../lab/slack.js";

const LONG = `${"a".repeat(60)}.example.com`;
const FLEET = ["rsa", "ec", "apps", "shared", "long"].map((host) => `${host}.example.com`);
const [WEB, OTHER, BARE, CAA, LEAF] = ["web", "other", "bare", "caa", "leaf"].map((host) => `${host}.example.com`);
const MANY = Array.from({ length: 45 }, (_, n) => `n${n}.example.com`);
const dir = scratchFolder();
let lab;
let slack;

beforeAll(async () => {
  const ec = (name, more = {}) => ({ name, key_type: "ec256", ...more });
  lab = await startLab({
    dir,
    hosts: [
      FLEET[0],
      ec(FLEET[1], { key_type: "ec384", subject_alternative_name: ["bücher.example.com", "in.acme.example.net"] }),
      ec(FLEET[2], { subject_alternative_name: ["*.apps.example.com"] }),
      ec(FLEET[3], { subject_alternative_name: MANY }),
      ec(FLEET[4], { common_name: LONG }),
      ...[WEB, OTHER, BARE, CAA, LEAF].map((name) => ec(name)),
    ],
  });
  const undelegated = [BARE, "in.acme.example.net", LONG, ...MANY];
  await lab.bind.update(undelegated.map((name) => `delete _acme-challenge.${name} CNAME`));
  await lab.bind.delegate([LONG, ...MANY], "shared.acme.example.net");
  await lab.bind.update([`add ${CAA} 1 CAA 0 issue ";"`, 'add shared.acme.example.net 1 TXT "not ours"']);
  slack = await startSlack();
  writeFileSync(join(dir, "webhook"), `${slack.webhookUrl}\n`);
  lab.config.notify = [{ type: "slack", webhook_url: `file:${join(dir, "webhook")}` }];
});
afterAll(() => Promise.all([lab?.stop(), slack?.stop()]));
afterEach(async () => {
  slack.messages.length = 0;
  expect(await lab.bind.allTxt()).toEqual([{ name: "shared.acme.example.net", value: "not ours" }]);
});

const fingerprint = async (name) => hex((await lab.served(name)).fingerprint);
const profile = (settings) => (config) => Object.assign(config.profiles.web, settings);

test("rotates a fleet, records what is served, and then has nothing to do", async () => {
  const site = await siteOn(lab, FLEET);
  const orders = lab.pebble.orders();
  expect((await site.run("plan")).stdout).toContain("5 due, 0 not due");
  expect((await site.run("doctor")).code).toBe(0);
  expect(lab.pebble.orders()).toBe(orders);

  const run = await site.run("run", "--json");
  expect(run.json().results.map(({ status, error }) => error ?? status)).toEqual(FLEET.map(() => "rotated"));
  expect(run.code).toBe(0);
  expect(run.stderr).toContain("rsa.example.com: verify\n");

  for (const asset of (await site.run("assets", "list", "--json")).json()) {
    for (const name of [asset.common_name, ...asset.subject_alternative_name]) {
      const served = await lab.served(asset.system_name, name.replace("*", "any"));
      expect(served.authorized, name).toBe(true);
      expect(hex(served.fingerprint)).toBe(asset.certificate.fingerprint);
      expect(asset.certificate_expiration).toBe(served.expiry.toISOString().slice(0, 19));
    }
  }
  const keyOf = async (name) => (await lab.served(name)).certificate.publicKey.asymmetricKeyDetails;
  expect(await keyOf(FLEET[0])).toMatchObject({ modulusLength: 2048 });
  expect(await keyOf(FLEET[1])).toEqual({ namedCurve: "secp384r1" });

  const issued = lab.pebble.issued();
  expect((await site.run("run")).stdout).toBe("0 rotated, 0 failed, 0 deferred, 5 not due.\n");
  expect(lab.pebble.issued()).toBe(issued);
  expect(slack.messages).toEqual([]);

  await site.run("assets", "add", FLEET[0], "--key-type", "ec256");
  expect((await site.run("plan")).stdout).toContain("its key type changed from rsa2048 to ec256");
});

describe("keeps serving the old certificate, then installs the chain that it already has", () => {
  test.each([
    ["the check fails", { check: "echo no such directive >&2; false" }, "activate", "no such directive"],
    ["the reload fails", { reload: "exit 7" }, "activate", "reload"],
    ["the reload changes nothing", { reload: "true", verify_timeout_seconds: 1 }, "verify", "does not serve the new"],
  ])("when %s", async (_, broken, stage, cause) => {
    const site = await siteOn(lab, [WEB], profile(broken));
    const { certPath, keyPath } = lab.nginx.site(WEB);
    const files = () => [certPath, keyPath].map((path) => readFileSync(path, "utf8"));
    const [before, filesBefore, issued] = [await fingerprint(WEB), files(), lab.pebble.issued()];

    const failed = await site.run("run", "--json");
    expect(failed.code).toBe(1);
    expect(failed.json().results).toMatchObject([
      { status: "failed", error: { stage, message: expect.stringContaining(cause) }, rollback: { status: "verified" } },
    ]);
    expect(await fingerprint(WEB)).toBe(before);
    expect(files()).toEqual(filesBefore);
    expect((await site.run("assets", "list", "--json")).json()[0].certificate_expiration).toBe("None");
    expect(slack.messages).toHaveLength(1);
    expect(JSON.stringify(slack.messages)).toContain(cause);

    site.configure();
    expect((await site.run("run")).code).toBe(0);
    expect(await fingerprint(WEB)).not.toBe(before);
    expect(lab.pebble.issued()).toBe(issued + 1);
    const history = (await site.run("history", WEB, "--json")).json();
    expect(history.map(({ status }) => status)).toEqual(["rotated", "failed"]);
  });
});

test("rolls back when the service sends the leaf without its chain", async () => {
  const { certPath, keyPath } = lab.nginx.site(LEAF);
  const layout = { cert_path: `${certPath}.unused`, leaf_path: certPath, key_path: keyPath, verify_timeout_seconds: 1 };
  writeFileSync(layout.cert_path, readFileSync(certPath));
  const site = await siteOn(lab, [LEAF], profile(layout));
  const before = await fingerprint(LEAF);
  const [result] = (await site.run("run", "--json")).json().results;
  expect(result).toMatchObject({ error: { stage: "verify" }, rollback: { status: "verified" } });
  expect(result.error.message).toContain("clients would refuse it");
  expect(await fingerprint(LEAF)).toBe(before);
});

test("finds bad delegation, CAA, routes and addresses before any order, and rotates the rest", async () => {
  const site = await siteOn(lab, [BARE, CAA, OTHER]);
  await site.run("assets", "add", "win.example.com", "--platform", "Windows");
  const elsewhere = ["--platform", "linux", "--profile", "web", "--address", "127.0.0.2:1"];
  await site.run("assets", "add", "far.example.com", "--common-name", WEB, ...elsewhere);
  const orders = lab.pebble.orders();

  const run = await site.run("run", "--json");
  const results = Object.fromEntries(run.json().results.map((result) => [result.system_name, result]));
  const record = `_acme-challenge.${BARE}. CNAME ${BARE}.acme.example.net.`;
  expect(results[BARE].error).toMatchObject({ stage: "preflight", fix: expect.stringContaining(record) });
  expect(results[CAA].error).toMatchObject({ stage: "preflight", message: expect.stringContaining("CAA") });
  expect(results["win.example.com"].error.stage).toBe("route");
  expect(results["far.example.com"].error.message).toBe("The credential web may not be sent to 127.0.0.2.");
  expect(results[OTHER].status).toBe("rotated");
  expect(run.code).toBe(1);
  expect(lab.pebble.orders()).toBe(orders + 1);
  expect(slack.messages).toHaveLength(1);

  expect((await site.run("dns", "cnames", "--missing", BARE, OTHER)).stdout).toBe(`${record} ; missing\n`);
  const doctor = await site.run("doctor", BARE);
  expect(doctor).toMatchObject({ code: 1, stdout: expect.stringContaining(record) });
});

test("installs no chain that does not lead to the configured roots, and orders no second one", async () => {
  const wrongRoots = (config) => (config.certificate_authorities.lets_encrypt.roots = lab.pebble.directoryRootsPath);
  const site = await siteOn(lab, [OTHER], wrongRoots);
  const [before, issued] = [await fingerprint(OTHER), lab.pebble.issued()];
  for (const _ of [1, 2]) expect((await site.run("run", "--json")).json().results[0].error.stage).toBe("issue");
  expect(await fingerprint(OTHER)).toBe(before);
  expect(lab.pebble.issued()).toBe(issued + 1);

  site.configure();
  expect((await site.run("rotate", OTHER, "--fresh")).code).toBe(0);
  expect(lab.pebble.issued()).toBe(issued + 2);
});

test("says so, and exits 1, when the alert cannot be delivered", async () => {
  const site = await siteOn(lab, [BARE], (config) => (config.notify[0].webhook_url = "env:NO_SUCH_WEBHOOK"));
  const { code, stderr } = await site.run("run");
  expect(stderr).toContain("The slack alert was not delivered: The environment variable NO_SUCH_WEBHOOK is not set.");
  expect(code).toBe(1);
});

test("lets one of several processes rotate an asset, on one new account", async () => {
  const site = await siteOn(lab, [OTHER, FLEET[2]]);
  const [issued, accounts] = [lab.pebble.issued(), lab.pebble.accounts()];
  const runs = await Promise.all([1, 2, 3].map(() => site.run("run", "--json")));
  const rotated = runs.flatMap((run) => run.json().results).filter(({ status }) => status === "rotated");
  expect(rotated.map(({ system_name }) => system_name).sort()).toEqual([FLEET[2], OTHER]);
  expect(runs.map(({ code }) => code)).toEqual([0, 0, 0]);
  expect([lab.pebble.issued(), lab.pebble.accounts()]).toEqual([issued + 2, accounts + 1]);
});

describe("Ctrl-C", () => {
  test("finishes a switch that has begun", async () => {
    const begun = join(dir, "reload-begun");
    const site = await siteOn(lab, [OTHER], profile({ reload: `touch ${begun}; sleep 1; ${lab.nginx.reload}` }));
    const { child, done } = site.start("run", "--json");
    await vi.waitUntil(() => existsSync(begun), { timeout: 30_000 });
    child.kill("SIGINT");
    const [result] = (await done).json().results;
    expect(result).toMatchObject({ status: "rotated", fingerprint: await fingerprint(OTHER) });
  });

  test("takes back its TXT values and its unused key while it waits for DNS", async () => {
    const site = await siteOn(lab, [OTHER], (config) => (config.dns.zones[0].propagation_delay_seconds = 100));
    const hostFiles = () => readdirSync(join(dir, "hosts", OTHER), { recursive: true }).sort();
    const [before, files] = [await fingerprint(OTHER), hostFiles()];
    const { child, done } = site.start("run", "--json");
    await vi.waitUntil(async () => (await lab.bind.txt(`${OTHER}.acme.example.net`)).length > 0, { timeout: 30_000 });
    child.kill("SIGINT");
    const { code, json } = await done;
    expect(json().results[0].error).toMatchObject({ stage: "issue", message: "Interrupted by SIGINT." });
    expect(code).toBe(1);
    expect([await fingerprint(OTHER), hostFiles()]).toEqual([before, files]);
  });
});

test("puts no secret and no private key in any output or stored state", async () => {
  const password = "marker-password-5f1e";
  const site = await siteOn(lab, [WEB, OTHER], (config) => {
    config.credentials.web.password = "env:MARKER_PASSWORD";
    // A careless command, so that the secrets do come back from the host.
    const leak = `echo ${password} ${lab.bind.tsig.secret}; cat ${lab.nginx.site(WEB).keyPath}; false`;
    config.profiles.leaky = { ...config.profiles.web, check: leak };
  });
  await site.run("assets", "add", WEB, "--profile", "leaky");
  let seen = "";
  for (const command of [["doctor"], ["run"], ["run", "--json"], ["history", WEB], ["plan"], ["assets", "export"]]) {
    const { stdout, stderr } = await certwheel(["--config", site.path, ...command], {
      env: { MARKER_PASSWORD: password },
    });
    seen += stdout + stderr;
  }
  expect(seen).toContain("[redacted]");
  const state = readdirSync(join(site.dir, "state")).map((file) =>
    readFileSync(join(site.dir, "state", file), "latin1"),
  );
  const everything = [seen, JSON.stringify(slack.messages), ...state].join("\n");

  const keyFiles = readdirSync(join(dir, "hosts"), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
  const keys = [...keyFiles, lab.sshd.privateKeyPath]
    .map((path) => readFileSync(path, "utf8"))
    .filter((text) => text.includes("PRIVATE KEY"));
  expect(keys.length).toBeGreaterThan(3);
  const keyLines = keys.map((pem) => pem.trim().split("\n").at(-3));
  for (const secret of [password, lab.bind.tsig.secret, new URL(slack.webhookUrl).pathname, ...keyLines]) {
    expect(everything.includes(secret), secret).toBe(false);
  }
});
