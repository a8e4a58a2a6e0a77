import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it } from "vitest";
import { startBind } from "../../lab/bind.js";
import { Refusal } from "../../lab/f5/configuration.js";
import { startF5 } from "../../lab/f5/f5.js";
import { engineWithFaults } from "../../lab/faulty-engine.js";
import { startPebble } from "../../lab/pebble.js";
import { served } from "../../lab/tls-client.js";

const dir = mkdtempSync(join(tmpdir(), "f5-engine-"));
let bind, pebble, unit, engine, assets;
let around = (_name, call) => call();
const now = ({ verify_address, system_name }) => served(verify_address, system_name, pebble.rootsPem);

beforeAll(async () => {
  bind = await startBind({ dir });
  pebble = await startPebble({ dir, dns: bind });
  unit = await startF5({
    dir,
    ha: {},
    bindings: [
      { name: "www", keys: ["ec"] },
      { name: "/Shop/pay", keys: ["ec"] },
    ],
  });
  assets = [
    unit.asset("bigip1.example.com"),
    unit.asset("www.example.com", { binding: "www" }),
    unit.asset("pay.example.com", { binding: "/Shop/pay" }),
  ];
  await bind.delegate(assets.map(({ system_name }) => system_name));
  writeFileSync(join(dir, "roots.pem"), pebble.rootsPem);
  writeFileSync(join(dir, "password"), unit.credential.password);
  const authority = { directory: pebble.directory, directory_roots: pebble.directoryRootsPath, roots: "roots.pem" };
  const config = {
    store: { type: "sqlite", path: "state.db" },
    certificate_authorities: { lets_encrypt: { ...authority, email: "pki@example.com", accept_terms: true } },
    dns: { resolvers: [bind.address], check: "resolvers", zones: [bind.zoneConfig()] },
    credentials: { f5: { username: unit.credential.username, password: "file:password", hosts: ["127.0.0.1"] } },
    profiles: { f5: { credential: "f5" } },
  };
  engine = await engineWithFaults(config, dir, (name, call) => around(name, call));
  for (const asset of assets) await engine.saveAsset({ ...asset, key_type: "ec256" });
});
afterAll(async () => {
  await engine?.close();
  await Promise.all([unit, pebble, bind].map((server) => server?.stop()));
  rmSync(dir, { recursive: true, force: true });
});

it("defects 9, 23: rotates the management certificate and two profiles of one unit in a group", async () => {
  const { results } = await engine.run();
  expect(results.map(({ status, error }) => error ?? status)).toEqual(["rotated", "rotated", "rotated"]);
  for (const asset of assets) expect((await now(asset)).authorized).toBe(true);
  expect(unit.ha.status).toBe("In Sync");
  expect(unit.peer).toEqual(unit.config.snapshot());
  expect(unit.tokens.size).toBe(0);
});

it("has disarmed the timer by the time that a rotation is recorded", async () => {
  around = async (name, call) => {
    if (name === "inventory.record") {
      unit.elapse();
      await unit.shell.run("sleep 5; exec 9>/config/certwheel/lock; flock 9");
    }
    return call();
  };
  const old = (await now(assets[0])).fingerprint;
  expect((await engine.rotate([assets[0].system_name])).results).toMatchObject([{ status: "rotated" }]);
  expect((await now(assets[0])).fingerprint).not.toBe(old);
});

it("defect 12: goes back when the switch cannot be saved", async () => {
  around = async (name, call) => {
    if (name !== "device.confirm") return call();
    unit.faults.before = ({ path }) => {
      if (path.endsWith("/sys/config")) throw new Refusal(400, "No space left on device");
    };
    return call().finally(() => delete unit.faults.before);
  };
  const old = (await now(assets[1])).fingerprint;
  const { results } = await engine.rotate([assets[1].system_name]);
  expect(results).toMatchObject([{ status: "failed", rollback: { status: "verified" } }]);
  expect((await now(assets[1])).fingerprint).toBe(old);
  expect(unit.ha.status).toBe("In Sync");
});
