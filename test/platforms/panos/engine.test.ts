import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { parseConfig } from "../../../lib/config/config.js";
import { openEngine } from "../../../lib/engine/engine.js";
import { startBind } from "../../lab/bind.js";
import { OTHER_WAY } from "../../lab/panos/state.js";
import { startPebble } from "../../lab/pebble.js";
import { served } from "../../lab/tls-client.js";
import { panosBench } from "./bench.js";

const bench = panosBench();

it("defects 9, 11, 20 and 23: rotates three assets of one firewall and an HA pair at once, and undoes what is not served", async () => {
  const { dir } = bench;
  const bind = await startBind({ dir });
  onTestFinished(() => bind.stop());
  const pebble = await startPebble({ dir, dns: bind });
  onTestFinished(() => pebble.stop());
  const fw = await bench.start({ bindings: ["portal", "gateway"], managementProfile: "portal", switches: OTHER_WAY });
  const peers = await bench.startPair({ managementProfile: "mgmt" });
  const assets = [
    fw.asset("fw.example.com"),
    fw.asset("portal.example.com", { binding: "portal" }),
    fw.asset("gateway.example.com", { binding: "gateway" }),
    ...peers.map((peer, index) => peer.asset(`ha${index}.example.com`)),
  ];
  const names = assets.map(({ system_name }) => system_name);
  await bind.delegate(names);
  writeFileSync(join(dir, "roots.pem"), pebble.rootsPem);
  writeFileSync(join(dir, "password"), fw.credential.password);
  const authority = { directory: pebble.directory, email: "pki@example.com", accept_terms: true };
  const config = {
    store: { type: "sqlite", path: "certwheel.db" },
    certificate_authorities: {
      lets_encrypt: { ...authority, directory_roots: pebble.directoryRootsPath, roots: "roots.pem" },
    },
    dns: { resolvers: [bind.address], check: "resolvers", zones: [bind.zoneConfig()] },
    credentials: { fw: { username: fw.credential.username, password: "file:password", hosts: ["127.0.0.1"] } },
    profiles: { panos: { credential: "fw" }, hasty: { credential: "fw", verify_timeout_seconds: 0.5 } },
  };
  const engine = await openEngine(parseConfig(config, { directory: dir }));
  onTestFinished(() => engine.close());
  for (const asset of assets) await engine.saveAsset({ ...asset, key_type: "ec256" });
  const look = () => Promise.all(assets.map((each) => served(each.verify_address, each.system_name, pebble.rootsPem)));

  const { results } = await engine.run();
  expect(results.map(({ status, error }) => error?.message ?? status)).toEqual(names.map(() => "rotated"));
  const rotated = await look();
  expect(rotated.map(({ authorized }) => authorized)).toEqual(names.map(() => true));
  expect([fw, ...peers].flatMap(({ state }) => state.journal)).toEqual([]);
  expect(fw.requests.filter(({ params }) => params.type === "keygen")).toHaveLength(1);

  await engine.saveAsset({ system_name: names[0], profile: "hasty", verify_address: assets[2].verify_address });
  expect((await engine.rotate([names[0]])).results).toMatchObject([{ status: "failed", error: { stage: "verify" } }]);
  expect((await look())[0].fingerprint).toBe(rotated[0].fingerprint);
});
