import { Duration } from "aws-cdk-lib";
import { FargatePlatformVersion } from "aws-cdk-lib/aws-ecs";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import * as sfn from "aws-cdk-lib/aws-stepfunctions";
import { EcsFargateLaunchTarget, EcsRunTask, LambdaInvoke } from "aws-cdk-lib/aws-stepfunctions-tasks";
import { Construct } from "constructs";
import { ASSETS_FAILED, CHECK, namesOf, SIGN, VARIABLES } from "../cloud/contract.js";
import { InputError } from "../runtime/errors.js";
import { acknowledge, wildcard } from "./access.js";
import type { Blueprint } from "./blueprint.js";
import type { Network } from "./network.js";
import type { Rotator, Rotators } from "./rotators.js";
import { logGroup } from "./storage.js";

const { Condition, JsonPath } = sfn;

/** For a task to start, and after its own deadline to finish or undo what it has in hand. */
const GRACE_MINUTES = 30;

const LAMBDA_BUSY = [
  "Lambda.TooManyRequestsException",
  "Lambda.ServiceException",
  "Lambda.AWSLambdaException",
  "Lambda.SdkClientException",
  "Lambda.ClientExecutionTimeoutException",
];
/** RunTask was refused, for capacity, quota or throttling among other things, so no task exists. */
const ECS_BUSY = [
  "AmazonECS.Unknown",
  "ECS.AmazonECSException",
  "ECS.ThrottlingException",
  "ECS.LimitExceededException",
  "ECS.ServerException",
];

function backOff(errors: string[], firstSeconds: number): sfn.RetryProps {
  return {
    errors,
    interval: Duration.seconds(firstSeconds),
    backoffRate: 2,
    maxAttempts: 6,
    maxDelay: Duration.minutes(5),
    jitterStrategy: sfn.JitterType.FULL,
  };
}

interface WorkflowProps {
  readonly blueprint: Blueprint;
  readonly network: Network;
  readonly rotators: Rotators;
  readonly scanner: IFunction;
  readonly notifier: IFunction;
}

/** One run: prepare batches, rotate each in a task, report. */
export class Workflow extends Construct {
  readonly stateMachine: sfn.StateMachine;

  constructor(
    scope: Construct,
    id: string,
    private readonly props: WorkflowProps,
  ) {
    super(scope, id);
    const { blueprint } = props;
    this.stateMachine = new sfn.StateMachine(this, "StateMachine", {
      stateMachineName: namesOf(blueprint.name).stateMachine,
      comment:
        'Input: {} rotates what is due, {"assets": ["NAME"]} rotates these now, {"dry_run": true} only reports, {"check": true} looks for drift.',
      definitionBody: sfn.DefinitionBody.fromChainable(this.prepare().next(this.eachBatch()).next(this.report())),
      logs: { destination: logGroup(this, blueprint, "executions"), level: sfn.LogLevel.ALL },
    });
    this.explainPolicy();
  }

  private prepare(): sfn.TaskStateBase {
    const refuse = (name: string, causePath: string) => new sfn.Fail(this, name, { error: InputError.name, causePath });
    // Lambda wraps the message in JSON, with a stack trace.
    const unwrap = new sfn.Pass(this, "Unwrap message", {
      parameters: { thrown: JsonPath.stringToJson(JsonPath.stringAt("$.Cause")) },
    });
    const explain = new sfn.Choice(this, "Message wrapped?")
      .when(
        Condition.stringMatches("$.Cause", '{*"errorMessage"*}'),
        unwrap.next(refuse("Bad input", "$.thrown.errorMessage")),
      )
      .otherwise(refuse("Bad input, as thrown", "$.Cause"));
    const payload = { execution: { name: JsonPath.executionName, "input.$": "$$.Execution.Input" } };
    return this.invoke("Prepare", this.props.scanner, payload).addCatch(explain, { errors: [InputError.name] });
  }

