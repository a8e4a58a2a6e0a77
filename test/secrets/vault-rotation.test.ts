import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { loadConfig } from "../../lib/config/config.js";
import { Engine } from "../../lib/engine/engine.js";
import { wire } from "../../lib/engine/wiring.js";
import { scratchFolder, siteOn } from "../lab/cli.js";
import { startLab } from "../lab/lab.js";

const dir = scratchFolder();
const HOST = "a.example.com";

test("a rotation logs in with a key from the vault, and stores its new ACME account key encrypted", async () => {
  const lab = await startLab({ dir, hosts: [{ name: HOST, key_type: "ec256" }] });
  onTestFinished(() => lab.stop());
  let key = "";
  const site = await siteOn(lab, [HOST], (config) => {
    const login = config.credentials[Object.keys(config.credentials)[0]];
    key = readFileSync(login.private_key.replace("file:", ""), "utf8");
    login.private_key = "vault:ssh";
    config.vault = { master_key: { type: "file", path: "vault.key" } };
  });
  writeFileSync(join(site.dir, "vault.key"), randomBytes(32));
  const wiring = await wire(await loadConfig(site.path));
  onTestFinished(() => wiring.close());
  await (await wiring.vault()).set("ssh", key, { name: "alice", via: "cli" });

  expect((await new Engine(wiring).rotate([HOST])).results).toMatchObject([{ status: "rotated" }]);
  const { items } = await wiring.store.page("accounts");
  expect(items.map(({ value }) => value.key)).toEqual([expect.stringMatching(/^sealed:/)]);
});
