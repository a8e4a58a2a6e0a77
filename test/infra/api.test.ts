import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Validations } from "aws-cdk-lib";
import { AwsSolutionsChecks } from "cdk-nag";
import { beforeAll, expect, test } from "vitest";
import { readBlueprint } from "../../lib/infra/blueprint.js";
import { CertwheelStack } from "../../lib/infra/index.js";
import { scratchFolder } from "../lab/cli.js";
import { createApp, readStack } from "./synthesize.js";
import { grantsOf, resources, rolesOf } from "./template.js";

const out = join(scratchFolder(), "out");
const configWith = (secret) => ({
  store: { type: "dynamodb", name: "certs" },
  certificate_authorities: { zerossl: { eab: { kid: "k", hmac_key: "aws:eab" } } },
  credentials: { web: { username: "deploy", password: "aws:web#password", hosts: ["*"] } },
  profiles: { linux: { credential: "web" } },
  api: { ca_sources: { outside: { secret, issuers: ["CN=Outside"] } } },
  aws: { api: { vpc_endpoints: ["vpce-0a1b"], requests_per_second: 7 } },
});
let template;

beforeAll(() => {
  const app = createApp(out);
  Validations.of(app).addPlugins(new AwsSolutionsChecks(app));
  new CertwheelStack(app, "certs", { config: configWith("aws:hook") });
  app.synth();
  ({ template } = readStack(out, "certs"));
}, 120_000);

test("draws no finding from cdk-nag", () => {
  const { pluginReports } = JSON.parse(readFileSync(join(out, "validation-report.json"), "utf8"));
  expect(pluginReports.flatMap(({ violations }) => violations)).toEqual([]);
});

test("is private to its endpoint, throttled, and logs no header or body", () => {
  const [{ EndpointConfiguration, Policy }] = resources(template, "ApiGateway::RestApi");
  expect(EndpointConfiguration).toEqual({ Types: ["PRIVATE"], VpcEndpointIds: ["vpce-0a1b"] });
  expect(Policy.Statement).toMatchObject([
    { Effect: "Allow", Condition: { StringEquals: { "aws:SourceVpce": ["vpce-0a1b"] } } },
    { Effect: "Deny", Condition: { StringNotEquals: { "aws:SourceVpce": ["vpce-0a1b"] } } },
  ]);
  const [{ MethodSettings }] = resources(template, "ApiGateway::Stage");
  expect(MethodSettings).toMatchObject([{ ThrottlingRateLimit: 7, DataTraceEnabled: false }]);
});

test("the API reads only its own secrets, and the signing task no device's", () => {
  const secretsOf = (program) =>
    grantsOf(template)
      .filter(({ role, action }) => role === rolesOf(template, "certs")[program] && /GetSecretValue/.test(action))
      .map(({ resource }) => resource.split(":secret:")[1].slice(0, -7))
      .sort();
  const [account] = resources(template, "SecretsManager::Secret");
  expect(["api", "ca-events", "sign"].map(secretsOf)).toEqual([["hook"], [], [account.Name, "eab"]]);
  expect(() => readBlueprint({ config: configWith("aws:web#hook") })).toThrow("must not share a secret");
});

test("dead letters set off an alarm, and each alarm is in the runbook", () => {
  const alarms = resources(template, "CloudWatch::Alarm");
  expect(alarms.at(-1)).toMatchObject({
    Dimensions: [{ Value: expect.stringContaining("DeadLetters") }],
    Threshold: 1,
  });
  const runbook = readFileSync("docs/runbook.md", "utf8");
  for (const { AlarmName } of alarms) expect(runbook).toContain(`### ${AlarmName.replace("certs-", "")}\n`);
});
