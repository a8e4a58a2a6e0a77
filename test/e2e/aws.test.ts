import { X509Certificate } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { DescribeExecutionCommand, SFNClient, StartExecutionCommand, StopExecutionCommand } from "@aws-sdk/client-sfn";
import { Webhook } from "standardwebhooks";
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from "vitest";
import { ASSETS_FAILED, METRICS } from "../../lib/cloud/contract.js";
import { tablesOf } from "../../lib/store/dynamodb/settings.js";
import {
  DEPLOYMENT,
  EXISTING_ZONE,
  HOSTS,
  OFFICE,
  OUTSIDE_CA,
  RELOAD_FAILURE,
  startDeployment,
  UNTAGGED_INSTANCE,
} from "../lab/aws/deployment.js";
import { CHALLENGE_ZONE } from "../lab/bind.js";
import { statusAt } from "../lab/certificate-status.js";
import { certwheel, hex, scratchFolder } from "../lab/cli.js";
import { served } from "../lab/tls-client.js";
import { createRoot, requestFor } from "../model/certificates.js";

// One deployment, and one story: each part starts from what the parts before it left.

const DUE = [HOSTS.ssh, HOSTS.existingZone, HOSTS.ssmById, HOSTS.ssmByName];
const UNROUTABLE = "plan9.example.com";
const MALFORMED = "garbled.example.com";
const ASSETS = tablesOf(DEPLOYMENT).assets.name;
const TONIGHT = new Date();
const PATIENT = { timeout: 30_000, interval: 20 };

const dir = scratchFolder();
let lab, slack, cloud, stop, sfn;

beforeAll(async () => {
  ({ lab, slack, cloud, stop } = await startDeployment(dir));
  const {
    AWS_ENDPOINT_URL: endpoint,
    AWS_ACCESS_KEY_ID: accessKeyId,
    AWS_SECRET_ACCESS_KEY: secretAccessKey,
  } = cloud.env;
  sfn = new SFNClient({ endpoint, credentials: { accessKeyId, secretAccessKey } });
}, 180_000);
afterAll(() => stop?.());
afterEach(() => expect(cloud.iam.denials()).toEqual([]));

const cli = (...args) => certwheel([...args, "--config", lab.configPath], { env: cloud.env });
const assetNamed = (name) => lab.assets.find(({ system_name }) => system_name === name);
const fingerprintOf = async (name) => (await lab.served(name)).fingerprint;
const statuses = (results) => Object.fromEntries(results.map(({ system_name, status }) => [system_name, status]));
const all = (names, status) => Object.fromEntries(names.map((name) => [name, status]));
const summaryOf = ({ output, error, cause }) => JSON.parse(error === ASSETS_FAILED ? cause : (output ?? "{}"));

/** Starts an execution as the console does. `meanwhile` gets its ARN. Gives how it ended, and what it caused. */
async function execute(input, meanwhile = async (_arn) => {}) {
  const [messages, tasks] = [slack.messages.length, cloud.ecs.tasks.length];
  const stateMachineArn = cloud.stepFunctions.machines[0].arn;
  const { executionArn } = await sfn.send(new StartExecutionCommand({ stateMachineArn, input: JSON.stringify(input) }));
  await meanwhile(executionArn);
  await cloud.settled();
  const execution = await sfn.send(new DescribeExecutionCommand({ executionArn }));
  const { results = [], ...summary } = summaryOf(execution);
  return {
    ...execution,
    summary,
    statuses: statuses(results),
    errorOf: (name) => results.find(({ system_name }) => system_name === name)?.error,
    messages: slack.messages.slice(messages).map(({ text }) => text),
    tasks: cloud.ecs.tasks.slice(tasks),
  };
}

describe("before the first night", () => {
  it("imports and lists the inventory with the deployment's config file", async () => {
    expect(await cli("assets", "import", lab.inventoryPath)).toMatchObject({ code: 0 });
    const listed = (await cli("assets", "list", "--json")).json();
    expect(listed.map(({ system_name }) => system_name).sort()).toEqual(Object.values(HOSTS).sort());
    expect(await cloud.tables.items(ASSETS)).toHaveLength(listed.length);
  });

  it("plans, and finds nothing wrong with a host of either kind", async () => {
    const [plan, doctor] = await Promise.all([cli("plan", "--json"), cli("doctor", HOSTS.ssh, HOSTS.ssmByName)]);
    expect(statuses(plan.json().assets)).toEqual({ ...all([...DUE, HOSTS.broken], "due"), [HOSTS.notDue]: "not_due" });
    expect(doctor).toMatchObject({ code: 0, stdout: expect.stringContaining(HOSTS.ssmByName) });
  });

  it("only reports on a dry run, of the scanner or of an execution", async () => {
    const found = { dry_run: true, due: 5, blocked: 0, not_due: 1 };
    const scanner = cloud.stack.all("AWS::Scheduler::Schedule")[0].Target.Arn;
    expect(await cloud.lambda.invoke(scanner, { dry_run: true })).toMatchObject(found);
    expect(cloud.stepFunctions.executions).toEqual([]);
    expect(await execute({ dry_run: true })).toMatchObject({
      status: "SUCCEEDED",
      summary: found,
      tasks: [],
      messages: [],
    });
    expect(lab.pebble.issued()).toBe(0);
  });
});

