import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { join } from "node:path";
import { AwsFault } from "../aws-json.js";
import type { Iam } from "./iam.js";
import { buildImage, unprivileged } from "./image.js";
import type { Logs } from "./logs.js";
import { arnOf, type Stack } from "./template.js";

const SERVICE = "ecs-tasks.amazonaws.com";
const OVERRIDES_LIMIT = 8192;

const START_FAILURES = {
  addresses:
    "Unexpected EC2 error while attempting to Create Network Interface in subnet 'subnet-0a1b2c3d': InsufficientFreeAddressesInSubnet",
  image: "CannotPullContainerError: pull image manifest has been retried 1 time(s): failed to resolve ref: not found",
};
const REFUSALS = {
  capacity: [
    "AmazonECS.Unknown",
    "[{Reason: Capacity is unavailable at this time. Please try again later or in a different availability zone}]",
  ],
  throttling: ["ECS.AmazonECSException", "Rate exceeded (Service: AmazonECS; Error Code: ThrottlingException)"],
};

/** RunTask refuses; or the task never starts; or, once its log matches `after`, it is killed or asked to stop. */
export type TaskFault =
  | keyof typeof REFUSALS
  | keyof typeof START_FAILURES
  | { readonly end: "out of memory" | "stopped"; readonly after: RegExp };

const variables = (list = []) => Object.fromEntries(list.map(({ Name, Value }) => [Name, Value]));

/** Step Functions spells ECS's keys with a capital, and the API does not. */
function forApi(value) {
  if (Array.isArray(value)) return value.map(forApi);
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([k, v]) => [k[0].toLowerCase() + k.slice(1), forApi(v)]));
}

export type Ecs = ReturnType<typeof createEcs>;

