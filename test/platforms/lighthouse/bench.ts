import { afterAll, beforeAll } from "vitest";
import { lighthouse } from "../../../lib/platforms/lighthouse/platform.js";
import { scratchFolder } from "../../lab/cli.js";
import { type Lighthouse, type LighthouseOptions, startLighthouse } from "../../lab/lighthouse/simulator.js";
import { createTestCa, type TestCa } from "../../lab/test-ca.js";
import { served } from "../../lab/tls-client.js";
import { platformServices, targetOf } from "../staging.js";

export const NAME = "lh.example.com";

/** Simulators and devices that last until the end of the file. */
export function lighthouseBench() {
  const dir = scratchFolder();
  const [simulators, devices] = [[], []];
  let ca: TestCa;
  beforeAll(async () => {
    ca = await createTestCa(dir);
  });
  afterAll(async () => {
    await Promise.allSettled(devices.map((each) => each.close()));
    await Promise.all(simulators.map((each) => each.stop()));
  });
  return {
    get ca() {
      return ca;
    },
    async start(options: Omit<LighthouseOptions, "dir"> = {}) {
      simulators.push(await startLighthouse({ dir, ...options }));
      return simulators.at(-1);
    },
    async open(simulator: Lighthouse, { settings = {}, asset = {}, credential = {}, guard, services = {} } = {}) {
      const driver = await lighthouse.load({ ...platformServices(), ...services });
      const target = targetOf(
        { ...simulator.asset(NAME), ...asset },
        lighthouse.settings.parse(settings),
        { ...simulator.credential, ...credential },
        { guard, roots: [ca.rootPem] },
      );
      devices.push(driver.open(target));
      return devices.at(-1);
    },
    served: (simulator: Lighthouse) => served(simulator.address, NAME, ca.rootPem),
  };
}
