import { describe, expect, it } from "vitest";
import { uninterrupted } from "../../../lib/runtime/waiting.js";
import { parseChain } from "../../../lib/x509/chain.js";
import { readCsr } from "../../../lib/x509/csr.js";
import { subjectFor } from "../../../lib/x509/subject.js";
import type { Panos } from "../../lab/panos/simulator.js";
import { OTHER_WAY, SWITCHES, SYSTEM } from "../../lab/panos/state.js";
import { print, select, textAt } from "../../lab/panos/tree.js";
import { createTestCa } from "../../lab/test-ca.js";
import { inspect, newStaging, rotate, stage } from "../staging.js";
import { NAME, panosBench } from "./bench.js";

const bench = panosBench();
const PROFILES = "/config/shared/ssl-tls-service-profile";
const running = (fw: Panos, xpath: string) => select(fw.state.running, xpath).map((node) => print(node));
const chosen = (fw: Panos) => textAt(fw.state.running, `${SYSTEM}/ssl-tls-service-profile`);
const expectServed = (fw: Panos, fingerprint: string, binding?: string) =>
  expect.poll(async () => (await bench.served(fw, binding)).fingerprint, { interval: 10 }).toBe(fingerprint);

describe("what changes on the device", () => {
  it("defects 1, 9 and 10: talks only to its address, and asks for exactly the names", async () => {
    const fw = await bench.start();
    const names = ["vpn.example.org", "last.example.net"];
    const csr = await readCsr(await (await bench.open(fw)).createRequest(newStaging(names)));
    expect(csr.names).toEqual(names);
    expect(fw.requests.filter(({ params }) => params.cmd?.includes("<generate>"))).toHaveLength(1);
  });

  it("defect 2: keeps secrets out of URLs, reads no private key, and escapes every value", async () => {
    const binding = "Bob's <a&b>] | //*";
    const fw = await bench.start({ bindings: [binding], username: "a&b<c>" });
    const secrets: string[] = [];
    const device = await bench.open(fw, { binding, protect: (secret) => void secrets.push(secret) });
    await inspect(device);
    await expectServed(fw, (await rotate(device, bench.ca, [NAME])).fingerprint, binding);
    await rotate(await bench.open(fw, { name: "mgmt.example.com" }), bench.ca, [NAME]);
    expect(new Set(fw.requests.map(({ url }) => url))).toEqual(new Set(["/", "/api/", "/api/?type=import"]));
    expect(secrets).toEqual([fw.requests.find(({ params }) => params.key)?.params.key]);
    expect(fw.requests.filter(({ reply }) => reply?.includes("PRIVATE KEY"))).toEqual([]);
  });

  it("defects 5 and 6: keeps the previous pair and others' objects, and leaves nothing pending", async () => {
    const fw = await bench.start({ bindings: ["gp", "gp2"] });
    const device = await bench.open(fw, { binding: "gp" });
    const neighbour = await bench.open(fw, { name: "b.example.com", binding: "gp2" });
    const waiting = newStaging([NAME]);
    const chain = parseChain(await bench.ca.sign(await neighbour.createRequest(waiting)));
    await rotate(device, bench.ca, [NAME]);
    const second = await rotate(device, bench.ca, [NAME]);
    const third = await rotate(device, bench.ca, [NAME]);
    const suffixes = fw.certificates().filter((name) => !name.startsWith("cw-ca-"));
    expect(suffixes.map((name) => name.slice(-23))).toEqual([
      "original",
      waiting.id,
      second.staging.id,
      third.staging.id,
    ]);
    expect(fw.state.journal).toEqual([]);
    await neighbour.install(waiting, chain);
    await neighbour.activate(waiting);
    await expectServed(fw, chain.leaf.fingerprint256, "gp2");
  });

  it("removes its CA object once nothing needs it", async () => {
    const fw = await bench.start({ bindings: ["gp"], switches: OTHER_WAY });
    const device = await bench.open(fw, { binding: "gp" });
    const issuers = () => fw.certificates().filter((name) => name.startsWith("cw-ca-"));
    await rotate(device, await createTestCa(bench.dir), [NAME]);
    await rotate(device, bench.ca, [NAME]);
    expect(issuers()).toHaveLength(2);
    await rotate(device, bench.ca, [NAME]);
    expect(issuers()).toHaveLength(1);
    expect((await bench.served(fw, "gp")).authorized).toBe(true);
  });

  it("commits the removal of a discarded key that another asset's commit carried", async () => {
    const fw = await bench.start({ bindings: ["gp"] });
    const [device, staging] = [await bench.open(fw), newStaging([NAME])];
    await device.createRequest(staging);
    await rotate(await bench.open(fw, { name: "b.example.com", binding: "gp" }), bench.ca, [NAME]);
    expect(fw.certificates().join()).toContain(staging.id);
    await device.discard(staging);
    expect(fw.certificates().join()).not.toContain(staging.id);
    expect(fw.state.journal).toEqual([]);
  });

  it("defect 7: changes only the certificate of management's own profile", async () => {
    const fw = await bench.start({ managementProfile: "mgmt" });
    const [before] = running(fw, PROFILES);
    const { staging } = await rotate(await bench.open(fw), bench.ca, [NAME]);
    expect(running(fw, PROFILES)[0].replace(new RegExp(`cw.{6}${staging.id}`), "original")).toBe(before);
    expect(chosen(fw)).toBe("mgmt");
  });

  it("gives management a copy of a profile that GlobalProtect uses too, and takes it back", async () => {
    const fw = await bench.start({ bindings: ["gp"], managementProfile: "gp" });
    const [device, before, old] = [await bench.open(fw), running(fw, PROFILES), await bench.served(fw, "gp")];
    const { staging, fingerprint } = await stage(device, bench.ca, [NAME]);
    await device.activate(staging);
    await expectServed(fw, fingerprint);
    await expectServed(fw, old.fingerprint, "gp");
    expect(running(fw, `${PROFILES}/entry/protocol-settings/min-version`)).toEqual(
      Array(2).fill("<min-version>tls1-1</min-version>"),
    );
    await device.rollBack?.(staging);
    await expectServed(fw, old.fingerprint);
    expect([chosen(fw), running(fw, PROFILES)]).toEqual(["gp", before]);
  });

  it("goes back to the factory certificate where management had no profile", async () => {
    const fw = await bench.start();
    const [device, old] = [await bench.open(fw), await bench.served(fw)];
    const { staging } = await stage(device, bench.ca, [NAME]);
    await device.activate(staging);
    await device.rollBack?.(staging);
    await expectServed(fw, old.fingerprint);
    await device.discard(staging);
    expect([chosen(fw), fw.certificates(), fw.state.journal]).toEqual([undefined, [], []]);
  });

  it("finds a profile in vsys1 without being told", async () => {
    const fw = await bench.start({ bindings: ["gp"], vsys: "vsys1" });
    await expectServed(fw, (await rotate(await bench.open(fw, { binding: "gp" }), bench.ca, [NAME])).fingerprint, "gp");
    expect(fw.certificates()).toEqual([]);
  });

  it.each([SWITCHES, OTHER_WAY])(
    "gives each HA peer its own certificate, though a sync wipes pending work (%#)",
    async (switches) => {
      const peers = await bench.startPair({ managementProfile: "mgmt", switches });
      const devices = await Promise.all(peers.map((fw, index) => bench.open(fw, { name: `fw${index}.example.com` })));
      const clusters = await Promise.all(devices.map((device) => device.cluster?.(uninterrupted())));
      expect(clusters).toEqual(Array(2).fill("panos 192.0.2.1 192.0.2.2"));
      const stagings = peers.map(() => newStaging([NAME]));
      const chains: ReturnType<typeof parseChain>[] = [];
      for (const at of [0, 1])
        chains.push(parseChain(await bench.ca.sign(await devices[at].createRequest(stagings[at]))));
      for (const at of [0, 1]) {
        for (const step of ["install", "activate", "cleanUp"]) await devices[at][step](stagings[at], chains[at]);
      }
      for (const at of [0, 1]) await expectServed(peers[at], chains[at].leaf.fingerprint256);
    },
  );
});

