import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Aws, Stack } from "aws-cdk-lib";
import { SubnetType, Vpc } from "aws-cdk-lib/aws-ec2";
import { expect, test } from "vitest";
import { Certwheel } from "../../lib/infra/index.js";
import { scratchFolder } from "../lab/cli.js";
import { createApp } from "./synthesize.js";

const dir = scratchFolder();
writeFileSync(join(dir, "routes.json"), '{"platform": {"linux": 7}}');
const prod = () => JSON.parse(readFileSync("environments/prod.json", "utf8"));
const newStack = () => new Stack(createApp(join(dir, "out")), "Mine");
const SECRET = "credentials.linux.private_key";
const subnet = (id, availability_zone) => ({ id: `subnet-${id}`, availability_zone });

test.each([
  ["store", { type: "sqlite" }, 'store.type: must be "dynamodb"'],
  ["store.name", "aws-certs", "store.name: must not start with aws"],
  ["store.region", "eu-west-1", "store.region: is eu-west-1, but the stack's env.region is not set"],
  ["aws.account", "111122223333", "aws.account: is 111122223333"],
  ["aws.max_task", 3, 'aws: unknown key "max_task" (did you mean "max_tasks"?)'],
  [SECRET, "env:KEY", `${SECRET}: must be aws:`],
  [SECRET, "aws:prod/*", `${SECRET}: "aws:prod/*" does not name a secret`],
  [SECRET, "aws:arn:aws:secretsmanager:eu-west-1:111122223333:secret:key", `${SECRET}: must hold the secret's name or`],
  ["credentials.linux.username", "file:user", "credentials.linux.username: must be aws:"],
  ["credentials.linux.agent", true, "credentials.linux.agent: cannot be used on AWS"],
  ["notify.0.webhook_url", "file:hook", "notify[0].webhook_url: must be aws:"],
  ["routing", "routes.json", "routing: routes.json: platform.linux"],
  ["routing", "none.json", /routing: .*none.json cannot be read/],
  ["profiles.linux.known_hosts", "none", /profiles.linux.known_hosts: .*none cannot be read/],
  ["certificate_authorities.lets_encrypt.roots", ".", /lets_encrypt.roots: .* it is a folder/],
  ["profiles.linux.reload", `echo ${Aws.REGION}`, "reload: holds a CDK token"],
  ["dns.zones.0.hosted_zone_id", undefined, "dns.zones[0].hosted_zone_id: is required, unless aws.create_zones"],
  ["dns.zones.0.external_id", "ours", "dns.zones[0].role_arn: is required with external_id"],
  [
    "dns.zones.1",
    { name: "b.example.net", provider: "googleclouddns", project: "my-project" },
    "dns.zones[1].service_account_key: is required on AWS",
  ],
  ["aws.create_zones", ["ACME.example.com."], "dns.zones[0].hosted_zone_id: must be left out"],
  ["aws.create_zones", ["acme.exmple.com"], 'aws.create_zones[0]: "acme.exmple.com" is no route53 zone'],
  ["aws.vpc.subnets", [subnet(1, "a"), subnet(2, "a")], "aws.vpc.subnets: must lie in at least two"],
  ["aws.vpc.subnets", [subnet(1, "a"), subnet(1, "b")], "aws.vpc.subnets: lists a subnet twice"],
  ["aws.api", {}, "aws.api: needs either vpc_endpoints or allowed_ranges"],
  ["aws.api", { vpc_endpoints: ["vpce-1"], allowed_ranges: ["203.0.113.0/24"] }, "aws.api: needs either"],
  ["aws.api", { allowed_ranges: ["0.0.0.0/0"] }, "aws.api.allowed_ranges[0]: must be no wider than /8"],
  [
    "dns.zones.1",
    { name: "b.example.net", provider: "script", program: "x" },
    'dns.zones[1].provider: "script" cannot',
  ],
  ["aws.vpc_cidr", "10.0.0.0/28", "aws.vpc_cidr: must be from /16 to /24"],
  ["aws.log_retention_days", 45, "aws.log_retention_days: must be one of 1, 3, 5"],
  ["aws.schedule", "rate(2 days)", "aws.schedule: must run at least daily"],
  ["aws.schedule", "cron(0 2 ? * MON *)", "aws.schedule: must run at least daily"],
  ["profiles.edge", { credential: "linux" }, "profiles.edge.platform: is required, to say which one of"],
  ["aws.schedule", "cron(0 24 * * ? *)", "aws.schedule: must have minutes from 0 to 59"],
  ["aws.check_schedule", "nightly", 'aws.check_schedule: must be "off", or'],
  ["run_interval_hours", 12, "run_interval_hours: is 12, but aws.schedule leaves up to 24 hours"],
  ["plugins", { own: { path: "routes.json", sha256: "0".repeat(64) } }, "plugins.own: cannot be used on AWS"],
  ["aws.time_zone", "Paris", "aws.time_zone: must be a time zone"],
])("%s = %j fails at synth with the key's name", (key, value, message) => {
  const config = prod();
  const steps = key.split(".");
  steps.slice(0, -1).reduce((parent, step) => parent[step], config)[steps.at(-1)] = value;
  expect(() => new Certwheel(newStack(), "Certs", { config, configDirectory: dir })).toThrow(message);
});

test("a config file that is missing or is not JSON is named", () => {
  writeFileSync(join(dir, "broken.json"), "{\n,");
  const build = (file) => () => new Certwheel(newStack(), "Certs", { config: join(dir, file) });
  expect(build("absent.json")).toThrow("absent.json cannot be read");
  expect(build("broken.json")).toThrow("broken.json: line 2");
});

test("a VPC that is given must have private subnets in two zones, and be the only one", () => {
  const stack = newStack();
  const vpc = new Vpc(stack, "Wide");
  const config = { ...prod(), aws: {} };
  const vpcSubnets = { subnetType: SubnetType.PUBLIC };
  expect(() => new Certwheel(stack, "A", { config: prod(), vpc })).toThrow("aws.vpc: must be left out");
  expect(() => new Certwheel(stack, "B", { config, vpc, vpcSubnets })).toThrow("vpcSubnets: must be private");
  expect(() => new Certwheel(stack, "C", { config, vpc: new Vpc(stack, "Narrow", { maxAzs: 1 }) })).toThrow("two");
});