describe("the nightly run", () => {
  const before = {};
  let executions;

  beforeAll(async () => {
    await cloud.tables.put(ASSETS, { system_name: UNROUTABLE, host_platform: "Plan 9" });
    await cloud.tables.put(ASSETS, { system_name: MALFORMED, host_platform: "linux", certificate_expiration: 7 });
    for (const name of Object.values(HOSTS)) before[name] = await fingerprintOf(name);
    executions = await cloud.night(TONIGHT);
  });

  it("lists each outcome, and ends as failed once the rest have finished", () => {
    expect(executions).toMatchObject([{ status: "FAILED", error: ASSETS_FAILED }]);
    const { results, not_due } = summaryOf(executions[0]);
    expect(statuses(results)).toEqual({
      ...all(DUE, "rotated"),
      ...all([HOSTS.broken, UNROUTABLE, MALFORMED], "failed"),
    });
    expect(not_due).toBe(1);
  });

  it.each(DUE)("makes %s serve a new chain, and writes its expiry back", async (name) => {
    const { authorized, fingerprint, expiry } = await lab.served(name);
    expect(authorized).toBe(true);
    expect(fingerprint).not.toBe(before[name]);
    const item = (await cloud.tables.items(ASSETS)).find(({ system_name }) => system_name === name);
    expect(item.certificate_expiration).toBe(expiry.toISOString().slice(0, 19));
  });

  it("leaves alone a host that is not due, and rolls the broken one back", async () => {
    for (const name of [HOSTS.notDue, HOSTS.broken]) expect(await fingerprintOf(name)).toBe(before[name]);
    expect(cloud.ecs.tasks.map(({ stream }) => stream.text()).join()).not.toContain(HOSTS.notDue);
    expect(summaryOf(executions[0]).results).toContainEqual(
      expect.objectContaining({ system_name: HOSTS.broken, rollback: expect.objectContaining({ status: "verified" }) }),
    );
  });

  it("answers challenges in a created and in an existing zone, and leaves none behind", async () => {
    for (const zone of [CHALLENGE_ZONE, EXISTING_ZONE.name]) {
      const written = { action: "ChangeResourceRecordSets", zone: cloud.route53.zone(zone).id, types: ["TXT"] };
      expect(cloud.route53.calls).toContainEqual(expect.objectContaining(written));
      expect(cloud.route53.allTxt(zone)).toEqual([]);
    }
  });

  it("sends one Slack message with stage, cause and links, though EventBridge tells of the failure too", () => {
    expect(cloud.lambda.invocations.filter(({ event }) => event.detail?.status === "FAILED")).toHaveLength(1);
    expect(cloud.lambda.invocations.filter(({ error }) => error)).toEqual([]);
    expect(slack.messages).toHaveLength(1);
    const [{ text }] = slack.messages;
    const { stream } = cloud.ecs.tasks.find(({ label }) => label === "linux-ssh");
    for (const part of [`${HOSTS.broken} failed at activate`, RELOAD_FAILURE, UNROUTABLE, MALFORMED]) {
      expect(text).toContain(part);
    }
    expect(text).toContain(`executions/details/${executions[0].executionArn}`);
    expect(text.replaceAll("$252F", "/")).toContain(`log-group/${stream.group}/log-events/${stream.name}`);
  });

  it("starts nothing when the schedule's event comes again", async () => {
    expect(await cloud.night(TONIGHT)).toEqual([]);
    expect(cloud.lambda.invocations.at(-1).error).toBeUndefined();
    expect(slack.messages).toHaveLength(1);
  });

  it("runs each container from its Dockerfile's files alone, and exits non-zero on a failure", () => {
    const exits = cloud.ecs.tasks.map(({ label, description }) => [label, description.Containers[0].ExitCode]);
    expect(Object.fromEntries(exits)).toEqual({ "linux-ssh": 1, "linux-ssm": 0 });
    for (const { image } of cloud.ecs.definitions) expect(image.user).not.toMatch(/^(root|0)\b/);
  });

  it("logs JSON that carries run, asset and stage", () => {
    const streams = cloud.ecs.tasks.map(({ stream }) => stream);
    const records = streams.flatMap((stream) =>
      stream
        .text()
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line)),
    );
    expect(new Set(records.map(({ run }) => run))).toEqual(new Set([executions[0].name]));
    for (const asset of DUE) expect(records).toContainEqual(expect.objectContaining({ asset, stage: "verify" }));
    expect(records).toContainEqual(expect.objectContaining({ level: "error", asset: HOSTS.broken, stage: "activate" }));
  });

  it("emits the metrics of a scan and of a run", () => {
    const emitted = cloud.logs.metrics();
    const first = Object.fromEntries(emitted.toReversed().map(({ MetricName, value }) => [MetricName, value]));
    expect(first).toEqual({ Scans: 1, Due: 5, Blocked: 2, FewestDaysLeft: 60, Rotated: 4, Failed: 3, Deferred: 0 });
  });

  it("shows the CLI the history that a task wrote", async () => {
    const attempts = (await cli("history", HOSTS.ssmById, "--json")).json();
    expect(attempts).toMatchObject([{ status: "rotated", fingerprint: hex(await fingerprintOf(HOSTS.ssmById)) }]);
  });
});

