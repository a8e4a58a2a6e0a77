import { describe, expect, it } from "vitest";
import { UntrustedDevice } from "../../../lib/platforms/appliance/trust.js";
import { StagedKeyLost } from "../../../lib/rotation/device.js";
import { LoginGuard, PasswordRejected } from "../../../lib/rotation/login-guard.js";
import { Deferral } from "../../../lib/runtime/errors.js";
import type { Panos } from "../../lab/panos/simulator.js";
import { OTHER_WAY, SWITCHES, SYSTEM } from "../../lab/panos/state.js";
import { print, Refusal, select, textAt } from "../../lab/panos/tree.js";
import { inspect, newStaging, rotate, stage } from "../staging.js";
import { NAME, panosBench } from "./bench.js";

const bench = panosBench();
const GP = "/config/shared/ssl-tls-service-profile/entry[@name='gp']";
const ADDRESS = "/config/shared/address/entry[@name='half-done']";
const logins = (fw: Panos) => fw.requests.filter(({ params }) => params.type === "keygen").length;
const expectServed = (fw: Panos, fingerprint: string, binding?: string) =>
  expect.poll(async () => (await bench.served(fw, binding)).fingerprint, { interval: 10 }).toBe(fingerprint);

async function staged(settings = {}) {
  const fw = await bench.start({ bindings: ["gp"] });
  const device = await bench.open(fw, { binding: "gp", settings });
  return { fw, device, old: (await bench.served(fw, "gp")).fingerprint, ...(await stage(device, bench.ca, [NAME])) };
}