  /** Every error ends inside its own iteration, since one that got out would stop the other tasks midway. */
  private eachBatch(): sfn.Map {
    const route = new sfn.Choice(this, "Which platform?");
    const done = new sfn.Pass(this, "Batch done", { result: sfn.Result.fromObject({}) });
    const failure = { "run.$": "$.run", "batch.$": "$.batch", "error.$": "$.error" };
    const failed = this.invoke("Task failed", this.props.notifier, { task_failed: failure }, "$.verdict");
    const wait = new sfn.Wait(this, "Wait to try again", { time: sfn.WaitTime.secondsPath("$.verdict.wait_seconds") });
    failed
      .addCatch(done)
      .next(
        new sfn.Choice(this, "Try again?")
          .when(Condition.booleanEquals("$.verdict.retry", true), wait.next(route))
          .otherwise(done),
      );

    const { byPlatform, check, sign } = this.props.rotators;
    const tasks = new Map(byPlatform).set(CHECK, check);
    if (sign) tasks.set(SIGN, sign);
    for (const [platform, rotator] of tasks) {
      const name = platform === CHECK ? "Check" : platform === SIGN ? "Sign" : `Rotate ${platform}`;
      const rotate = this.runTask(name, rotator).addCatch(failed, {
        resultPath: "$.error",
      });
      route.when(Condition.stringEquals("$.platform", platform), rotate.next(done));
    }
    const unknown = new sfn.Pass(this, "No such platform", {
      result: sfn.Result.fromObject({
        Error: "certwheel.NoSuchPlatform",
        Cause: "This version of the state machine has no task for the batch's platform.",
      }),
      resultPath: "$.error",
    });
    route.otherwise(unknown.next(failed));

    return new sfn.Map(this, "Each batch", {
      itemsPath: "$.batches",
      itemSelector: {
        "run.$": "$.run",
        "batch.$": "$$.Map.Item.Value.id",
        "platform.$": "$$.Map.Item.Value.platform",
      },
      maxConcurrency: this.props.blueprint.settings.aws.max_tasks,
      resultPath: JsonPath.DISCARD,
    }).itemProcessor(route);
  }

  private runTask(name: string, { task, container }: Rotator): sfn.TaskStateBase {
    const { blueprint, network, rotators } = this.props;
    const minutes = Math.ceil(blueprint.settings.aws.task_deadline_minutes) + GRACE_MINUTES;
    const environment = [
      { name: VARIABLES.run, value: JsonPath.stringAt("$.run") },
      { name: VARIABLES.batch, value: JsonPath.stringAt("$.batch") },
    ];
    return new EcsRunTask(this, name, {
      integrationPattern: sfn.IntegrationPattern.RUN_JOB,
      cluster: rotators.cluster,
      taskDefinition: task,
      launchTarget: new EcsFargateLaunchTarget({ platformVersion: FargatePlatformVersion.LATEST }),
      subnets: network.subnets,
      securityGroups: [network.securityGroup],
      containerOverrides: [{ containerDefinition: container, environment }],
      taskTimeout: sfn.Timeout.duration(Duration.minutes(minutes)),
      resultPath: JsonPath.DISCARD,
    }).addRetry(backOff(ECS_BUSY, 15));
  }

  private report(): sfn.IChainable {
    const report = { "run.$": "$.run", execution_arn: JsonPath.executionId };
    const failed = new sfn.Fail(this, "Assets failed", { error: ASSETS_FAILED, causePath: "$.cause" });
    return this.invoke("Report", this.props.notifier, { report }).next(
      new sfn.Choice(this, "Any failed?")
        .when(Condition.booleanEquals("$.failed", true), failed)
        .otherwise(new sfn.Succeed(this, "Done", { outputPath: "$.output" })),
    );
  }

  private invoke(name: string, lambdaFunction: IFunction, payload: Record<string, unknown>, resultPath?: string) {
    return new LambdaInvoke(this, name, {
      lambdaFunction,
      payload: sfn.TaskInput.fromObject(payload),
      payloadResponseOnly: true,
      retryOnServiceExceptions: false,
      resultPath,
    }).addRetry(backOff(LAMBDA_BUSY, 2));
  }

  private explainPolicy(): void {
    const { scanner, notifier } = this.props;
    const { role } = this.stateMachine;
    acknowledge(this.stateMachine, "SF2", "The execution's history already shows each of its few steps.");
    wildcard(role, "*", "Log delivery takes no resource, and a task's id is unknown until it runs.");
    for (const { functionArn } of [scanner, notifier]) wildcard(role, `${functionArn}:*`, "The function's versions.");
  }
}