describe("on demand", () => {
  it("rotates what is due for {}", async () => {
    expect(await cli("assets", "remove", HOSTS.broken, UNROUTABLE, MALFORMED)).toMatchObject({ code: 0 });
    const asset = assetNamed(HOSTS.notDue);
    await cloud.tables.put(ASSETS, { ...asset, certificate_expiration: "2020-01-01T00:00:00" });
    const execution = await execute({});
    expect(execution).toMatchObject({ status: "SUCCEEDED", summary: { not_due: 4 } });
    expect(execution.messages).toEqual([expect.stringContaining("3 assets cleared")]);
    expect(execution.statuses).toEqual({ [HOSTS.notDue]: "rotated" });
    expect((await lab.served(HOSTS.notDue)).authorized).toBe(true);
  });

  it("takes Ottr's input, with the route from the inventory", async () => {
    const old = await fingerprintOf(HOSTS.ssh);
    const asset = {
      hostname: HOSTS.ssh,
      common_name: "other.example.com",
      task_definition: "otter-panos-9x",
      dns: "Z1",
    };
    const execution = await execute({ assets: [asset], region: "us-east-1", table: "ottr" });
    expect(execution).toMatchObject({ statuses: { [HOSTS.ssh]: "rotated" }, tasks: [{ label: "linux-ssh" }] });
    expect(await lab.served(HOSTS.ssh)).toMatchObject({
      authorized: true,
      fingerprint: expect.not.stringContaining(old),
    });
  });

  it.each([
    [{ asets: [HOSTS.ssh] }, "asets"],
    [{ assets: ["web1.exmaple.com"] }, "web1.exmaple.com"],
  ])("fails readably on the typo in %j, and starts no task", async (input, named) => {
    const readable = expect.stringContaining(named);
    expect(await execute(input)).toMatchObject({ status: "FAILED", cause: readable, tasks: [], messages: [readable] });
  });

  it("starts and follows an execution for rotate --remote", async () => {
    const [old, tasks] = [await fingerprintOf(HOSTS.existingZone), cloud.ecs.tasks.length];
    const result = await cli("rotate", HOSTS.existingZone, "--remote", "--json");
    expect(result).toMatchObject({ code: 0 });
    expect(statuses(result.json().results)).toEqual({ [HOSTS.existingZone]: "rotated" });
    expect(cloud.ecs.tasks).toHaveLength(tasks + 1);
    expect(await fingerprintOf(HOSTS.existingZone)).not.toBe(old);
  });

  it("has an execution replace and revoke for revoke --remote", async () => {
    const old = await lab.served(HOSTS.existingZone);
    expect(await cli("revoke", HOSTS.existingZone, "--remote", "--replace", "--yes")).toMatchObject({ code: 0 });
    expect(await fingerprintOf(HOSTS.existingZone)).not.toBe(old.fingerprint);
    expect(await statusAt(lab.pebble, old.certificate)).toMatchObject({ Status: "Revoked" });
  });
});

describe("appliances", () => {
  it("rotates a PAN-OS firewall and an F5 profile, each in a task that reads only its own login", async () => {
    const { assets } = lab.appliances;
    for (const asset of assets) await cloud.tables.put(ASSETS, asset);
    const execution = await execute({});
    expect(execution.statuses).toEqual(
      all(
        assets.map(({ system_name }) => system_name),
        "rotated",
      ),
    );
    expect(execution.tasks.map(({ label }) => label).sort()).toEqual(["f5", "panos"]);
    for (const { system_name, verify_address, host_platform } of assets) {
      expect((await served(verify_address, system_name, lab.pebble.rootsPem)).authorized).toBe(true);
      const readers = cloud.iam.checks.filter(({ resource }) => resource.includes(`ottr/otter/${host_platform}`));
      expect([...new Set(readers.map(({ who }) => who))]).toEqual([
        expect.stringMatching(new RegExp(host_platform, "i")),
      ]);
    }
  });
});

