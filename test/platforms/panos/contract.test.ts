import { beforeAll, describe } from "vitest";
import type { Panos } from "../../lab/panos/simulator.js";
import { OTHER_WAY } from "../../lab/panos/state.js";
import { deviceContract } from "../contract.js";
import { NAME, panosBench } from "./bench.js";

const bench = panosBench();

describe.each([
  { title: "management, from the factory", options: {}, keyTypes: ["rsa2048", "rsa3072", "rsa4096", "ec256", "ec384"] },
  {
    title: "management on 8.1, switches the other way",
    options: { version: "8.1.26", managementProfile: "mgmt", switches: OTHER_WAY },
  },
  {
    title: "a profile in vsys2, switches the other way",
    binding: "gp",
    options: { bindings: ["gp"], vsys: "vsys2", switches: OTHER_WAY },
  },
  { title: "Panorama", options: { panorama: true, version: "12.1.2", managementProfile: "mgmt" } },
] as const)("$title", ({ options, binding, keyTypes = ["ec256"] as const }) => {
  let simulator: Panos;
  beforeAll(async () => {
    simulator = await bench.start({ ...options, restartMs: 0 });
  });
  deviceContract(
    () => ({
      ca: bench.ca,
      name: NAME,
      verifyAddress: simulator.asset(NAME, { binding }).verify_address,
      open: () => bench.open(simulator, { binding }),
    }),
    { keyTypes },
  );
});
