import { expect, it } from "vitest";
import { StagedKeyLost } from "../../../lib/rotation/device.js";
import { LoginGuard, PasswordRejected } from "../../../lib/rotation/login-guard.js";
import { DAY, systemClock } from "../../../lib/runtime/clock.js";
import { uninterrupted } from "../../../lib/runtime/waiting.js";
import { readCsr } from "../../../lib/x509/csr.js";
import { subjectFor } from "../../../lib/x509/subject.js";
import { OTHER_WAY, Refusal } from "../../lab/lighthouse/https-service.js";
import { inspect, newStaging, rotate, stage } from "../staging.js";
import { lighthouseBench, NAME } from "./bench.js";

const bench = lighthouseBench();
const fresh = () => newStaging([NAME], "rsa2048");
const imports = ({ requests }) => requests.filter(({ body }) => body.includes("BEGIN CERTIFICATE"));
const logins = ({ requests }) => requests.filter(({ method }) => method === "POST");
const expectServed = (simulator, fingerprint) =>
  expect.poll(() => bench.served(simulator), { timeout: 10_000 }).toMatchObject({ fingerprint, authorized: true });

async function begin(options = {}, opening = {}) {
  const simulator = await bench.start(options);
  return { simulator, device: await bench.open(simulator, opening) };
}

it.each([
  { names: [NAME, "www.example.com"], problem: /only the common name in a CSR, not www.example.com/ },
  { names: [`${"a".repeat(60)}.example.com`], problem: /no name fits/ },
  { keyType: "ec256", problem: /only RSA keys/ },
  { asset: { binding: "web" }, problem: /no binding/ },
])(
  "defect 10: refuses before any order on 21.x: $problem",
  async ({ names = [NAME], keyType = "rsa2048", asset, problem }) => {
    const { simulator, device } = await begin({ version: "21.Q2.0" }, { asset });
    const findings = await device.inspect(subjectFor(names, keyType), uninterrupted());
    expect(findings.filter(({ status }) => status === "fail")).toMatchObject([
      { message: expect.stringMatching(problem) },
    ]);
    expect(simulator.service.pending).toBeUndefined();
  },
);

it.each([false, true])(
  "defect 9: 21.x asks for the common name (copied into the SANs: %s)",
  async (copiesCommonNameToSans) => {
    const { simulator, device } = await begin({ version: "21.Q2.0", switches: { copiesCommonNameToSans } });
    expect((await inspect(device, "rsa2048")).filter(({ status }) => status !== "ok")).toEqual([]);
    expect((await readCsr(await device.createRequest(fresh()))).names).toEqual([NAME]);
    if (copiesCommonNameToSans)
      await expectServed(simulator, (await rotate(device, bench.ca, [NAME], "rsa2048")).fingerprint);
  },
);

it.each([NAME, "not a host name"])("neither imports over nor cancels another's CSR for %s", async (common_name) => {
  const { simulator, device } = await begin({ switches: { importChecksKey: false } });
  const { staging, chain } = await stage(device, bench.ca, [NAME], "rsa2048");
  await simulator.service.generate({ common_name, key_length: 2048 });
  const theirs = simulator.service.pending;
  expect(await inspect(device, "rsa2048")).toContainEqual(
    expect.objectContaining({ check: "pending CSR", status: "warn" }),
  );
  await expect(device.install(staging, chain)).rejects.toThrow(StagedKeyLost);
  await expect(device.activate(staging)).rejects.toThrow(StagedKeyLost);
  await device.discard(staging);
  expect(simulator.service.pending).toBe(theirs);
  expect(imports(simulator)).toEqual([]);
});

it("does not import a certificate that has expired since it was checked", async () => {
  const { simulator, device } = await begin();
  const { staging } = await stage(device, bench.ca, [NAME], "rsa2048");
  const later = await bench.open(simulator, {
    services: { clock: { ...systemClock, now: () => Date.now() + 40 * DAY } },
  });
  await expect(later.activate(staging)).rejects.toThrow(/has expired/);
  expect(imports(simulator)).toEqual([]);
});

it("defect 17: keeps the token on the configured origin, whatever the link names", async () => {
  const [{ simulator, device }, elsewhere] = [await begin(), await bench.start()];
  simulator.faults.linkOrigin = `https://${elsewhere.address}`;
  expect(await device.createRequest(fresh())).toBe(simulator.service.pending.csr);
  expect(elsewhere.requests).toEqual([]);
});

it("defects 16, 17: renews a lapsed token, polls through a restart, imports once and logs out", async () => {
  const { simulator, device } = await begin({ switches: OTHER_WAY, restartMs: 150 });
  const { staging, fingerprint } = await stage(device, bench.ca, [NAME], "rsa2048");
  simulator.tokens.clear();
  simulator.faults.badGateways = 2;
  await device.activate(staging);
  await expectServed(simulator, fingerprint);
  await device.close();
  expect(imports(simulator)).toHaveLength(1);
  expect(simulator.tokens.size).toBe(0);
});

it("defect 25: gives up on a web server that stays away", async () => {
  const { device } = await begin(
    { switches: OTHER_WAY, restartMs: 60_000 },
    { settings: { restart_timeout_seconds: 0.2 } },
  );
  await expect(rotate(device, bench.ca, [NAME], "rsa2048")).rejects.toThrow(/^https:\/\/127\.0\.0\.1:\d+: /);
});

it("defect 25: shows the device's refusal, and takes the same chain afterwards", async () => {
  const { simulator, device } = await begin();
  const picky = await bench.open(simulator, { settings: { subject: { email: "nobody" } } });
  await expect(picky.createRequest(fresh())).rejects.toThrow(/expected format. \(root-1-services_https_csr_email\)/);
  const { staging, fingerprint } = await stage(device, bench.ca, [NAME], "rsa2048");
  simulator.faults.before = ({ method }) => {
    if (method === "PUT") throw new Refusal(500, [{ type: 1, code: 33, text: "Push command failed" }]);
  };
  await expect(device.activate(staging)).rejects.toThrow(/import the certificate: HTTP 500 Push command failed/);
  simulator.faults.before = undefined;
  await device.activate(staging);
  await expectServed(simulator, fingerprint);
});

it("quotes nothing from a damaged reply", async () => {
  const { simulator, device } = await begin();
  simulator.faults.before = ({ url }) => (url.endsWith("/https") ? '{"https": {"key": MIIEsecret' : undefined);
  const error = await inspect(device).catch((thrown) => thrown);
  expect(error.message).toMatch(/not shown/);
  expect(`${error.stack} ${error.cause}`).not.toContain("MIIE");
});

it("tries a wrong password once", async () => {
  const opening = { guard: new LoginGuard(), credential: { password: "wrong" } };
  const { simulator, device } = await begin({}, opening);
  await expect(inspect(device)).rejects.toThrow(PasswordRejected);
  await expect(inspect(await bench.open(simulator, opening))).rejects.toThrow(/was not tried/);
  expect(logins(simulator)).toHaveLength(1);
});

it("says so when the login wants a second factor", async () => {
  const { simulator, device } = await begin();
  simulator.faults.challenge = true;
  await expect(inspect(device)).rejects.toThrow(/more than a password/);
});

it("defect 25: sends nothing to a device whose certificate is not the pinned one", async () => {
  const { simulator, device } = await begin({}, { asset: { device_fingerprint: "0".repeat(64) } });
  await expect(inspect(device)).rejects.toThrow(/no login was sent/);
  expect(simulator.requests).toEqual([]);
});