describe("when Fargate lets a task down", () => {
  it("tries again after capacity, throttling and address errors, and rotates the named asset", async () => {
    const old = await fingerprintOf(HOSTS.ssh);
    cloud.ecs.failNext("linux-ssh", "capacity", "throttling", "addresses", "addresses");
    const { status, statuses, messages, tasks } = await execute({ assets: [HOSTS.ssh] });
    expect({ status, statuses, messages }).toEqual({
      status: "SUCCEEDED",
      statuses: all([HOSTS.ssh], "rotated"),
      messages: [],
    });
    expect(tasks.map(({ description }) => description.Containers[0].ExitCode)).toEqual([undefined, undefined, 0]);
    expect(await fingerprintOf(HOSTS.ssh)).not.toBe(old);
  });

  it("reports each asset of a task that never starts, with ECS's reason", async () => {
    cloud.ecs.failNext("linux-ssh", "image");
    cloud.ecs.failNext("linux-ssm", ...Array(5).fill("addresses"));
    const execution = await execute({ assets: DUE });
    expect(execution.statuses).toEqual(all(DUE, "failed"));
    expect(execution.tasks).toHaveLength(6);
    expect(DUE.map((name) => execution.errorOf(name).message)).toEqual([
      ...Array(2).fill(expect.stringMatching(/never started.*CannotPullContainerError/)),
      ...Array(2).fill(expect.stringMatching(/never started.*InsufficientFreeAddressesInSubnet/)),
    ]);
    expect(execution.messages).toHaveLength(1);
    for (const name of DUE) expect(execution.messages[0]).toContain(`${name} failed`);
  });

  it("reports each asset of a task that is killed, while another task finishes", async () => {
    const doomed = [HOSTS.ssmById, HOSTS.ssmByName];
    cloud.ecs.failNext("linux-ssm", { end: "out of memory", after: /"stage":"preflight"/ });
    const execution = await execute({ assets: [...doomed, HOSTS.notDue] });
    expect(execution.statuses).toEqual({ ...all(doomed, "failed"), [HOSTS.notDue]: "rotated" });
    expect(execution.messages).toEqual([expect.stringContaining("OutOfMemoryError")]);
    for (const name of doomed) {
      expect(execution.errorOf(name).message).toMatch(/OutOfMemoryError.*137/);
      expect((await lab.served(name)).authorized).toBe(true);
    }
  });

  it("lets a task that is told to stop say so itself", async () => {
    cloud.ecs.failNext("linux-ssh", { end: "stopped", after: /"stage":"preflight"/ });
    const execution = await execute({ assets: [HOSTS.existingZone] });
    expect(execution.errorOf(HOSTS.existingZone).message).toContain("SIGTERM");
    expect(execution.tasks[0].description.Containers[0].ExitCode).toBe(1);
    expect(execution.messages).toHaveLength(1);
    expect((await lab.served(HOSTS.existingZone)).authorized).toBe(true);
  });

  it("stops the task of an execution that is aborted, and sends one message", async () => {
    const started = cloud.ecs.tasks.length;
    const execution = await execute({ assets: [HOSTS.notDue] }, async (executionArn) => {
      await vi.waitFor(() => expect(cloud.ecs.tasks[started].stream.text()).toContain('"stage"'), PATIENT);
      await sfn.send(new StopExecutionCommand({ executionArn }));
    });
    expect(execution).toMatchObject({ status: "ABORTED", messages: [expect.stringContaining("was aborted")] });
    expect(execution.messages[0]).toContain(HOSTS.notDue);
    expect(execution.tasks[0].description).toMatchObject({ StopCode: "UserInitiated", Containers: [{ ExitCode: 1 }] });
    expect((await lab.served(HOSTS.notDue)).authorized).toBe(true);
  });
});

