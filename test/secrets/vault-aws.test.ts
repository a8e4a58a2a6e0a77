import { readFileSync } from "node:fs";
import { Stack } from "aws-cdk-lib";
import { Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { expect, test } from "vitest";
import { allowSecrets } from "../../lib/infra/access.js";
import { readBlueprint } from "../../lib/infra/blueprint.js";

const key_arn = "arn:aws:kms:eu-west-1:111122223333:key/a";

function secretsWith(vault) {
  const config = JSON.parse(readFileSync("environments/prod.json", "utf8"));
  config.notify[0].webhook_url = "vault:slack";
  return readBlueprint({ config: { ...config, vault } }).secrets;
}

test.each([undefined, { master_key: { type: "file", path: "key" } }])("a vault: secret needs KMS, not %j", (vault) => {
  expect(() => secretsWith(vault)).toThrow("notify[0].webhook_url: can be a vault: secret on AWS only if");
});

test("only a role whose part of the config names a vault: secret may decrypt", () => {
  const secrets = secretsWith({ master_key: { type: "kms", key_arn } });
  expect(secrets.platform("linux-ssh")).not.toContain(key_arn);
  const stack = new Stack();
  const role = new Role(stack, "Role", { assumedBy: new ServicePrincipal("lambda.amazonaws.com") });
  allowSecrets(role, secrets.notifier, []);
  expect(stack.resolve(role.node.findChild("DefaultPolicy").document).Statement).toEqual([
    {
      Effect: "Allow",
      Action: "kms:Decrypt",
      Resource: key_arn,
      Condition: { StringEquals: { "kms:EncryptionContext:certwheel": "vault" } },
    },
  ]);
});