describe("other administrators", () => {
  it("defect 8: leaves their pending edits pending, through a switch and a rollback", async () => {
    const { fw, device, staging, old } = await staged();
    fw.state.set("alice", ADDRESS, "<fqdn>x.example.com</fqdn>");
    await device.activate(staging);
    await device.rollBack?.(staging);
    await expectServed(fw, old, "gp");
    expect(select(fw.state.running, ADDRESS)).toEqual([]);
    expect(fw.state.journal).toEqual([{ owner: "alice", xpath: ADDRESS }]);
  });

  it.each<[string, (fw: Panos) => unknown, RegExp]>([
    ["a config lock", (fw) => Object.assign(fw.faults, { configLock: "alice" }), /alice holds a config lock/],
    ["a commit lock", (fw) => Object.assign(fw.faults, { commitLock: "alice" }), /alice holds a commit lock/],
    [
      "a commit in progress",
      (fw) => {
        fw.faults.stuckCommits = true;
        fw.state.set("alice", ADDRESS, "<fqdn>x</fqdn>");
        fw.state.commit("alice", ["alice"]);
      },
      /commit by alice is in progress/,
    ],
    [
      "an edit of the profile",
      (fw) => fw.state.set("alice", `${GP}/protocol-settings`, "<min-version>tls1-2</min-version>"),
      /profile gp is uncommitted/,
    ],
    ["a stray edit by our own user", (fw) => fw.state.set("certwheel", ADDRESS, "<fqdn>x</fqdn>"), /not certwheel's/],
  ])("defect 8: defers on %s, and changes nothing", async (_, cause, message) => {
    const { fw, device, staging } = await staged();
    cause(fw);
    const before = print(fw.state.candidate);
    const problems = (await inspect(device)).filter(({ status }) => status !== "ok");
    expect(problems).toMatchObject([{ status: "busy", message: expect.stringMatching(message) }]);
    await expect(device.activate(staging)).rejects.toThrow(Deferral);
    await device.rollBack?.(staging);
    expect(print(fw.state.candidate)).toBe(before);
  });

  it("defers a new management profile while someone edits the management settings", async () => {
    const fw = await bench.start();
    fw.state.set("alice", SYSTEM, "<hostname>new</hostname>");
    await expect(rotate(await bench.open(fw), bench.ca, [NAME])).rejects.toThrow(/by alice, is uncommitted/);
  });

  it("undoes its edit when a commit lock is taken at the last moment", async () => {
    const { fw, device, staging } = await staged();
    fw.faults.onRequest = ({ type }) => void (type === "commit" && Object.assign(fw.faults, { commitLock: "alice" }));
    await expect(device.activate(staging)).rejects.toThrow(Deferral);
    await device.rollBack?.(staging);
    expect(textAt(fw.state.candidate, `${GP}/certificate`)).toBe("original");
  });

  it("waits for their commit to end when it has to go back", async () => {
    const { fw, device, staging, old } = await staged();
    await device.activate(staging);
    fw.faults.stuckCommits = true;
    fw.state.set("alice", ADDRESS, "<fqdn>x</fqdn>");
    fw.state.commit("alice", ["alice"]);
    fw.faults.onRequest = ({ cmd }) =>
      void (cmd?.includes("<id>") && Object.assign(fw.faults, { stuckCommits: false }));
    await device.rollBack?.(staging);
    await expectServed(fw, old, "gp");
  });

  it("says that the key is lost when they revert the candidate config", async () => {
    const { fw, device, staging, chain } = await staged();
    fw.state.revert();
    await expect(device.activate(staging)).rejects.toThrow(/no longer has the certificate/);
    await expect(device.install(staging, chain)).rejects.toThrow(StagedKeyLost);
  });

  it("deletes nothing in clean-up that a lock would keep it from committing", async () => {
    const { fw, device, staging } = await staged();
    await device.activate(staging);
    await rotate(device, bench.ca, [NAME]);
    const last = await stage(device, bench.ca, [NAME]);
    await device.activate(last.staging);
    fw.faults.commitLock = "alice";
    await expect(device.cleanUp(last.staging)).rejects.toThrow(Deferral);
    expect(fw.state.journal).toEqual([]);
  });
});

describe("commits", () => {
  it("defects 4, 8 and 12: a job that ends in FAIL is a failure, is undone, and can be tried again", async () => {
    const { fw, device, staging, chain, fingerprint } = await staged();
    fw.faults.failedCommits = 1;
    await expect(device.activate(staging)).rejects.toThrow(/ended in FAIL: .*phase 1 failure/);
    await device.rollBack?.(staging);
    expect(textAt(fw.state.candidate, `${GP}/certificate`)).toBe("original");
    await device.install(staging, chain);
    await device.activate(staging);
    await expectServed(fw, fingerprint, "gp");
  });

  it("defect 4: keeps a deadline, and goes back from the job once it has ended", async () => {
    const { fw, device, staging, old } = await staged({ commit_timeout_seconds: 0.1 });
    fw.faults.stuckCommits = true;
    await expect(device.activate(staging)).rejects.toThrow(/did not end within 0.1 s/);
    const other = await bench.open(fw, { binding: "gp" });
    fw.faults.onRequest = ({ cmd }) =>
      void (cmd?.includes("<id>") && Object.assign(fw.faults, { stuckCommits: false }));
    await other.rollBack?.(staging);
    expect(fw.state.jobs.map(({ result }) => result)).toEqual(["OK", "OK"]);
    await expectServed(fw, old, "gp");
  });

  it("defect 4: does not take 'no changes' for a switch", async () => {
    const { fw, device, staging } = await staged();
    fw.faults.onRequest = ({ type }) => {
      if (type === "commit") for (const change of fw.state.journal) change.owner = "alice";
      return undefined;
    };
    await expect(device.activate(staging)).rejects.toThrow(/did not put .* into the running config/);
  });

  it("defect 4: follows the job through a restart, a 502, passing refusals and the new certificate", async () => {
    const fw = await bench.start({ restartMs: 60 });
    Object.assign(fw.faults, { badGateways: 1, passingRefusals: 3 });
    await expectServed(fw, (await rotate(await bench.open(fw), bench.ca, [NAME])).fingerprint);
    expect(logins(fw)).toBe(2);
  });

  it.each([SWITCHES, OTHER_WAY])(
    "gets through when the first reply to every request is lost (%#)",
    async (switches) => {
      const fw = await bench.start({ switches });
      const seen = new Set<string>();
      fw.faults.onRequest = ({ key: _, ...params }) =>
        seen.size === seen.add(JSON.stringify(params)).size ? undefined : "lose reply";
      await expectServed(fw, (await rotate(await bench.open(fw), bench.ca, [NAME])).fingerprint);
      expect(fw.state.journal).toEqual([]);
    },
  );

  it.each(["activate", "rollBack"] as const)("can %s after a switch that died at any of its writes", async (next) => {
    for (const dyingAt of [1, 2, 3]) {
      const fw = await bench.start({ bindings: ["gp"], managementProfile: "gp" });
      const [device, old] = [await bench.open(fw), await bench.served(fw)];
      const { staging, fingerprint } = await stage(device, bench.ca, [NAME]);
      const killed = new AbortController();
      let writes = 0;
      fw.faults.onRequest = ({ action }) =>
        void (/set|edit|partial/.test(action) && ++writes === dyingAt && killed.abort());
      await expect(device.activate({ ...staging, signal: killed.signal })).rejects.toThrow(/aborted/);
      await (await bench.open(fw))[next]?.(staging);
      await expectServed(fw, next === "activate" ? fingerprint : old.fingerprint);
      await expectServed(fw, old.fingerprint, "gp");
      expect(fw.state.journal.filter(({ xpath }) => !xpath.includes("/certificate/"))).toEqual([]);
    }
  });
});

describe("logins and replies", () => {
  it("defects 3 and 25: shows an error that came with HTTP 200, and returns no CSR", async () => {
    const fw = await bench.start();
    fw.faults.onRequest = ({ type }) => {
      if (type === "export") throw new Refusal(17, "Failed to prepare <it>");
      return undefined;
    };
    await expect((await bench.open(fw)).createRequest(newStaging([NAME]))).rejects.toThrow(
      /refused to export .*: Failed to prepare <it>/,
    );
  });

  it("only warns when a CA object is refused", async () => {
    const fw = await bench.start({ bindings: ["gp"] });
    fw.faults.onRequest = (params) => {
      if (params["certificate-name"]?.startsWith("cw-ca-")) throw new Refusal(undefined, "Duplicate subject");
      return undefined;
    };
    const { staging, fingerprint } = await rotate(await bench.open(fw, { binding: "gp" }), bench.ca, [NAME]);
    expect(await bench.served(fw, "gp")).toMatchObject({ fingerprint, authorized: true });
    expect(staging.warnings).toEqual([expect.stringContaining("Duplicate subject")]);
  });

  it("defect 25: sends nothing to a device whose certificate is not the pinned one", async () => {
    const fw = await bench.start();
    await expect(inspect(await bench.open(fw, { asset: { device_fingerprint: "0".repeat(64) } }))).rejects.toThrow(
      UntrustedDevice,
    );
    expect(fw.requests).toEqual([]);
  });

  it("defect 16: logs in again when the key lapses", async () => {
    const { fw, device, staging, fingerprint } = await staged();
    fw.expireKeys();
    await device.activate(staging);
    await expectServed(fw, fingerprint, "gp");
    expect(logins(fw)).toBe(2);
  });

  it("tries a wrong password once for a whole fleet", async () => {
    const [one, two, guard] = [await bench.start(), await bench.start(), new LoginGuard()];
    await expect(inspect(await bench.open(one, { guard, password: "wrong" }))).rejects.toThrow(PasswordRejected);
    await expect(inspect(await bench.open(two, { guard, password: "wrong" }))).rejects.toThrow(/was not tried/);
    expect([logins(one), logins(two)]).toEqual([1, 0]);
  });

  it("stops after two tries of a password that was changed in mid-rotation", async () => {
    const { fw, device, staging } = await staged({ restart_timeout_seconds: 0.6 });
    fw.changePassword("another");
    await expect(device.activate(staging)).rejects.toThrow(PasswordRejected);
    expect(logins(fw)).toBe(3);
  });

  it("gives up on a device that stays away", async () => {
    const { fw, device, staging } = await staged({ restart_timeout_seconds: 0.1 });
    await fw.stop();
    await expect(device.activate(staging)).rejects.toThrow(/ECONNREFUSED/);
  });
});

describe("HA", () => {
  it("defers on a passive peer that refuses changes", async () => {
    const [, passive] = await bench.startPair();
    passive.faults.passiveRefusesWrites = true;
    await expect((await bench.open(passive)).createRequest(newStaging([NAME]))).rejects.toThrow(Deferral);
  });

  it("defers on a pair that is out of sync, and warns if its own commit leaves it so", async () => {
    const [active] = await bench.startPair({ bindings: ["gp"] });
    const device = await bench.open(active, { binding: "gp", settings: { restart_timeout_seconds: 0.3 } });
    const { staging } = await stage(device, bench.ca, [NAME]);
    active.faults.onRequest = ({ type }) =>
      void (type === "commit" && Object.assign(active.faults, { outOfSync: true }));
    await device.activate(staging);
    expect(staging.warnings).toContainEqual(expect.stringMatching(/peer is not synchronized/));
    await expect(device.createRequest(newStaging([NAME]))).rejects.toThrow(/not synchronized with its HA peer/);
  });
});
