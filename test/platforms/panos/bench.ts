import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll } from "vitest";
import { panos } from "../../../lib/platforms/panos/platform.js";
import type { Device } from "../../../lib/rotation/device.js";
import type { LoginGuard } from "../../../lib/rotation/login-guard.js";
import { parseChain } from "../../../lib/x509/chain.js";
import { type Panos, type PanosOptions, startPanos, startPanosPair } from "../../lab/panos/simulator.js";
import { createTestCa, type TestCa } from "../../lab/test-ca.js";
import { served } from "../../lab/tls-client.js";
import { platformServices, targetOf } from "../staging.js";

export const NAME = "fw1.example.com";

interface Opening {
  name?: string;
  binding?: string;
  settings?: object;
  password?: string;
  guard?: LoginGuard;
  asset?: object;
  protect?: (secret: string) => void;
}

/** Simulators and devices that last until the end of the file. */
export function panosBench() {
  const dir = mkdtempSync(join(tmpdir(), "panos-"));
  const simulators: Panos[] = [];
  const devices: Device[] = [];
  // As the engine does, it trusts the certificates that were issued for the device.
  const installed = new Set<string>();
  let ca: TestCa;
  beforeAll(async () => {
    const real = await createTestCa(dir);
    const sign = async (csr: string) => {
      const pem = await real.sign(csr);
      installed.add(parseChain(pem).fingerprint);
      return pem;
    };
    ca = { ...real, sign };
  });
  afterAll(async () => {
    await Promise.all([...devices.map((each) => each.close()), ...simulators.map((each) => each.stop())]);
    rmSync(dir, { recursive: true, force: true });
  });
  return {
    dir,
    get ca() {
      return ca;
    },
    async start(options: Omit<PanosOptions, "dir"> = {}) {
      const simulator = await startPanos({ dir, ...options });
      simulators.push(simulator);
      return simulator;
    },
    async startPair(options: Omit<PanosOptions, "dir"> = {}) {
      const pair = await startPanosPair({ dir, ...options });
      simulators.push(...pair);
      return pair;
    },
    async open(simulator: Panos, { name = NAME, binding, settings, password, guard, asset, protect }: Opening = {}) {
      const services = platformServices();
      const driver = await panos.load(protect ? { ...services, secrets: { ...services.secrets, protect } } : services);
      const target = targetOf(
        Object.assign(simulator.asset(name, { binding }), asset),
        panos.settings.parse(Object.assign({}, simulator.profile, settings)),
        { ...simulator.credential, password: password ?? simulator.credential.password },
        { guard, installed },
      );
      const device = driver.open(target);
      devices.push(device);
      return device;
    },
    served: (simulator: Panos, binding?: string, name = NAME) =>
      served(simulator.asset(name, { binding }).verify_address, name, ca.rootPem),
  };
}
