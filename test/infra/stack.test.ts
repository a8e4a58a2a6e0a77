import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { platforms } from "../../lib/platforms/registry.js";
import { scratchFolder } from "../lab/cli.js";
import { synthesize } from "./synthesize.js";
import { definitionOf, grantsOf, resources, rolesOf } from "./template.js";

const dir = scratchFolder();
const KEY = "arn:aws:kms:eu-west-1:111122223333:key/1234abcd";
const TSIG = "arn:aws:secretsmanager:eu-west-1:111122223333:secret:tsig-AbCdEf";
const ROLE = "arn:aws:iam::444455556666:role/challenges";
const FILES = { "roots.pem": "roots", "./known_hosts": "hosts", "routes.json": '{"platform": {"web": "linux-ssh"}}' };
const login = (name) => ({ username: `aws:${name}-user#name`, password: `aws:${name}#password`, hosts: ["*"] });
const config = {
  store: { type: "dynamodb", name: "certs", region: "eu-west-1" },
  routing: "routes.json",
  certificate_authorities: { zerossl: { roots: "roots.pem", eab: { kid: "k", hmac_key: "aws:eab" } } },
  dns: {
    zones: [
      { name: "a.example.net", provider: "route53", hosted_zone_id: "/hostedzone/Z1" },
      { name: "b.example.net", provider: "rfc2136", server: "127.0.0.1", tsig_name: "t", tsig_secret: `aws:${TSIG}` },
      { name: "c.example.net", provider: "route53", hosted_zone_id: "Z2", role_arn: ROLE },
      {
        name: "d.example.net",
        provider: "route53",
        role_arn: `${ROLE}-for-keys`,
        access_key_id: "aws:eab#id",
        secret_access_key: "aws:eab#secret",
      },
      { name: "e.example.net", provider: "googleclouddns", project: "my-project", service_account_key: "aws:eab#key" },
    ],
  },
  credentials: { web: login("web"), db: login("db"), idle: login("idle"), unused: login("unused") },
  profiles: {
    web: { credential: "web", reload: "file:not-a-secret" },
    db: { credential: "db", known_hosts: "./known_hosts" },
    managed: { credential: "idle", platform: "linux-ssm" },
  },
  notify: [{ type: "slack", webhook_url: "aws:slack" }],
  aws: { account: "111122223333", secret_keys: [KEY], max_tasks: 2, architecture: "arm64" },
};
let stack;
let template;

beforeAll(() => {
  for (const [name, content] of Object.entries(FILES)) writeFileSync(join(dir, name), content);
  stack = synthesize(config, join(dir, "out"), dir);
  template = stack.template;
});

const granted = (program, action) =>
  grantsOf(template).filter((grant) => grant.role === rolesOf(template, "certs")[program] && grant.action === action);

