import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { startPowerDns } from "../lab/powerdns.js";
import { leapingClock, providerContract, WRONG_SECRET } from "./contract.js";
import { openProvider, scratchDir, ZONE } from "./fixtures.js";

const dir = scratchDir();
let pdns;
beforeAll(async () => {
  pdns = await startPowerDns({ dir, zones: [ZONE] });
}, 300_000);
afterAll(() => pdns?.stop());
const open = (changes = {}) => openProvider({ ...pdns.zoneConfig(), ...changes }, leapingClock());

describe("powerdns", () => {
  providerContract(
    {
      open,
      openWithBadCredential: () => open({ api_key: `env:${WRONG_SECRET}` }),
      all: () => pdns.allTxt(),
      plant: (...record) => pdns.plant(...record),
    },
    { unconditional: true, bulk: 12 },
  );

  test("keeps a disabled record, and the TTL of a set that was there", async () => {
    const name = `disabled.${ZONE}`;
    await pdns.plant(name, "TXT", '"off"', true);
    const provider = await open({ api_url: `${pdns.zoneConfig().api_url}/api/v1/` });
    await provider.add([{ name, value: "ours" }], never());
    await provider.remove([{ name, value: "ours" }], never());
    expect((await pdns.sets()).find((set) => set.name === `${name}.`)).toMatchObject({
      ttl: 300,
      records: [{ content: '"off"', disabled: true }],
    });
  });

  test("asks a primary zone's server to notify, and refuses a secondary or an unknown zone", async () => {
    await pdns.addZone("primary.example.net", "Master");
    await pdns.addZone("secondary.example.net", "Slave");
    const add = async (name) => (await open({ name })).add([{ name: `a.${name}`, value: "x" }], never());
    await add("primary.example.net");
    expect(await pdns.allTxt("primary.example.net")).toEqual([{ name: "a.primary.example.net", value: "x" }]);
    await expect.poll(() => pdns.log()).toMatch(/PUT \S+primary\.example\.net\.\/notify/);
    await expect(add("secondary.example.net")).rejects.toThrow("only a secondary");
    await expect(add("absent.example.net")).rejects.toThrow("no zone absent.example.net");
  });
});
