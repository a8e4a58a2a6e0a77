import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { certwheel, hex, scratchFolder } from "../lab/cli.js";
import { startLab } from "../lab/lab.js";

const dir = scratchFolder();
const outputs = [];
const f5Tokens = new Set();
let lab;
let names;

async function cli(...args) {
  const result = await certwheel(["--config", lab.configPath, ...args]);
  outputs.push(result.stdout, result.stderr);
  return result;
}
const look = () => Promise.all(names.map((name) => lab.served(name)));
const fingerprints = async () => (await look()).map(({ fingerprint }) => hex(fingerprint));

async function expectAllRotated(...args) {
  const before = await fingerprints();
  const run = await cli(...args, "--json");
  expect(run.json().results.map(({ status, error }) => error ?? status)).toEqual(names.map(() => "rotated"));
  expect(run.code).toBe(0);
  expect((await look()).map(({ authorized }) => authorized)).toEqual(names.map(() => true));
  expect((await fingerprints()).filter((fingerprint) => before.includes(fingerprint))).toEqual([]);
}

beforeAll(async () => {
  lab = await startLab({ dir, hosts: [], appliances: true });
  names = lab.assets.map(({ system_name }) => system_name);
  const { f5 } = lab.appliances;
  f5.faults.before = () => {
    for (const token of f5.tokens.keys()) f5Tokens.add(token);
  };
  expect((await cli("assets", "import", lab.inventoryPath)).code).toBe(0);
});
afterAll(() => lab?.stop());

test("doctor passes and changes nothing, and it and plan say that Lighthouse cannot roll back", async () => {
  const { panos, f5, lighthouse } = lab.appliances;
  const state = async () =>
    structuredClone([await fingerprints(), panos.state.candidate, f5.config.snapshot(), lighthouse.service.view("")]);
  const before = await state();
  for (const command of ["doctor", "plan"]) {
    expect(await cli(command)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("lighthouse platform cannot roll back"),
    });
  }
  expect(await state()).toEqual(before);
  expect(lab.pebble.orders()).toBe(0);
});

test("after a run, a client that trusts only the lab's root accepts every appliance", async () => {
  expect((await look()).map(({ authorized }) => authorized)).toEqual([false, false, false, false, false]);
  await expectAllRotated("run");
});

test("rotates again although the pins are now stale", async () => {
  const pins = (await cli("assets", "list", "--json")).json().map((asset) => asset.device_fingerprint);
  expect((await fingerprints()).filter((fingerprint) => pins.includes(fingerprint))).toEqual([]);
  await expectAllRotated("rotate", ...names);
});

test("no password, API key, token or private key is in any output or in the store", async () => {
  const { panos, f5, lighthouse } = lab.appliances;
  for (const name of names) await cli("history", name, "--json");
  const kinds = [
    [panos, f5, lighthouse].map(({ credential }) => credential.password),
    [...new Set(panos.requests.flatMap(({ params }) => params.key ?? []))],
    [...f5Tokens],
    lighthouse.issuedTokens,
    [lighthouse.service.live.key.split("\n")[8]],
  ];
  for (const secrets of kinds) expect(secrets).not.toEqual([]);
  const stored = readdirSync(join(dir, "state"), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name), "latin1"));
  expect(stored.join()).toContain("lighthouse.example.com");
  const everything = [...outputs, ...stored].join("\n");
  const forms = kinds
    .flat()
    .flatMap((secret) => [secret, encodeURIComponent(secret), JSON.stringify(secret).slice(1, -1)]);
  expect(forms.filter((form) => everything.includes(form))).toEqual([]);
});
