import { ArnFormat, CfnOutput, Fn, Stack, Token } from "aws-cdk-lib";
import type { IRestApi } from "aws-cdk-lib/aws-apigateway";
import type { ITable } from "aws-cdk-lib/aws-dynamodb";
import type { Connections, IConnectable, IVpc } from "aws-cdk-lib/aws-ec2";
import { type IManagedPolicy, type IRole, ManagedPolicy, PolicyStatement } from "aws-cdk-lib/aws-iam";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import type { IStateMachine } from "aws-cdk-lib/aws-stepfunctions";
import { Construct } from "constructs";
import { namesOf, VARIABLES } from "../cloud/contract.js";
import { InputError } from "../runtime/errors.js";
import { allow, allowSecrets, wildcard } from "./access.js";
import { Api } from "./api.js";
import { type Blueprint, type ConfigSource, readBlueprint } from "./blueprint.js";
import { ProgramFunction } from "./functions.js";
import { Monitoring } from "./monitoring.js";
import { Network, type NetworkProps } from "./network.js";
import { type Programs, withPrograms } from "./programs.js";
import { Rotators } from "./rotators.js";
import { Storage } from "./storage.js";
import { addSchedules, reportBrokenRuns } from "./triggers.js";
import { Workflow } from "./workflow.js";
import { Zones } from "./zones.js";

export interface CertwheelProps extends ConfigSource, NetworkProps {}

/** One deployment: a nightly scan, a Fargate task for each batch of assets that are due, alerts and alarms. */
export class Certwheel extends Construct implements IConnectable {
  readonly vpc: IVpc;
  /** Of the tasks, as in `device.connections.allowFrom(certwheel, Port.SSH)`. */
  readonly connections: Connections;
  readonly assetsTable: ITable;
  readonly stateTable: ITable;
  readonly stateMachine: IStateMachine;
  readonly scanner: IFunction;
  readonly notifier: IFunction;
  /** If the config has `aws.api`. */
  readonly api: IRestApi | undefined;
  /** By platform. */
  readonly taskRoles: ReadonlyMap<string, IRole>;
  readonly alarmTopic: ITopic;
  /** For people who use the CLI against this deployment. It reads no secret. */
  readonly operatorPolicy: IManagedPolicy;

  constructor(scope: Construct, id: string, props: CertwheelProps) {
    super(scope, id);
    const blueprint = readBlueprint(props);
    checkStack(Stack.of(this), blueprint);

    const network = new Network(this, "Network", blueprint, props);
    const storage = new Storage(this, "Storage", blueprint);
    const zones = new Zones(this, "Zones", blueprint);
    const { rotators, scanner, notifier, api } = withPrograms(this, blueprint, (programs) => {
      const rotators = new Rotators(this, "Rotators", { blueprint, programs, network, storage, zones });
      const settings = blueprint.settings.aws.api;
      const stateMachineArn = this.statesArn("stateMachine", namesOf(blueprint.name).stateMachine);
      return {
        rotators,
        api: settings && new Api(this, "Api", { blueprint, settings, programs, storage, stateMachineArn }),
        scanner: this.addScanner(blueprint, programs, storage),
        notifier: this.addNotifier(blueprint, programs, storage, rotators),
      };
    });
    const { stateMachine } = new Workflow(this, "Workflow", { blueprint, network, rotators, scanner, notifier });
    for (const schedule of addSchedules(this, blueprint, scanner)) schedule.node.addDependency(stateMachine);
    reportBrokenRuns(this, stateMachine, notifier);

    this.vpc = network.vpc;
    this.connections = network.securityGroup.connections;
    this.assetsTable = storage.assets;
    this.stateTable = storage.state;
    this.stateMachine = stateMachine;
    this.scanner = scanner;
    this.notifier = notifier;
    this.api = api?.restApi;
    this.taskRoles = new Map([...rotators.byPlatform].map(([name, { task }]) => [name, task.taskRole]));
    this.alarmTopic = new Monitoring(this, "Monitoring", { blueprint, scanner, notifier, api }).topic;
    this.operatorPolicy = this.addOperatorPolicy(blueprint, storage);

    const output = (key: string, value: string, description: string) =>
      new CfnOutput(this, key, { value, description });
    output("StateMachineArn", stateMachine.stateMachineArn, "Start an execution to rotate now");
    output("OperatorPolicyArn", this.operatorPolicy.managedPolicyArn, "Attach to whoever uses the CLI");
    output("AlarmTopicArn", this.alarmTopic.topicArn, "Subscribe whoever is on call");
    output("SecurityGroupId", network.securityGroup.securityGroupId, "Let this group reach your devices");
    if (api) output("ApiUrl", api.restApi.url, "The API's paths follow this");
    if (network.publicAddress) output("PublicAddress", network.publicAddress, "Tasks reach the internet from here");
    for (const { name, nameServers } of zones.created) {
      output(`NameServers ${name}`, Fn.join(" ", nameServers), `Delegate ${name} to these`);
    }
  }

