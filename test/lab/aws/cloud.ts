import { chmodSync, copyFileSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { synthesize } from "../../infra/synthesize.js";
import { jsonService, serveAws } from "../aws-json.js";
import type { Lab } from "../lab.js";
import { createRoute53, type Route53Options } from "../route53.js";
import { createSecretsManager } from "../secrets-manager.js";
import { createSsm, type SsmInstance } from "../ssm.js";
import { createEcs } from "./ecs.js";
import { createEvents } from "./events.js";
import { checkRoute53, frontDoor } from "./front-door.js";
import { createGateway } from "./gateway.js";
import { createIam } from "./iam.js";
import { setModes } from "./image.js";
import { createLambda } from "./lambda.js";
import { createLogs } from "./logs.js";
import { createSqs } from "./sqs.js";
import { createStepFunctions } from "./step-functions.js";
import { startTables } from "./tables.js";
import { arnOf, REGION, readStack, SECRET_SUFFIX } from "./template.js";

export interface CloudOptions {
  readonly dir: string;
  /** Its BIND serves every hosted zone. */
  readonly lab: Pick<Lab, "bind">;
  /** As in a config file. It is only synthesized: the cloud knows nothing but the template and its assets. */
  readonly config: object;
  /** What the account holds beside the stack. */
  readonly account?: {
    readonly secrets?: Record<string, string>;
    readonly instances?: readonly SsmInstance[];
    readonly zones?: Route53Options["zones"];
  };
}

export type Cloud = Awaited<ReturnType<typeof startCloud>>;

/** A folder that a container's user can enter, with the loopback guard in it and no node_modules above it. */
function imageFolder() {
  const path = mkdtempSync(join(tmpdir(), "certwheel-images-"));
  const guard = join(path, "guard.cjs");
  copyFileSync(fileURLToPath(new URL("../../guard.cjs", import.meta.url)), guard);
  chmodSync(path, 0o755);
  chmodSync(guard, 0o644);
  function remove() {
    process.off("exit", remove);
    setModes(path, 0o700, 0o600);
    rmSync(path, { recursive: true });
  }
  process.on("exit", remove);
  return { path, guard, remove };
}

/** Deploys a config's stack to a small AWS on loopback, which holds every call to the template's own policies. */
export async function startCloud({ dir, lab, config, account = {} }: CloudOptions) {
  const assembly = join(dir, "cdk.out");
  await synthesize(config, assembly);
  const stack = readStack(assembly);
  const iam = createIam(stack);
  const logs = createLogs(stack, join(dir, "logs"));

  const secrets = createSecretsManager();
  for (const { Name, id, SecretString, GenerateSecretString } of stack.all("AWS::SecretsManager::Secret")) {
    secrets.set(Name ?? id, GenerateSecretString ? "generated-by-cloudformation" : SecretString);
  }
  for (const [name, value] of Object.entries(account.secrets ?? {})) secrets.set(name, value);
  const documents = Object.fromEntries(stack.all("AWS::SSM::Document").map(({ ref, Content }) => [ref, Content]));
  const ssm = createSsm({ instances: account.instances ?? [], documents });
  const created = stack
    .all("AWS::Route53::HostedZone")
    .map(({ ref, Name }) => ({ id: ref, name: Name.replace(/\.$/, "") }));
  const zones = [...created, ...(account.zones ?? [])];
  const route53 = createRoute53({ zones, bind: lab.bind, onCall: checkRoute53(iam) });

  const images = imageFolder();
  const platformEnv = {
    AWS_REGION: REGION,
    AWS_DEFAULT_REGION: REGION,
    AWS_EC2_METADATA_DISABLED: "true",
    // The Node here may be older than that of Lambda and of the images.
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
    NODE_OPTIONS: `--require ${JSON.stringify(images.guard)}`,
  };
  const lambda = createLambda(stack, iam, logs, platformEnv);
  const ecs = createEcs(stack, iam, logs, platformEnv, images.path);
  const events = createEvents(stack, iam, lambda);
  const deliveries = [];
  const stepFunctions = createStepFunctions(stack, iam, lambda, ecs, (execution) => {
    deliveries.push(events.executionChanged(execution));
  });
  const sqs = createSqs(stack, iam, lambda);
  const tables = await startTables(stack);

  const services = {
    dynamodb: tables.handle,
    route53: route53.handle,
    secretsmanager: secrets.handle,
    ssm: ssm.handle,
    sqs: jsonService("AmazonSQS", sqs.operations, {}).handle,
    states: jsonService("AWSStepFunctions", stepFunctions.operations, {}).handle,
    ecs: jsonService("AmazonEC2ContainerServiceV20141113", ecs.operations, {}).handle,
  };
  const door = await serveAws(
    frontDoor(iam, services, {
      ecs,
      partitionKey: tables.partitionKey,
      secretArn: (id) =>
        secrets.arnOf(id) ?? (id.startsWith("arn:") ? id : arnOf("secretsmanager", `secret:${id}-${SECRET_SUFFIX}`)),
      instanceTags: (id) => ssm.instances.find((instance) => instance.id === id)?.tags ?? {},
    }),
  );
  platformEnv.AWS_ENDPOINT_URL = door.url;

  /** Waits until every execution and task has ended, and every event about them has been handled. */
  async function settled() {
    await stepFunctions.ended();
    await Promise.all([...deliveries, ...ecs.tasks.map(({ stopped }) => stopped)]);
    await ssm.idle();
  }

  return {
    stack,
    iam,
    logs,
    tables,
    secrets,
    ssm,
    route53,
    lambda,
    ecs,
    stepFunctions,
    sqs,
    gateway: createGateway(stack, iam, lambda),
    settled,
    /** The environment of the account's administrator. */
    env: { ...door.env, ...iam.operator.credentials },
    /** Fires the scan's or the check's schedule for this time, and gives the executions that they started, once those have ended. */
    async night(time = new Date(), job = "scan") {
      const earlier = stepFunctions.executions.length;
      await events.fireSchedules(time, job);
      await settled();
      return stepFunctions.executions.slice(earlier);
    },
    async stop() {
      for (const { executionArn } of stepFunctions.executions)
        await stepFunctions.operations.StopExecution({ executionArn });
      ecs.stop();
      await Promise.allSettled([...deliveries, ...ecs.tasks.map(({ stopped }) => stopped)]);
      lambda.stop();
      await Promise.all([door.stop(), ssm.stop(), route53.stop(), tables.stop()]);
      images.remove();
    },
  };
}
