import { writeFileSync } from "node:fs";
import { ScanCommand } from "@aws-sdk/client-dynamodb";
import { expect, onTestFinished, test } from "vitest";
import { ssmDocument, ssmDocumentName } from "../../../lib/platforms/linux/ssm/document.js";
import { accountSecretName } from "../../../lib/secrets/names.js";
import { certwheel, scratchFolder } from "../../lab/cli.js";
import { startDynamodb } from "../../lab/dynamodb.js";
import { startLab } from "../../lab/lab.js";
import { startSecretsManager } from "../../lab/secrets-manager.js";
import { startSsm } from "../../lab/ssm.js";
import { NAME } from "./host.js";

const dir = scratchFolder();

async function started(starting) {
  const server = await starting;
  onTestFinished(() => server.stop());
  return server;
}

test("the CLI rotates over SSM from a deployment's tables, with the account key in its secret alone", async () => {
  const lab = await started(startLab({ dir, hosts: [NAME] }));
  const secret = accountSecretName("site", lab.pebble.directory);
  const secrets = await started(startSecretsManager({ secrets: { [secret]: undefined } }));
  const instances = [{ id: "i-0123456789abcdef0", tags: { Name: NAME } }];
  const ssm = await started(startSsm({ instances, documents: { [ssmDocumentName("site")]: ssmDocument } }));
  const dynamodb = await started(startDynamodb());
  await dynamodb.createTables("site");
  const { credential: _, ...Ubuntu } = lab.config.profiles.web;
  const store = { type: "dynamodb", name: "site" };
  writeFileSync(lab.configPath, JSON.stringify({ ...lab.config, store, credentials: {}, profiles: { Ubuntu } }));
  const env = { ...dynamodb.env, AWS_ENDPOINT_URL_SSM: ssm.url, AWS_ENDPOINT_URL_SECRETS_MANAGER: secrets.url };
  const run = (args, input = "") => certwheel(["--config", lab.configPath, ...args], { env, input });

  const asset = { system_name: NAME, host_platform: "Ubuntu", verify_address: lab.assets[0].verify_address };
  expect(await run(["assets", "import", "-"], JSON.stringify([asset]))).toMatchObject({ code: 0 });
  expect(await run(["run"])).toMatchObject({ code: 0, stderr: expect.not.stringContaining("Warning") });

  expect((await lab.served(NAME)).authorized).toBe(true);
  const itemsOf = async (TableName) => (await dynamodb.client.send(new ScanCommand({ TableName }))).Items;
  expect((await itemsOf("site-assets"))[0].certificate_expiration.S).toMatch(/^20/);
  expect(secrets.get(secret)).toContain("PRIVATE KEY");
  expect(JSON.stringify(await itemsOf("site-state"))).not.toContain("PRIVATE KEY");
});
