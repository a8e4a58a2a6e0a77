import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { f5 } from "../../../lib/platforms/f5/platform.js";
import { type F5Options, startF5 } from "../../lab/f5/f5.js";
import { createTestCa } from "../../lab/test-ca.js";
import { served } from "../../lab/tls-client.js";
import { platformServices, targetOf } from "../staging.js";

export const NAME = "www.example.com";

/** A simulator, a CA, and devices on it that are opened as separate processes would. */
export async function startBench(options: Omit<F5Options, "dir"> = {}) {
  const dir = mkdtempSync(join(tmpdir(), "f5-test-"));
  const [ca, unit] = await Promise.all([createTestCa(dir), startF5({ dir, ...options })]);
  const devices = [];
  const closeDevices = () => Promise.allSettled(devices.splice(0).map((device) => device.close()));
  // The engine vouches for what it installs, and these tests sign for names other than the asset's too.
  const installed = { has: () => true };
  return {
    ca,
    unit,
    async open(binding?: string, { name = NAME, settings, credential, services, fields, ...trust } = {}) {
      const driver = await f5.load({ ...platformServices(), ...services });
      const asset = { ...unit.asset(name), binding, ...fields };
      const login = { ...unit.credential, ...credential };
      const device = driver.open(targetOf(asset, f5.settings.parse({ ...settings }), login, { installed, ...trust }));
      devices.push(device);
      return device;
    },
    served: (binding?: string) => served(unit.asset(NAME, { binding }).verify_address, NAME, ca.rootPem),
    closeDevices,
    async stop() {
      await closeDevices();
      await unit.stop();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}

/** A bench for one test. */
export async function benchFor(options: Omit<F5Options, "dir"> = {}) {
  const bench = await startBench(options);
  onTestFinished(() => bench.stop());
  return bench;
}

/** Services whose waits pass at once. `onTick` is told how many seconds have gone by. */
export function hurried(onTick = (_seconds: number) => {}) {
  let now = 0;
  const sleep = async (ms: number) => {
    now += ms;
    onTick(now / 1000);
    await setTimeout(3);
  };
  return { clock: { now: () => now, sleep } };
}
