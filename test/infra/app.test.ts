import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import validateAsl from "asl-validator";
import { App } from "aws-cdk-lib";
import { beforeAll, describe, expect, test } from "vitest";
import { isStaging } from "../../lib/acme/settings.js";
import { addEnvironment } from "../../lib/infra/environments.js";
import { scratchFolder } from "../lab/cli.js";
import { readStack } from "./synthesize.js";
import { definitionOf, grantsOf, resources } from "./template.js";

const ENVIRONMENTS = ["dev", "staging", "prod"];
const dir = scratchFolder();
const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));
const templates = {};

/** With no credentials, no Region and a Docker that fails. --strict fails on a warning. */
function synth(name) {
  const { PATH, NODE_OPTIONS } = process.env;
  const env = { PATH, NODE_OPTIONS, HOME: dir, CDK_DOCKER: "false", AWS_EC2_METADATA_DISABLED: "true" };
  const args = ["synth", "--strict", "--quiet", "-c", `env=${name}`, "--output", join(dir, name)];
  return promisify(execFile)("node_modules/.bin/cdk", args, { env });
}

beforeAll(async () => {
  for (const name of ENVIRONMENTS) {
    await synth(name);
    templates[name] = readStack(join(dir, name), `certwheel-${name}`).template;
  }
}, 240_000);

describe.each(ENVIRONMENTS)("cdk synth -c env=%s", (name) => {
  test("needs no lookup, and draws no finding from cdk-nag or the template validation", () => {
    expect(readJson(join(dir, name, "manifest.json")).missing).toBeUndefined();
    const { pluginReports } = readJson(join(dir, name, "validation-report.json"));
    expect(pluginReports.flatMap(({ violations }) => violations)).toEqual([]);
  });

  test("has a valid state machine", () => {
    expect(validateAsl(definitionOf(templates[name])).errors).toEqual([]);
  });

  test("grants no wildcard action and no managed policy, and lets nothing connect", () => {
    const template = templates[name];
    expect(grantsOf(template).filter(({ action }) => !/^[a-z0-9]+:[A-Za-z]+$/.test(action))).toEqual([]);
    expect(resources(template, "IAM::Role").flatMap((role) => role.ManagedPolicyArns ?? role.Policies ?? [])).toEqual(
      [],
    );
    expect(JSON.stringify(template)).not.toContain("SecurityGroupIngress");
  });
});

test("dev orders from a staging directory", () => {
  expect(isStaging(readJson("environments/dev.json").certificate_authorities.lets_encrypt.directory)).toBe(true);
});

test("environments that share an account share no name", () => {
  const namesIn = (template) =>
    Object.values(template.Resources).flatMap(({ Type, Properties = {} }) =>
      Object.entries(Properties)
        .filter(([key]) => /(^Family|Name)$/.test(key) && !/^(Policy|Service|Metric)Name$/.test(key))
        .filter(([, value]) => !value.Ref && !value["Fn::GetAtt"])
        .map(([, value]) => JSON.stringify([Type, value])),
    );
  const [dev, ...others] = ENVIRONMENTS.map((name) => namesIn(templates[name]));
  expect(dev.length).toBeGreaterThan(20);
  expect(dev.filter((name) => others.flat().includes(name))).toEqual([]);
});

test("a new zone gets a low negative TTL, its name servers are an output, and the tasks are told its id", () => {
  const [zone] = resources(templates.dev, "Route53::HostedZone");
  const setup = Object.values(templates.dev.Resources).find(({ Type }) => Type === "Custom::AWS");
  expect(JSON.stringify(setup.Properties.Create)).toMatch(/1209600 10\\"/);
  expect(JSON.stringify(templates.dev.Outputs)).toContain(JSON.stringify([zone.id, "NameServers"]));
  for (const { ContainerDefinitions } of resources(templates.dev, "ECS::TaskDefinition")) {
    const [{ Name, Value }] = ContainerDefinitions[0].Environment;
    expect([Name, JSON.parse(Value)]).toEqual([
      "CERTWHEEL_ZONE_IDS",
      { "acme-dev.example.com": expect.stringContaining(zone.id) },
    ]);
  }
});

test("an existing VPC and zone are used, and none is made", () => {
  expect([...resources(templates.prod, "EC2::VPC"), ...resources(templates.prod, "Route53::HostedZone")]).toEqual([]);
  const { States } = definitionOf(templates.prod).States["Each batch"].ItemProcessor;
  expect(States["Rotate linux-ssh"].Parameters.NetworkConfiguration.AwsvpcConfiguration.Subnets).toEqual(
    readJson("environments/prod.json").aws.vpc.subnets.map(({ id }) => id),
  );
});

test.each([
  [undefined, "No environment is named."],
  ["prd", 'There is no environment "prd" (did you mean "prod"?).'],
  ["constructor", 'There is no environment "constructor".'],
])("env=%s is refused with the list of environments", (env, message) => {
  const app = new App({ outdir: join(dir, "refused"), context: { ...readJson("cdk.json").context, env } });
  expect(() => addEnvironment(app)).toThrow(
    expect.objectContaining({ message, fix: expect.stringContaining("dev, staging, prod") }),
  );
});
