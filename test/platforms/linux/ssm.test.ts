import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { SendCommandCommand, SSMClient } from "@aws-sdk/client-ssm";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { assetSchema, verifyEndpointOf } from "../../../lib/inventory/asset.js";
import { linuxSsm } from "../../../lib/platforms/linux/platform.js";
import { SCRIPT } from "../../../lib/platforms/linux/script/index.js";
import { ssmDocument, ssmDocumentName } from "../../../lib/platforms/linux/ssm/document.js";
import { systemClock } from "../../../lib/runtime/clock.js";
import { failureOf, fastClock } from "../../dns/fixtures.js";
import { AwsFault } from "../../lab/aws-json.js";
import { startNginx } from "../../lab/nginx.js";
import { startSsm } from "../../lab/ssm.js";
import { createTestCa } from "../../lab/test-ca.js";
import { deviceContract } from "../contract.js";
import { inspect, newStaging, platformServices, rotate, stage } from "../staging.js";
import { hostIn, NAME, pairAt, scratchFolder } from "./host.js";

const dir = scratchFolder();
const ca = await createTestCa(dir);
const id = (n) => `i-${String(n).padStart(17, "0")}`;
const MANAGED = "mi-0123456789abcdef0";
const instances = [
  { id: id(1), tags: { Name: NAME } },
  { id: id(2), tags: { Name: "twin.example.com" } },
  { id: id(3), tags: { Name: "twin.example.com" } },
  { id: id(4), tags: { Name: "down.example.com" }, pingStatus: "ConnectionLost" },
  { id: id(5), tags: { Name: "short" } },
  { id: id(6), platformType: "Windows" },
  { id: MANAGED },
];
const documents = { [ssmDocumentName("site")]: ssmDocument, "my-own": ssmDocument };
/** True time, with short waits. */
const hasty = { now: systemClock.now, sleep: fastClock(25).sleep };
let ssm;
let onCall;

beforeEach(async () => {
  onCall = undefined;
  ssm = await startSsm({ instances, documents, pageSize: 1, onCall: (call) => onCall?.(call) });
  vi.stubEnv("AWS_ENDPOINT_URL", ssm.url);
});
afterEach(() => ssm.stop());
afterAll(() => vi.unstubAllEnvs());

async function open(settings, { address = undefined, ...services } = {}) {
  const driver = await linuxSsm.load({
    ...platformServices(),
    clock: hasty,
    deployment: { name: "site" },
    ...services,
  });
  onTestFinished(() => driver.close());
  return driver.open({
    asset: assetSchema.parse({ system_name: NAME, host_platform: "Ubuntu", address }),
    settings: linuxSsm.settings.parse(settings),
    credential: () => Promise.reject(new Error("SSM needs no credential")),
  });
}
const sent = () => ssm.calls.filter(({ action }) => action === "SendCommand").map(({ input }) => input);
const failure = async (services?, settings = {}) => failureOf(inspect(await open(settings, services)));

describe("nginx", () => {
  let site;
  beforeAll(async () => {
    const nginx = await startNginx({ dir, sites: [{ name: NAME }] });
    site = nginx.site(NAME);
    return () => nginx.stop();
  });
  const settings = () => ({ cert_path: site.certPath, key_path: site.keyPath, check: site.check, reload: site.reload });
  deviceContract(() => ({ ca, name: NAME, verifyAddress: site.verifyAddress, open: () => open(settings()) }), {
    keyTypes: ["ec256", "ec384", "rsa2048"],
  });
});

describe("the document", () => {
  it("fits SSM, and has nothing in its script that SSM would take for a parameter", () => {
    expect(Buffer.byteLength(JSON.stringify(ssmDocument, null, 2))).toBeLessThan(64 * 1024);
    expect(SCRIPT).not.toContain("{{");
  });

  it("refuses, in every parameter, whatever could end its quotes or be expanded by SSM", async () => {
    await inspect(await open((await hostIn(dir)).paths));
    const [good] = sent();
    const client = new SSMClient({});
    onTestFinished(() => client.destroy());
    for (const name of Object.keys(ssmDocument.parameters)) {
      for (const tail of ["'", "\n'", "{{ssm:name}}"]) {
        const Parameters = { ...good.Parameters, [name]: [`${good.Parameters[name] ?? ""}${tail}`] };
        await expect(client.send(new SendCommandCommand({ ...good, Parameters }))).rejects.toThrow(
          `"${name}" does not`,
        );
      }
    }
  });

  it("carries paths and commands to the host byte for byte, and no key in either direction", async () => {
    const { dir: home, paths } = await hostIn(dir, "it's $HOME `x` %s\\n ü😀.pem", "-k\\c\\0101.pem");
    const words = '{{ssm:name}} {{ id }} \\c "$(x)" %b é\n\n';
    const reload = `printf %s '${words}' > '${home}/said'\n`;
    const { fingerprint } = await rotate(await open({ ...paths, reload }), ca, [NAME]);
    expect(pairAt(paths)).toBe(fingerprint);
    expect(readFileSync(join(home, "said"), "utf8")).toBe(words);
    const record = JSON.stringify([sent(), [...ssm.invocations.values()]]);
    expect(record).toContain("CERTIFICATE REQUEST");
    expect(record).not.toContain(readFileSync(paths.key_path, "utf8").split("\n")[2]);
  });

  it("is given Ottr's layout for an empty profile, and both time-outs", async () => {
    ssm.faults.endAs = ["Cancelled", "Cancelled"];
    await failure();
    expect(sent()).toMatchObject([
      { TimeoutSeconds: 120, Parameters: { keyPath: [`/opt/otter/certs/${NAME}.key`], executionTimeout: ["120"] } },
    ]);
  });

  it("is named by the profile where there is no deployment", async () => {
    expect((await failure({ deployment: undefined })).fix).toContain("Set document");
    expect((await failure({}, { document: "absent" })).message).toContain("InvalidDocument");
    const device = await open({ ...(await hostIn(dir)).paths, document: "my-own" }, { deployment: undefined });
    expect(await inspect(device)).toContainEqual(expect.objectContaining({ check: "pair", status: "ok" }));
  });

  it("is not sent inputs that SSM has no room for", async () => {
    expect((await failure({}, { reload: "€".repeat(8000) })).message).toContain("SSM has room for");
    expect(sent()).toEqual([]);
  });
});