  private addScanner(blueprint: Blueprint, programs: Programs, storage: Storage): IFunction {
    // By name, since the state machine in turn refers to the scanner.
    const stateMachineArn = this.statesArn("stateMachine", namesOf(blueprint.name).stateMachine);
    const scanner = new ProgramFunction(this, "scanner", {
      blueprint,
      programs,
      description: "Finds the certificates that are due, and starts their rotation.",
      minutes: 15,
      environment: { [VARIABLES.stateMachineArn]: stateMachineArn },
    });
    // It notes each CA's renewal window on the asset.
    storage.allowTables(scanner.role, "update");
    allow(scanner.role, { actions: ["states:StartExecution"], resources: [stateMachineArn] });
    return scanner.function;
  }

  private addNotifier(blueprint: Blueprint, programs: Programs, storage: Storage, { cluster }: Rotators): IFunction {
    const { role, function: notifier } = new ProgramFunction(this, "notifier", {
      blueprint,
      programs,
      description: "Sums up each run, and tells of its failures.",
      minutes: 5,
      environment: { [VARIABLES.clusterArn]: cluster.clusterArn },
    });
    storage.allowTables(role, "read");
    allowSecrets(role, blueprint.secrets.notifier, blueprint.settings.aws.secret_keys);
    const tasks = Stack.of(this).formatArn({ service: "ecs", resource: "task", resourceName: `${blueprint.name}/*` });
    allow(role, { actions: ["ecs:DescribeTasks"], resources: [wildcard(role, tasks, "The tasks of this cluster.")] });
    return notifier;
  }

  private addOperatorPolicy({ name }: Blueprint, storage: Storage): IManagedPolicy {
    const policy = new ManagedPolicy(this, "OperatorPolicy", {
      description: `Use the certwheel CLI against ${name}`,
      statements: storage.statements("manage"),
    });
    const executions = this.statesArn("execution", `${namesOf(name).stateMachine}:*`);
    policy.addStatements(
      new PolicyStatement({ actions: ["states:StartExecution"], resources: [this.stateMachine.stateMachineArn] }),
      new PolicyStatement({
        actions: ["states:DescribeExecution"],
        resources: [wildcard(policy, executions, "The executions of this state machine.")],
      }),
      new PolicyStatement({
        actions: ["states:ListStateMachines", "route53:ListHostedZonesByName"],
        resources: [wildcard(policy, "*", "These listings take no resource.")],
      }),
    );
    return policy;
  }

  private statesArn(resource: string, resourceName: string): string {
    const arnFormat = ArnFormat.COLON_RESOURCE_NAME;
    return Stack.of(this).formatArn({ service: "states", resource, resourceName, arnFormat });
  }
}

function checkStack(stack: Stack, { region, settings, deployment }: Blueprint): void {
  for (const [key, wanted, actual, field] of [
    ["store.region", region, stack.region, "region"],
    ["aws.account", settings.aws.account, stack.account, "account"],
  ]) {
    if (wanted === undefined || wanted === actual) continue;
    const found = Token.isUnresolved(actual) ? "not set" : actual;
    throw new InputError(`${key}: is ${wanted}, but the stack's env.${field} is ${found}.`, {
      fix: "Give both the same value.",
    });
  }
  const [, key] = /"([^"]*)":\[?"[^"]*\$\{Token\[/.exec(JSON.stringify(deployment.config)) ?? [];
  if (key !== undefined || Token.isUnresolved(JSON.stringify(deployment.config))) {
    throw new InputError(`${key ?? "The config"}: holds a CDK token, whose value is not known until deployment.`, {
      fix: "The config is built into the programs, so write the name or id itself.",
    });
  }
}