describe("inspect", () => {
  const problems = async (device) => (await inspect(device)).filter(({ status }) => status !== "ok");

  it("reports login, version, rights, HA, locks and binding, and changes nothing", async () => {
    const fw = await bench.start({ bindings: ["gp"] });
    const findings = await inspect(await bench.open(fw, { binding: "gp" }));
    expect(findings.map(({ check, status }) => `${check} ${status}`)).toEqual(
      ["login", "version", "names", "rights", "HA", "locks", "binding"].map((check) => `${check} ok`),
    );
    expect([fw.state.journal, fw.state.jobs]).toEqual([[], []]);
  });

  it.each(["op", "config", "import", "export", "commit"])("names a missing %s right", async (right) => {
    const fw = await bench.start();
    fw.faults.missingRights = [right];
    const [first] = await problems(await bench.open(fw));
    expect(first).toMatchObject({ status: "fail", message: expect.stringContaining(right) });
  });

  it.each([
    ["a binding that does not exist", {}, "nope", "fail", /no committed SSL\/TLS service profile "nope"/],
    ["a binding that no xpath can hold", {}, `a'b"c`, "fail", /both kinds of quote/],
    ["a release before 8.1", { version: "8.0.20" }, undefined, "fail", /8\.0\.20/],
    ["a binding that management uses", { bindings: ["gp"], managementProfile: "gp" }, "gp", "warn", /management/],
  ])("points out %s", async (_, options, binding, status, message) => {
    const found = await problems(await bench.open(await bench.start(options), { binding }));
    expect(found).toMatchObject([{ status, message: expect.stringMatching(message) }]);
  });

  it("refuses names of which none fits a common name", async () => {
    const subject = subjectFor([`${"a".repeat(60)}.example.com`], "ec256");
    const findings = await (await bench.open(await bench.start())).inspect(subject, uninterrupted());
    expect(findings).toContainEqual(expect.objectContaining({ check: "names", status: "fail" }));
  });
});
