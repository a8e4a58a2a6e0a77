import { afterAll, beforeAll, expect, it } from "vitest";
import { scratchFolder } from "../../lab/cli.js";
import { engineWithFaults } from "../../lab/faulty-engine.js";
import { startLab } from "../../lab/lab.js";

const NAME = "lighthouse.example.com";
const dir = scratchFolder();
let lab, engine, simulator;
let around = (_name, call) => call();
const rotate = async () => (await engine.rotate([NAME])).results[0];

beforeAll(async () => {
  lab = await startLab({ dir, hosts: [], appliances: true });
  simulator = lab.appliances.lighthouse;
  lab.config.profiles.lighthouse.verify_timeout_seconds = 2;
  engine = await engineWithFaults(lab.config, dir, (name, call) => around(name, call));
  await engine.saveAsset(simulator.asset(NAME));
});
afterAll(async () => {
  await engine?.close();
  await lab?.stop();
});

it.each(["install", "activate"])("starts again when someone replaces the CSR before %s", async (step) => {
  const issued = lab.pebble.issued();
  around = async (name, call) => {
    if (name !== `device.${step}`) return call();
    around = (_name, next) => next();
    await simulator.service.generate({ common_name: "other.example.com", key_length: 2048 });
    return call();
  };
  expect(await rotate()).toMatchObject({ status: "rotated" });
  expect(lab.pebble.issued()).toBe(issued + 2);
  expect((await lab.served(NAME)).authorized).toBe(true);
});

it("defects 11, 20: claims no success if the device serves the leaf alone", async () => {
  simulator.switches.servesChain = false;
  expect(await rotate()).toMatchObject({
    status: "failed",
    error: { stage: "verify" },
    rollback: { status: "unsupported" },
  });
});
