import { setTimeout } from "node:timers/promises";
import { expect, it } from "vitest";
import { type Device, StagedKeyLost } from "../../lib/rotation/device.js";
import { parseChain } from "../../lib/x509/chain.js";
import { readCsr } from "../../lib/x509/csr.js";
import { KEY_TYPES, type KeyType } from "../../lib/x509/key-type.js";
import type { TestCa } from "../lab/test-ca.js";
import { served } from "../lab/tls-client.js";
import { inspect, newStaging, rotate, stage } from "./staging.js";

export interface Bench {
  readonly ca: TestCa;
  readonly name: string;
  readonly verifyAddress: string;
  /** The same device each time, through a driver of its own, as another process would have. The bench closes it. */
  open(): Promise<Device>;
}

export interface Abilities {
  readonly keyTypes?: readonly KeyType[];
  readonly canRollBack?: boolean;
}

/** What the engine relies on from every platform. The device already serves some certificate. */
export function deviceContract(bench: () => Bench, { keyTypes = KEY_TYPES, canRollBack = true }: Abilities = {}) {
  const quickKey = keyTypes.includes("ec256") ? "ec256" : keyTypes[0];
  const open = () => bench().open();
  const now = () => served(bench().verifyAddress, bench().name, bench().ca.rootPem);
  const expectServed = (fingerprint: string) =>
    expect.poll(async () => (await now()).fingerprint, { timeout: 15_000 }).toBe(fingerprint);
  /** After the test before, an old worker may still answer beside the new one for a moment. */
  async function settled() {
    for (let last, same = 0; ; await setTimeout(100)) {
      const { fingerprint } = await now();
      same = fingerprint === last ? same + 1 : 0;
      last = fingerprint;
      if (same === 3) return fingerprint;
    }
  }
  const fresh = () => newStaging([bench().name], quickKey);
  const staged = async () => stage(await open(), bench().ca, [bench().name], quickKey);

  it("finds nothing in the way of a rotation", async () => {
    const statuses = (await inspect(await open(), quickKey)).map(({ status }) => status);
    expect(statuses).toContain("ok");
    expect(statuses).not.toContain("fail");
  });

  it.each(keyTypes)("serves a new %s certificate with its whole chain", async (keyType) => {
    const { chain, fingerprint } = await rotate(await open(), bench().ca, [bench().name], keyType);
    await expectServed(fingerprint);
    expect(chain.keyType).toBe(keyType);
    expect((await now()).authorized).toBe(true);
  });

  it("asks for exactly the requested names", async () => {
    const names = [bench().name, "*.apps.example.com", "xn--bcher-kva.example.org"];
    const csr = await readCsr(await (await open()).createRequest(newStaging(names, quickKey)));
    expect(csr.commonName).toBe(bench().name);
    expect(parseChain(await bench().ca.sign(csr.pem)).names.toSorted()).toEqual(names.toSorted());
  });

  it("serves the old certificate until the switch, and after a discard", async () => {
    const before = await settled();
    const { staging, chain } = await staged();
    expect((await now()).fingerprint).toBe(before);
    const device = await open();
    await device.discard(staging);
    await device.discard(staging);
    expect((await now()).fingerprint).toBe(before);
    await expect(device.install(staging, chain)).rejects.toThrow(StagedKeyLost);
  });

  it("takes each step twice, each time from another process", async () => {
    const staging = fresh();
    const chain = parseChain(await bench().ca.sign(await (await open()).createRequest(staging)));
    await (await open()).createRequest(staging);
    for (const step of ["install", "install", "activate", "activate", "cleanUp", "cleanUp"] as const) {
      await (await open())[step](staging, chain);
    }
    await expectServed(chain.leaf.fingerprint256);
  });

  it("refuses a chain for another key", async () => {
    const [one, other] = [await staged(), await staged()];
    await expect((await open()).install(one.staging, other.chain)).rejects.toThrow(/match/);
  });

  it("never discards the live pair", async () => {
    const { staging, chain, fingerprint } = await staged();
    const device = await open();
    await device.activate(staging);
    await device.discard(staging);
    await device.install(staging, chain);
    await device.activate(staging);
    await expectServed(fingerprint);
  });

  if (!canRollBack) return;

  it("goes back to the old certificate, and forward again with the same chain", async () => {
    const old = await rotate(await open(), bench().ca, [bench().name], quickKey);
    await expectServed(old.fingerprint);
    const { staging, chain, fingerprint } = await staged();
    await (await open()).activate(staging);
    await (await open()).activate(staging);
    await expectServed(fingerprint);
    await (await open()).rollBack?.(staging);
    await expectServed(old.fingerprint);
    await (await open()).rollBack?.(staging);
    await expectServed(old.fingerprint);
    const device = await open();
    await device.install(staging, chain);
    await device.activate(staging);
    await expectServed(fingerprint);
  });

  it("changes nothing when it goes back from a switch that never began", async () => {
    const before = await settled();
    await (await open()).rollBack?.((await staged()).staging);
    await (await open()).rollBack?.(fresh());
    expect((await now()).fingerprint).toBe(before);
  });
}