describe("over all those runs", () => {
  const accountSecrets = () =>
    [...cloud.secrets.secrets.keys()].filter((name) => /^-----BEGIN/.test(cloud.secrets.get(name)));

  it("has made one ACME account key, which is in Secrets Manager", () => {
    expect(accountSecrets()).toHaveLength(1);
    const { versions } = cloud.secrets.secrets.get(accountSecrets()[0]);
    expect(versions.filter(({ value }) => value.includes("PRIVATE KEY"))).toHaveLength(1);
  });

  it("has put no secret in a log, an override, an SSM parameter, a table, an execution, an asset or Slack", async () => {
    const keyPaths = [lab.sshd.privateKeyPath, ...lab.sites.map(({ keyPath }) => keyPath)];
    const keys = [cloud.secrets.get(accountSecrets()[0]), ...keyPaths.map((path) => readFileSync(path, "utf8"))];
    // The first line of a key's body is much the same in all keys of its type.
    const passwords = Object.values(lab.appliances.simulators).map(({ credential }) => credential.password);
    const markers = [...passwords, slack.webhookUrl.split("/").at(-1), ...keys.map((key) => key.split("\n")[2])];
    const parameters = cloud.ssm.calls.flatMap(({ input }) => Object.values(input.Parameters ?? {}).flat());
    const builtIn = readdirSync(`${dir}/aws/cdk.out`, { recursive: true })
      .filter((path) => path.endsWith(".json"))
      .map((path) => readFileSync(`${dir}/aws/cdk.out/${path}`, "utf8"));
    const places = {
      logs: cloud.logs.streams.map((stream) => stream.text()),
      overrides: cloud.ecs.tasks.map(({ description }) => description.Overrides),
      parameters: parameters.flatMap((value) => [value, Buffer.from(value, "base64").toString()]),
      tables: await Promise.all(cloud.tables.names.map(cloud.tables.items)),
      executions: cloud.stepFunctions.executions,
      builtIn,
      slack: slack.messages,
    };
    for (const [place, content] of Object.entries(places)) {
      expect(content.length, place).toBeGreaterThan(0);
      const text = JSON.stringify(content);
      expect(
        [...markers, "PRIVATE KEY-----\\n"].filter((marker) => text.includes(marker)),
        place,
      ).toEqual([]);
    }
  });

  it("has checked calls of every role that the runs need", () => {
    expect([...new Set(cloud.iam.checks.filter(({ who }) => who !== "operator").map(({ action }) => action))]).toEqual(
      expect.arrayContaining([
        ...["lambda:InvokeFunction", "states:StartExecution", "sts:AssumeRole", "iam:PassRole", "logs:PutLogEvents"],
        ...[
          "ecs:RunTask",
          "ecs:DescribeTasks",
          "ecs:StopTask",
          "ecr:BatchGetImage",
          "dynamodb:Scan",
          "dynamodb:PutItem",
        ],
        ...["route53:ChangeResourceRecordSets", "ssm:SendCommand", "secretsmanager:PutSecretValue"],
      ]),
    );
  });
});

describe("the check of permissions", () => {
  const denied = (action, resource) => expect.objectContaining({ action, resource: expect.stringContaining(resource) });

  it("fails an asset when its task's role lacks a statement", async () => {
    // A new name, since the CA would ask no challenge for one that it has just validated.
    await lab.bind.delegate(["new.example.com"]);
    await cloud.tables.put(ASSETS, { ...assetNamed(HOSTS.ssh), subject_alternative_name: ["new.example.com"] });
    const denials = await cloud.iam.without("route53:ChangeResourceRecordSets", async () => {
      const execution = await execute({ assets: [HOSTS.ssh] });
      expect(execution.errorOf(HOSTS.ssh).message).toContain("AccessDenied");
    });
    expect(denials).toContainEqual(denied("route53:ChangeResourceRecordSets", cloud.route53.zone(CHALLENGE_ZONE).id));
  });

  it("starts no task when the state machine's role lacks one", async () => {
    const denials = await cloud.iam.without("iam:PassRole", async () => {
      const execution = await execute({ assets: [HOSTS.ssh] });
      expect(execution).toMatchObject({ tasks: [], messages: [expect.stringContaining("iam:PassRole")] });
    });
    expect(denials).toContainEqual(denied("iam:PassRole", ":role/"));
  });

  it("keeps commands from a host that lacks the deployment's tag", async () => {
    const asset = assetNamed(HOSTS.notDue);
    await cloud.tables.put(ASSETS, {
      ...asset,
      host_platform: "linux-ssm",
      profile: "app1",
      address: UNTAGGED_INSTANCE,
    });
    const denials = await cloud.iam.denialsDuring(async () => {
      const execution = await execute({ assets: [HOSTS.notDue] });
      expect(execution.errorOf(HOSTS.notDue).fix).toContain(`certwheel=${DEPLOYMENT}`);
    });
    expect(denials).toContainEqual(denied("ssm:SendCommand", UNTAGGED_INSTANCE));
  });
});