/** Fargate: a task is a process that has its image's files, and its definition's environment and role. */
export function createEcs(stack: Stack, iam: Iam, logs: Logs, platformEnv: Record<string, string>, dir: string) {
  const clusters = stack.all("AWS::ECS::Cluster");
  const definitions = stack.all("AWS::ECS::TaskDefinition").map((definition) => {
    const [container, ...others] = definition.ContainerDefinitions;
    if (others.length > 0 || container.Secrets || container.Command || container.EntryPoint) {
      throw new Error(`the lab runs one container as its image starts it, and ${definition.id} wants more`);
    }
    const image = buildImage(stack.imageAt(container.Image), join(dir, definition.id));
    return { ...definition, container, image, label: container.LogConfiguration.Options["awslogs-stream-prefix"] };
  });
  const tasks = [];
  const faults: { label: string; fault: TaskFault }[] = [];

  function clusterArn(name = "default") {
    const cluster = clusters.find(({ ref, arn }) => name === ref || name === arn);
    if (!cluster) throw new AwsFault("ClusterNotFoundException", "Cluster not found.");
    return cluster.arn;
  }

  function launch(task, { container, image, ExecutionRoleArn, TaskRoleArn, label }, override) {
    const { TaskArn } = task.description;
    const agent = iam.assume(ExecutionRoleArn, SERVICE, TaskArn);
    const resource = arnOf("ecr", `repository/${/\/(.*):/.exec(container.Image)[1]}`);
    agent.demand(
      { action: "ecr:GetAuthorizationToken", resource: "*" },
      { action: "ecr:BatchGetImage", resource },
      { action: "ecr:GetDownloadUrlForLayer", resource },
    );
    const own = { ...image.env, ...variables(container.Environment), ...variables(override?.Environment) };
    const env = {
      ...own,
      ...platformEnv,
      ...iam.assume(TaskRoleArn, SERVICE, TaskArn).credentials,
      NODE_OPTIONS: `${own.NODE_OPTIONS ?? ""} ${platformEnv.NODE_OPTIONS}`,
      HOME: image.root,
      TMPDIR: image.root,
    };
    const group = container.LogConfiguration.Options["awslogs-group"];
    return logs.capture(agent, group, `${label}/${container.Name}/${task.id}`, (log) =>
      spawn(process.execPath, image.args, { cwd: image.cwd, env, stdio: ["ignore", log, log], ...unprivileged }),
    );
  }

  async function live(task, definition, override, fault: TaskFault | undefined) {
    const { description } = task;
    const [container] = description.Containers;
    try {
      if (typeof fault === "string") throw new AwsFault("TaskFailedToStart", START_FAILURES[fault]);
      Object.assign(task, launch(task, definition, override));
    } catch (error) {
      if (!(error instanceof AwsFault)) throw error;
      Object.assign(description, { StopCode: "TaskFailedToStart", StoppedReason: error.message });
    }
    if (task.child) {
      Object.assign(description, { LastStatus: "RUNNING", StartedAt: Date.now() / 1000 });
      const watch = setInterval(() => {
        if (!fault?.after.test(task.stream.text())) return;
        clearInterval(watch);
        if (fault.end === "stopped") return task.stop("Task stopped by user");
        container.Reason = "OutOfMemoryError: Container killed due to memory usage";
        task.child.kill("SIGKILL");
      }, 10);
      const [code, signal] = await once(task.child, "exit");
      clearInterval(watch);
      container.ExitCode = code ?? (signal === "SIGKILL" ? 137 : 143);
      description.StopCode ??= "EssentialContainerExited";
      description.StoppedReason ??= "Essential container in task exited";
    }
    container.LastStatus = "STOPPED";
    return Object.assign(description, { LastStatus: "STOPPED", DesiredStatus: "STOPPED" });
  }

  /** Takes the parameters of Step Functions' RunTask state, and throws errors under the names that it gives them. */
  function runTask(caller, { Cluster, TaskDefinition, Overrides = {}, NetworkConfiguration }) {
    const definition = definitions.find(({ arn, Family }) => [arn, arn.slice(0, -2), Family].includes(TaskDefinition));
    if (!definition) throw new AwsFault("ECS.ClientException", "TaskDefinition not found.");
    const { arn, container, label, TaskRoleArn, ExecutionRoleArn } = definition;
    const ClusterArn = clusterArn(Cluster);
    caller.demand(
      { action: "ecs:RunTask", resource: arn, context: { "ecs:cluster": ClusterArn } },
      ...[TaskRoleArn, ExecutionRoleArn].map((resource) => ({
        action: "iam:PassRole",
        resource,
        context: { "iam:PassedToService": SERVICE },
      })),
    );
    const [override] = Overrides.ContainerOverrides ?? [];
    const invalid = [
      JSON.stringify(Overrides).length > OVERRIDES_LIMIT &&
        `Container Overrides length must be at most ${OVERRIDES_LIMIT}`,
      override && override.Name !== container.Name && `Override for container named ${override.Name} is not valid.`,
      override?.Environment?.some(({ Value }) => typeof Value !== "string") && "A variable's value must be a string.",
      !NetworkConfiguration?.AwsvpcConfiguration?.Subnets?.length && "Network Configuration must be provided.",
    ].find(Boolean);
    if (invalid) throw new AwsFault("ECS.InvalidParameterException", invalid);

    const index = faults.findIndex((each) => each.label === label);
    const fault = index < 0 ? undefined : faults.splice(index, 1)[0].fault;
    if (typeof fault === "string" && fault in REFUSALS) throw new AwsFault(...REFUSALS[fault]);

    const id = randomUUID().replaceAll("-", "");
    const TaskArn = `${ClusterArn.replace(":cluster/", ":task/")}/${id}`;
    const Containers = [{ Name: container.Name, Image: container.Image, TaskArn }];
    const description = { TaskArn, ClusterArn, TaskDefinitionArn: arn, Overrides, Containers };
    const task = {
      id,
      label,
      description,
      /** SIGTERM, and SIGKILL once the definition's time for stopping is up. */
      stop(StoppedReason: string) {
        if (description.LastStatus !== "RUNNING" || description.StopCode) return;
        Object.assign(description, { StopCode: "UserInitiated", StoppedReason });
        task.child.kill("SIGTERM");
        setTimeout(() => task.child.kill("SIGKILL"), (container.StopTimeout ?? 30) * 1000).unref();
      },
    };
    tasks.push(task);
    return Object.assign(task, { stopped: live(task, definition, override, fault) });
  }

  const taskArn = (cluster: string, task: string) =>
    task.startsWith("arn:") ? task : `${clusterArn(cluster).replace(":cluster/", ":task/")}/${task}`;

  return {
    definitions,
    tasks,
    runTask,
    clusterArn,
    taskArn,
    /** Strikes the next tasks whose log streams have this prefix, one fault each. */
    failNext: (label: string, ...next: TaskFault[]) => void faults.push(...next.map((fault) => ({ label, fault }))),
    operations: {
      DescribeTasks({ cluster, tasks: names }) {
        const arns = names.map((name) => taskArn(cluster, name));
        const found = tasks.map(({ description }) => description).filter(({ TaskArn }) => arns.includes(TaskArn));
        const missing = arns.filter((arn) => !found.some(({ TaskArn }) => TaskArn === arn));
        return { tasks: forApi(found), failures: missing.map((arn) => ({ arn, reason: "MISSING" })) };
      },
    },
    stop() {
      for (const { child } of tasks) child?.kill("SIGKILL");
    },
  };
}
