import { beforeAll, describe, expect } from "vitest";
import { OTHER_WAY } from "../../lab/lighthouse/https-service.js";
import { deviceContract } from "../contract.js";
import { lighthouseBench, NAME } from "./bench.js";

const bench = lighthouseBench();

describe.each([
  { title: "switches one way", switches: {}, keyTypes: ["rsa2048", "rsa3072"] },
  { title: "switches the other way", switches: OTHER_WAY, keyTypes: ["rsa2048"] },
] as const)("$title", ({ switches, keyTypes }) => {
  let simulator;
  beforeAll(async () => {
    simulator = await bench.start({ switches, restartMs: 0 });
  });
  // The web server restarts just after an import, which the engine's handshake would wait for.
  const open = async () => {
    await expect.poll(() => bench.served(simulator)).toBeDefined();
    return bench.open(simulator);
  };
  deviceContract(() => ({ ca: bench.ca, name: NAME, verifyAddress: simulator.address, open }), {
    keyTypes,
    canRollBack: false,
  });
});