describe("finding the host", () => {
  it.each([
    [id(2), id(2)],
    [MANAGED, MANAGED],
    ["short", id(5)],
  ])("takes the address %s", async (address, instance) => {
    await inspect(await open((await hostIn(dir)).paths, { address }));
    expect(sent()).toMatchObject([{ InstanceIds: [instance] }]);
  });

  it.each([
    ["short.example.com", /no instance whose Name tag is "short.example.com".*If its tag is "short"/],
    [id(9), /has no instance i-0+9/],
    ["twin.example.com", /2 instances have the Name tag.*i-0+2.*i-0+3/],
    ["down.example.com", /offline.*ConnectionLost/],
    [id(6), /runs Windows/],
  ])("sends nothing for %s", async (address, expected) => {
    const { message, fix } = await failure({ address });
    expect(`${message} ${fix}`).toMatch(expected);
    expect(sent()).toEqual([]);
  });

  it("verifies at the system name when the address is an instance id", () => {
    const hostOf = (address) =>
      verifyEndpointOf(assetSchema.parse({ system_name: NAME, host_platform: "x", address })).host;
    expect([id(1), "i-0123abcd", MANAGED, "i-am.example.com"].map(hostOf)).toEqual([
      NAME,
      NAME,
      NAME,
      "i-am.example.com",
    ]);
  });

  it("names the tag when the host may not be commanded", async () => {
    onCall = ({ action }) => action === "SendCommand" && Promise.reject(new AwsFault("AccessDeniedException", "no"));
    expect((await failure()).fix).toContain("certwheel=site");
  });
});

describe("when SSM misbehaves", () => {
  it("rotates through throttling, slow invocations, a lost answer and commands that run twice", async () => {
    const { paths, old } = await hostIn(dir);
    Object.assign(ssm.faults, { throttled: 3, unknownPolls: 2, runTwice: true });
    onCall = (call) => {
      call.loseAnswer = call.action === "SendCommand" && sent().length % 2 === 1;
      if (ssm.calls.length % 5 === 0 && call.action !== "SendCommand") throw new AwsFault("ThrottlingException", "");
    };
    const device = await open(paths);
    const { staging, fingerprint } = await stage(device, ca, [NAME]);
    await device.activate(staging);
    expect(pairAt(paths)).toBe(fingerprint);
    await device.rollBack(staging);
    await ssm.idle();
    expect(pairAt(paths)).toBe(old);
  });

  it("does not switch when the command arrives after the rollback", async () => {
    const { paths, old } = await hostIn(dir);
    const device = await open(paths);
    const { staging } = await stage(device, ca, [NAME]);
    const stop = new AbortController();
    ssm.faults.hold = true;
    onCall = ({ action }) => action === "GetCommandInvocation" && stop.abort(new Error("stopped"));
    await expect(device.activate({ ...staging, signal: stop.signal })).rejects.toThrow("stopped");
    ssm.faults.hold = false;
    await device.rollBack(staging);
    await ssm.release();
    expect(JSON.stringify([...ssm.invocations.values()])).toContain("not-armed");
    expect(pairAt(paths)).toBe(old);
  });

  it("runs nothing that arrives ten minutes after it was sent", async () => {
    const { dir: home, paths } = await hostIn(dir);
    const device = await open(paths, { clock: { ...hasty, now: () => Date.now() - 600_000 } });
    await expect(device.createRequest(newStaging([NAME]))).rejects.toThrow("too late");
    expect(existsSync(join(home, ".certwheel"))).toBe(false);
  });

  it("takes no cut-off output for a result", async () => {
    const device = await open((await hostIn(dir)).paths);
    ssm.faults.noise = "x".repeat(23_800);
    await expect(device.createRequest(newStaging([NAME]))).rejects.toThrow("was cut off");
  });

  it.each([
    [{ endAs: ["TimedOut", "DeliveryTimedOut"] }, /ended as DeliveryTimedOut/],
    [{ endAs: ["Failed", "Undeliverable"] }, /ended as Undeliverable/],
    [{ hold: true }, /no result after 300 s \(Pending\)/],
    [{ hold: true, unknownPolls: Infinity }, /no result after 6\d s \(InvocationDoesNotExist\)/],
  ])("gives up on %o, after few polls", async (faults, message) => {
    Object.assign(ssm.faults, faults);
    let now = Date.now();
    const clock = {
      now: () => now,
      async sleep(ms) {
        now += ms;
      },
    };
    expect((await failure({ clock })).message).toMatch(message);
    expect(ssm.calls.length).toBeLessThan(70);
  });
});