describe("least privilege", () => {
  const secretsOf = (program, action = "GetSecretValue") =>
    granted(program, `secretsmanager:${action}`)
      .map(({ resource }) => resource.split(":secret:")[1].replace(/-\?{6}$/, ""))
      .sort();

  test("each role reads only its own secrets, and tasks write only the account key", () => {
    const [account, ...others] = resources(template, "SecretsManager::Secret");
    expect([others, account.SecretString, account.GenerateSecretString]).toEqual([[], undefined, undefined]);
    const shared = [account.Name, "eab", "tsig-AbCdEf"];
    expect(secretsOf("linux-ssh")).toEqual([...shared, "db", "db-user", "web", "web-user"].sort());
    expect(secretsOf("linux-ssm")).toEqual(shared);
    expect(secretsOf("linux-ssh", "PutSecretValue")).toEqual([account.Name]);
    expect(secretsOf("notifier")).toEqual(["slack"]);
    expect(secretsOf("scanner")).toEqual([]);
  });

  test("the check reaches the tables and nothing else", () => {
    const grants = grantsOf(template).filter(({ role }) => role === rolesOf(template, "certs").check);
    expect([...new Set(grants.map(({ action }) => action.split(":")[0]))]).toEqual(["dynamodb"]);
  });

  test("a KMS key decrypts only the role's secrets", () => {
    const [{ resource, condition }] = granted("notifier", "kms:Decrypt");
    expect(resource).toBe(KEY);
    expect(condition.StringLike["kms:EncryptionContext:SecretARN"]).toEqual([expect.stringMatching(/:slack-\?{6}$/)]);
    expect(granted("scanner", "kms:Decrypt")).toEqual([]);
  });

  test("Route 53 writes are TXT records in the named zone", () => {
    const writes = grantsOf(template).filter(({ action }) => action === "route53:ChangeResourceRecordSets");
    const condition = { "ForAllValues:StringEquals": { "route53:ChangeResourceRecordSetsRecordTypes": ["TXT"] } };
    expect(writes).toMatchObject(platforms.map(() => ({ resource: "arn:aws:route53:::hostedzone/Z1", condition })));
  });

  test("a zone in another account gets the right to assume its role, and no Route 53 right", () => {
    const grants = grantsOf(template);
    const assumed = grants.filter(({ action }) => action.startsWith("sts:"));
    expect(assumed).toMatchObject(platforms.map(() => ({ action: "sts:AssumeRole", resource: ROLE })));
    expect(grants.filter(({ resource }) => resource.includes("Z2"))).toEqual([]);
  });

  test("only linux-ssm sends commands: our document, to tagged hosts", () => {
    const condition = { StringEquals: { "ssm:resourceTag/certwheel": "certs" } };
    const role = rolesOf(template, "certs")["linux-ssm"];
    const [{ Name }] = resources(template, "SSM::Document");
    expect(grantsOf(template).filter(({ action }) => action === "ssm:SendCommand")).toMatchObject([
      { role, resource: `arn:aws:ssm:eu-west-1:111122223333:document/${Name}` },
      { role, resource: "arn:aws:ec2:eu-west-1:111122223333:instance/*", condition },
      { role, resource: "arn:aws:ssm:eu-west-1:111122223333:managed-instance/*", condition },
    ]);
  });

  test("every action of a service that we have a client for is one of its operations", async () => {
    const clients = { dynamodb: "dynamodb", ecs: "ecs", route53: "route-53", secretsmanager: "secrets-manager" };
    for (const [service, name] of Object.entries({ ...clients, ssm: "ssm", states: "sfn" })) {
      const client = await import(`@aws-sdk/client-${name}`);
      const actions = grantsOf(template).filter(({ action }) => action.startsWith(`${service}:`));
      expect(actions).not.toEqual([]);
      expect(actions.filter(({ action }) => !client[`${action.split(":")[1]}Command`])).toEqual([]);
    }
  });
});

test("each program has the config and every file that it names", () => {
  const folders = [...Object.values(stack.functions), ...Object.values(stack.images)];
  const files = Object.fromEntries(Object.entries(FILES).map(([name, content]) => [name, btoa(content)]));
  expect(folders.map((folder) => JSON.parse(readFileSync(join(folder, "deployment.json"), "utf8")))).toEqual(
    Array(platforms.length + 3).fill({ config, files }),
  );
});

test("the images get the sign-in library of a configured provider, and of no other", () => {
  const librariesIn = (folder) => {
    const path = join(folder, "chunks/node_modules");
    return existsSync(path) ? readdirSync(path) : [];
  };
  const images = Object.values(stack.images);
  expect(images.map(librariesIn)).toEqual(images.map(() => ["google-auth-library"]));
  expect(Object.values(stack.functions).flatMap(librariesIn)).toEqual([]);
  const script = 'console.log(Object.keys(await import("google-auth-library")).join())';
  const cwd = join(images[0], "chunks");
  expect(String(execFileSync(process.execPath, ["--input-type=module", "-e", script], { cwd }))).toBe(
    "GoogleAuth,JWT\n",
  );
});

test("each platform, and the check, has a task that is not root and cannot write its root", () => {
  expect(resources(template, "ECS::TaskDefinition")).toMatchObject(
    [...platforms, { name: "check" }].map(({ name }) => ({
      Cpu: name === "check" ? "1024" : "256",
      RuntimePlatform: { CpuArchitecture: "ARM64" },
      ContainerDefinitions: [
        {
          Name: "rotator",
          User: "node",
          ReadonlyRootFilesystem: true,
          StopTimeout: 120,
          LogConfiguration: { Options: { "awslogs-stream-prefix": name } },
        },
      ],
    })),
  );
});

test("the check is scheduled ahead of the scan", () => {
  expect(resources(template, "Scheduler::Schedule")).toMatchObject([
    { Name: "certs-scan", ScheduleExpression: "cron(0 2 * * ? *)" },
    { Name: "certs-check", ScheduleExpression: "cron(0 0 * * ? *)" },
  ]);
});

test("tables, keys and logs outlive the stack; tables can be restored and logs expire", () => {
  const kept = { DeletionPolicy: "RetainExceptOnCreate", UpdateReplacePolicy: "Retain" };
  const table = { ...kept, PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true } };
  expect(resources(template, "DynamoDB::Table")).toMatchObject([table, table]);
  expect(resources(template, "SecretsManager::Secret")).toMatchObject([kept]);
  expect(resources(template, "Logs::LogGroup")).toMatchObject(Array(5).fill({ ...kept, RetentionInDays: 90 }));
});