describe("revocation and the scheduled check", () => {
  const later = (days) => new Date(TONIGHT.getTime() + days * 86_400_000);

  it("has a task carry out scheduled revocations, of a removed asset too, and replace the certificate", async () => {
    const names = [HOSTS.existingZone, HOSTS.ssmById];
    const old = await Promise.all(names.map((name) => lab.served(name)));
    const at = later(1);
    const scheduled = names.map((name) => cli("revoke", name, "--at", at.toISOString(), "--reason", "4", "--yes"));
    expect(await Promise.all(scheduled)).toMatchObject([{ code: 0 }, { code: 0 }]);
    expect(await cli("assets", "remove", HOSTS.ssh, HOSTS.ssmById)).toMatchObject({ code: 0 });
    // The tasks keep the real time, so the requests are aged instead.
    const state = tablesOf(DEPLOYMENT).state.name;
    for (const item of (await cloud.tables.items(state)).map((each) => JSON.stringify(each))) {
      const aged = item.replace(at.toISOString(), TONIGHT.toISOString());
      if (aged !== item) await cloud.tables.put(state, JSON.parse(aged));
    }

    const [execution] = await cloud.night(later(10));
    expect(statuses(summaryOf(execution).results)).toMatchObject({ [names[0]]: "rotated", [names[1]]: "skipped" });
    for (const { certificate } of old) {
      expect(await statusAt(lab.pebble, certificate)).toMatchObject({ Status: "Revoked", Reason: 4 });
    }
    expect(await fingerprintOf(names[0])).not.toBe(old[0].fingerprint);
  });

  it("checks in a task that reads no secret, and tells of drift", async () => {
    const [messages, tasks, checks] = [slack.messages.length, cloud.ecs.tasks.length, cloud.iam.checks.length];
    await cloud.tables.put(ASSETS, { ...assetNamed(HOSTS.notDue), subject_alternative_name: ["lost.example.com"] });
    const [execution] = await cloud.night(later(11), "check");
    expect(statuses(summaryOf(execution).results)).toMatchObject({
      [HOSTS.notDue]: "failed",
      [HOSTS.existingZone]: "skipped",
    });
    expect(cloud.ecs.tasks.slice(tasks)).toMatchObject([{ label: "check" }]);
    const secrets = cloud.iam.checks.slice(checks).filter(({ action }) => action.startsWith("secretsmanager:"));
    expect([...new Set(secrets.map(({ who }) => who))]).toEqual([expect.stringMatching(/notifier/i)]);
    expect(slack.messages.slice(messages)).toMatchObject([{ text: expect.stringContaining("lost.example.com") }]);
    expect(await cloud.night(later(11), "check")).toEqual([]);
  });

  it("has by then emitted every metric that an alarm watches", () => {
    const emitted = cloud.logs.metrics();
    expect([...new Set(emitted.map(({ MetricName }) => MetricName))].sort()).toEqual(METRICS.toSorted());
    const watched = cloud.stack
      .all("AWS::CloudWatch::Alarm")
      .flatMap((alarm) => alarm.Metrics?.flatMap(({ MetricStat }) => MetricStat?.Metric ?? []) ?? alarm)
      .filter(({ Namespace }) => !Namespace.startsWith("AWS/"));
    expect(watched.map(({ MetricName }) => MetricName)).toEqual(
      expect.arrayContaining(["Scans", "FewestDaysLeft", "Checks"]),
    );
    for (const { Namespace, MetricName, Dimensions } of watched) {
      expect(emitted).toContainEqual(expect.objectContaining({ Namespace, MetricName, Dimensions }));
    }
  });

  it("tells of a check whose task never starts, and does not count it as one", async () => {
    cloud.ecs.failNext("check", "image");
    expect(await execute({ check: true })).toMatchObject({
      status: "FAILED",
      messages: [expect.stringMatching(/check did not finish.*CannotPullContainerError/s)],
    });
    expect(cloud.logs.metrics().filter(({ MetricName }) => MetricName === "Checks")).toHaveLength(1);
  });
});