test("each alarm can publish to the topic and has an entry in the runbook; silence sets one off", () => {
  const alarms = resources(template, "CloudWatch::Alarm");
  const runbook = readFileSync("docs/runbook.md", "utf8");
  const [topic] = resources(template, "SNS::Topic");
  expect(alarms).toMatchObject(Array(5).fill({ AlarmActions: [expect.stringContaining(topic.id)] }));
  for (const { AlarmName } of alarms) expect(runbook).toContain(`### ${AlarmName.replace("certs-", "")}\n`);
  const silence = { Period: 3600, EvaluationPeriods: 26, TreatMissingData: "breaching" };
  for (const MetricName of ["Scans", "Checks"])
    expect(alarms).toContainEqual(expect.objectContaining({ MetricName, ...silence }));
  expect(resources(template, "SNS::TopicPolicy")[0].PolicyDocument.Statement).toContainEqual(
    expect.objectContaining({ Effect: "Allow", Principal: { Service: "cloudwatch.amazonaws.com" } }),
  );
});

describe("the state machine", () => {
  const thrown = (name, message = "") => Object.assign(new Error(message), { name });
  const batch = (id, platform = "linux-ssh") => ({ id, platform });

  async function execute({ input = {}, batches = [], prepare, task = () => {}, taskFailed, failed = false }) {
    // The interpreter needs this of Node 22.
    Promise.withResolvers ??= () => {
      const settlers = {};
      return { promise: new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject })), ...settlers };
    };
    const { StateMachine } = await import("aws-local-stepfunctions");
    const seen = [];
    const rotate = ({ Overrides }) => {
      const { Value } = Overrides.ContainerOverrides[0].Environment.find(({ Name }) => Name === "CERTWHEEL_BATCH");
      seen.push(`task ${Value}`);
      return task(Value) ?? {};
    };
    const taskResourceLocalHandlers = {
      ...Object.fromEntries(platforms.map(({ name }) => [`Rotate ${name}`, rotate])),
      Prepare: prepare ?? (({ execution }) => ({ run: execution.name, batches })),
      "Task failed": ({ task_failed }) => {
        seen.push(`failed ${task_failed.batch} ${task_failed.error.Error}`);
        return taskFailed?.() ?? { retry: false, wait_seconds: 0 };
      },
      Report: ({ report }) => ({ failed, output: report, cause: "one failed" }),
    };
    const overrides = { taskResourceLocalHandlers, retryIntervalOverrides: { "Rotate linux-ssh": 1 } };
    const context = { Execution: { Name: "run-1", Id: "arn:run-1" } };
    const { result } = new StateMachine(definitionOf(template)).run(input, { overrides, context });
    return {
      seen,
      ...(await result.then(
        (output) => ({ output }),
        (error) => ({ error: error.cause ?? error }),
      )),
    };
  }

  test("retries a refused or unstarted task, and finishes the others whatever fails", async () => {
    const errors = { a: ["AmazonECS.Unknown"], b: ["States.TaskFailed", "States.Timeout"] };
    const verdicts = [{ retry: true, wait_seconds: 0 }];
    const { seen, output } = await execute({
      batches: [batch("a"), batch("b"), batch("c", "linux-ssm")],
      task: (id) => (errors[id]?.length ? Promise.reject(thrown(errors[id].shift())) : {}),
      taskFailed: () => verdicts.shift() ?? Promise.reject(thrown("CertwheelError")),
    });
    expect(seen.sort()).toEqual([
      ...["failed b States.TaskFailed", "failed b States.Timeout"],
      ...["task a", "task a", "task b", "task b", "task c"],
    ]);
    expect(output).toEqual({ run: "run-1", execution_arn: "arn:run-1" });
  });

  test("reports a batch that it has no task for, and fails with the report's cause", async () => {
    const { seen, error } = await execute({ batches: [batch("a", "toaster")], failed: true });
    expect(seen).toEqual(["failed a certwheel.NoSuchPlatform"]);
    expect(error).toMatchObject({ name: "certwheel.AssetsFailed", message: "one failed" });
  });

  test.each([[[1]], ["text"], [7], [null], [{ asets: [] }]])("refuses the input %j in words, once", async (input) => {
    const given = [];
    const prepare = ({ execution }) => {
      given.push(execution.input);
      throw thrown("InputError", JSON.stringify({ errorType: "InputError", errorMessage: "A typo.", trace: [] }));
    };
    expect((await execute({ input, prepare })).error).toMatchObject({ name: "InputError", message: "A typo." });
    expect(given).toEqual([input]);
  });
});