describe("the API", () => {
  const PASSWORD = "a long and unusual passphrase";
  // Not one of the killed task's, whose leases may not have expired yet.
  const ASSET = HOSTS.existingZone;
  let authorization;

  /** `path` is the app's, or one that a reply gave, which has the stage in it. */
  const call = (method, path, body = undefined, { headers = {}, from = OFFICE.address } = {}) =>
    cloud.gateway(method, path.startsWith("/live/") ? path : `/live${path}`, {
      from,
      body: typeof body === "object" ? JSON.stringify(body) : body,
      headers: { "content-type": "application/json", ...(authorization && { authorization }), ...headers },
    });
  const get = async (path) => (await call("GET", path)).json();
  const audited = async (query) => (await get(`/api/v1/audit-logs?${query}`)).events;
  async function follow({ status, headers }) {
    expect([status, headers.get("location")]).toEqual([
      expect.toBeOneOf([202, 204]),
      expect.stringMatching(/^\/live\/api\//),
    ]);
    await cloud.settled();
    return get(headers.get("location"));
  }

  it("signs in from the listed range alone, and believes no header about the address", async () => {
    const args = ["users", "add", "alice", "--role", "ADMIN", "--password-stdin", "--config", lab.configPath];
    expect(await certwheel(args, { env: cloud.env, input: PASSWORD })).toMatchObject({ code: 0 });
    const signIn = (options) =>
      call("POST", "/user/v1/authenticate", { username: "alice", password: PASSWORD }, options);
    const outside = await signIn({ from: "198.51.100.1", headers: { "X-Forwarded-For": OFFICE.address } });
    expect(outside.status).toBe(403);
    ({ token: authorization } = await (await signIn({ headers: { "X-Forwarded-For": "192.0.2.1" } })).json());
    expect(await audited("action=user.sign_in")).toMatchObject([{ actor: { name: "alice", from: OFFICE.address } }]);
  });

  it("rotates in an execution that acts for the caller, and gives the certificate's bytes intact", async () => {
    const job = await follow(await call("POST", `/api/v1/certificate/rotate/${ASSET}`));
    const { fingerprint } = job.outcome;
    expect([job.status, fingerprint]).toEqual(["succeeded", hex(await fingerprintOf(ASSET))]);
    expect(await audited("action=asset.rotate&limit=1")).toMatchObject([
      { actor: { name: "alice", via: "api" }, outcome: "success", details: { fingerprint } },
    ]);
    const der = await (await call("GET", `/api/v1/assets/${ASSET}/certificate?format=der`)).arrayBuffer();
    expect(hex(new X509Certificate(Buffer.from(der)).fingerprint256)).toBe(fingerprint);
  });

  it("shows the schedule's rotation with its one use of a credential, and names nobody for the console's", async () => {
    const events = await audited(`resource=${HOSTS.ssh}`);
    expect(events.filter(({ details }) => details?.run?.startsWith("scan-")).slice(-2)).toMatchObject([
      { action: "credential.use", actor: { via: "schedule" }, details: { credential: "web" } },
      { action: "asset.rotate", actor: { via: "schedule" }, outcome: "success" },
    ]);
    const byHand = await audited("action=asset.rotate&actor=unknown");
    expect(new Set(byHand.map(({ actor }) => actor.via))).toEqual(new Set(["aws"]));
  });

  it("lists every execution as a run, once, with its starter", async () => {
    const runs = await get("/api/v1/runs?limit=100");
    const real = cloud.stepFunctions.executions.filter((execution) => !summaryOf({ output: execution.output }).dry_run);
    expect(runs.map(({ id }) => id)).toEqual(real.map(({ name }) => name).reverse());
    expect(runs.at(-1)).toMatchObject({ by: "schedule", counts: { rotated: 4, failed: 3, deferred: 0, skipped: 1 } });
    expect(runs.slice(0, 3)).toMatchObject([
      { topic: "run", by: "alice", counts: { rotated: 1 } },
      { topic: "check", by: "unknown", problem: { message: expect.stringContaining("did not finish") } },
      { topic: "check", by: "schedule", failed: expect.arrayContaining([HOSTS.notDue]) },
    ]);
  });

  it("serves the console below its stage, and adds the slash that its links need", async () => {
    const bare = await cloud.gateway("GET", "/live", { from: OFFICE.address });
    expect([bare.status, bare.headers.get("location")]).toEqual([308, "./live/"]);
    const page = await call("GET", "/");
    expect(page.headers.get("content-security-policy")).toContain("default-src 'none'");
    const files = [...(await page.text()).matchAll(/(?:src|href)="([^"]+)"/g)].map(([, file]) =>
      call("GET", `/${file}`),
    );
    const texts = await Promise.all((await Promise.all(files)).map((reply) => reply.text()));
    expect(texts).toEqual(["<svg", "color-scheme", "api/v1/overview"].map((part) => expect.stringContaining(part)));
  });

  it("shows the fleet, the CAs and the recorded chain", async () => {
    const { total, attention } = await get("/api/v1/overview");
    expect(total).toBe((await cloud.tables.items(ASSETS)).length);
    expect(attention.items).toContainEqual(expect.objectContaining({ system_name: HOSTS.notDue, state: "drift" }));
    const { items } = await get(`/api/v1/fleet?q=${ASSET}`);
    expect(items).toMatchObject([{ state: "ok" }]);
    expect(await get(`/api/v1/fleet/${ASSET}`)).toMatchObject(items[0]);
    const leaf = { fingerprint: hex(await fingerprintOf(ASSET)) };
    expect(await get(`/api/v1/assets/${ASSET}/chain`)).toMatchObject({ source: "record", certificates: { 0: leaf } });
    expect(await get("/api/v1/certificate-authorities")).toMatchObject([{ name: "lets_encrypt" }]);
    expect((await get("/api/v1/choices")).host_platforms).toContain("linux-ssm");
    expect(await get(`/api/v1/dns/detect?domain=${ASSET}`)).toMatchObject({ zone: "example.com" });
  });

  it("rotates several in one execution, and tests a zone in the task that may write to it", async () => {
    await call("POST", "/api/v1/assets", { system_name: UNROUTABLE, host_platform: "Plan 9" });
    const tasks = cloud.ecs.tasks.length;
    const [rotation, test] = await Promise.all([
      call("POST", "/api/v1/rotate", { assets: [UNROUTABLE, ASSET], attended: true }),
      call("POST", `/api/v1/dns/zones/${CHALLENGE_ZONE}/test`),
    ]);
    const job = await follow(rotation);
    expect(job).toMatchObject({ status: "failed", counts: { rotated: 1, failed: 1 } });
    expect(statuses(await get(`/api/v1/jobs/${job.id}/results`))).toEqual({
      [UNROUTABLE]: "failed",
      [ASSET]: "rotated",
    });
    expect(await follow(test)).toMatchObject({ status: "succeeded", seen_after_ms: expect.any(Number) });
    expect(
      cloud.ecs.tasks
        .slice(tasks)
        .map(({ label }) => label)
        .sort(),
    ).toEqual(["linux-ssh", "sign"]);
    expect(cloud.route53.allTxt(CHALLENGE_ZONE)).toEqual([]);
    expect(await get("/api/v1/runs?limit=1")).toMatchObject([{ id: job.id }]);
  });

  it("checks, examines and revokes in tasks that have the rights for it", async () => {
    const [check, doctor] = await Promise.all(
      ["check", "doctor"].map((type) => call("POST", `/api/v1/${type}`, { assets: [ASSET] })),
    );
    expect(await follow(check)).toMatchObject({ status: "succeeded" });
    const { id, status } = await follow(doctor);
    expect([status, await get(`/api/v1/jobs/${id}/results`)]).toEqual([
      "succeeded",
      expect.arrayContaining([expect.objectContaining({ subject: ASSET })]),
    ]);
    const { certificate } = await lab.served(ASSET);
    expect(await follow(await call("POST", `/api/v1/certificate/revoke/${ASSET}`, {}))).toMatchObject({
      status: "succeeded",
    });
    expect(await statusAt(lab.pebble, certificate)).toMatchObject({ Status: "Revoked" });
  });

  it("signs an order in a task of its own, and the night takes up one whose task never started", async () => {
    const order = () => call("POST", "/api/v1/orders", { policy: "web", csr: requestFor([HOSTS.ssh]) });
    expect(await follow(await order())).toMatchObject({ status: "issued", chain: expect.stringContaining("BEGIN") });
    expect(cloud.ecs.tasks.at(-1).label).toBe("sign");

    cloud.ecs.failNext("sign", "image");
    const { id, status } = await follow(await order());
    expect([status, slack.messages.at(-1).text]).toEqual(["pending", expect.stringContaining("did not finish")]);
    const everything = (await cloud.tables.items(ASSETS)).map(({ system_name }) => system_name);
    expect(await cli("assets", "remove", "--force", ...everything)).toMatchObject({ code: 0 });
    await cloud.night(new Date(TONIGHT.getTime() + 20 * 86_400_000));
    expect(await get("/api/v1/orders?sort=newest&limit=1")).toMatchObject([{ id, status: "issued" }]);
  });

  it("applies a CA's event from the queue, and sends only a bad message to the dead letters", async () => {
    const certificate = createRoot("Outside CA").sign(
      ["laptop.example.com"],
      Date.now() - 60_000,
      Date.now() + 86_400_000,
    );
    const [body, now] = [JSON.stringify({ type: "certificate.issued", data: { certificate } }), new Date()];
    const headers = {
      "webhook-id": "event-1",
      "webhook-timestamp": String(Math.floor(now.getTime() / 1000)),
      "webhook-signature": new Webhook(OUTSIDE_CA.secret).sign("event-1", now, body),
    };
    const status = () =>
      get(`/api/v1/certificates/status?fingerprint=${hex(new X509Certificate(certificate).fingerprint256)}`);
    cloud.sqs.operations.SendMessage({ QueueUrl: cloud.sqs.named(`${DEPLOYMENT}-ca-events`).ref, MessageBody: "{" });
    expect((await call("POST", "/api/v1/ca-events/outside", body, { headers })).status).toBe(202);
    expect(await status()).toEqual({ status: "unknown" });
    await cloud.sqs.drain();
    expect(await status()).toMatchObject({ status: "valid" });
    expect(cloud.sqs.named(`${DEPLOYMENT}-ca-events-dead`).messages).toMatchObject([{ body: "{" }]);
  });
});
