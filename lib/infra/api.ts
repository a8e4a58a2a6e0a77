import { Duration } from "aws-cdk-lib";
import * as gateway from "aws-cdk-lib/aws-apigateway";
import { InterfaceVpcEndpoint } from "aws-cdk-lib/aws-ec2";
import { AnyPrincipal, Effect, PolicyDocument, PolicyStatement } from "aws-cdk-lib/aws-iam";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import { SqsEventSource } from "aws-cdk-lib/aws-lambda-event-sources";
import { type IQueue, Queue, QueueEncryption } from "aws-cdk-lib/aws-sqs";
import { Construct } from "constructs";
import { VARIABLES } from "../cloud/contract.js";
import type { GatewaySettings } from "../config/aws.js";
import { acknowledge, allow, allowSecrets } from "./access.js";
import type { Blueprint } from "./blueprint.js";
import { ProgramFunction } from "./functions.js";
import type { Programs } from "./programs.js";
import { logGroup, RETAINED, type Storage } from "./storage.js";

const CONSUMER_MINUTES = 1;
const LOG_ROLE_POLICY = "arn:<AWS::Partition>:iam::aws:policy/service-role/AmazonAPIGatewayPushToCloudWatchLogs";

/** No header, query or body: any of them may hold a secret. */
const ACCESS_LOG = {
  request_id: "$context.requestId",
  time: "$context.requestTime",
  address: "$context.identity.sourceIp",
  method: "$context.httpMethod",
  path: "$context.path",
  status: "$context.status",
  bytes: "$context.responseLength",
  ms: "$context.responseLatency",
};

interface ApiProps {
  readonly blueprint: Blueprint;
  readonly settings: GatewaySettings;
  readonly programs: Programs;
  readonly storage: Storage;
  readonly stateMachineArn: string;
}

/** The API behind a gateway that is never open, and the queue of the events that CAs report to it. */
export class Api extends Construct {
  readonly restApi: gateway.RestApi;
  readonly function: IFunction;
  readonly deadLetters: IQueue;

  constructor(scope: Construct, id: string, props: ApiProps) {
    super(scope, id);
    const { blueprint, programs, storage, stateMachineArn } = props;
    const kept = { enforceSSL: true, encryption: QueueEncryption.SQS_MANAGED };
    this.deadLetters = new Queue(this, "DeadLetters", {
      ...kept,
      queueName: `${blueprint.name}-ca-events-dead`,
      retentionPeriod: Duration.days(14),
    });
    const events = new Queue(this, "CaEvents", {
      ...kept,
      queueName: `${blueprint.name}-ca-events`,
      // A dead letter keeps its age, so this is the shorter of the two.
      retentionPeriod: Duration.days(7),
      visibilityTimeout: Duration.minutes(6 * CONSUMER_MINUTES),
      deadLetterQueue: { queue: this.deadLetters, maxReceiveCount: 5 },
    });

    const consumer = new ProgramFunction(this, "ca-events", {
      blueprint,
      programs,
      description: "Applies the events that outside CAs have reported.",
      minutes: CONSUMER_MINUTES,
      environment: {},
    });
    storage.allowTables(consumer.role, "read");
    consumer.function.addEventSource(new SqsEventSource(events, { batchSize: 10, reportBatchItemFailures: true }));

    const api = new ProgramFunction(this, "api", {
      blueprint,
      programs,
      description: "Serves the API.",
      minutes: 0.5,
      environment: { [VARIABLES.stateMachineArn]: stateMachineArn, [VARIABLES.caEventsUrl]: events.queueUrl },
    });
    storage.allowTables(api.role, "manage");
    allowSecrets(api.role, blueprint.secrets.api, blueprint.settings.aws.secret_keys);
    allow(api.role, { actions: ["states:StartExecution"], resources: [stateMachineArn] });
    allow(api.role, { actions: ["sqs:SendMessage"], resources: [events.queueArn] });
    this.function = api.function;
    this.restApi = this.addGateway(props);
  }

  private addGateway({ blueprint, settings }: ApiProps): gateway.RestApi {
    const vpcEndpoints = settings.vpc_endpoints?.map((vpcEndpointId) =>
      InterfaceVpcEndpoint.fromInterfaceVpcEndpointAttributes(this, vpcEndpointId, { vpcEndpointId, port: 443 }),
    );
    const restApi = new gateway.LambdaRestApi(this, "Gateway", {
      restApiName: blueprint.name,
      handler: this.function,
      integrationOptions: { allowTestInvoke: false },
      endpointConfiguration: vpcEndpoints
        ? { types: [gateway.EndpointType.PRIVATE], vpcEndpoints }
        : { types: [gateway.EndpointType.REGIONAL] },
      policy: policyOf(settings),
      // Otherwise the gateway reads every body as UTF-8.
      binaryMediaTypes: ["*/*"],
      cloudWatchRole: settings.set_log_role,
      cloudWatchRoleRemovalPolicy: settings.set_log_role ? RETAINED : undefined,
      deployOptions: {
        stageName: "live",
        throttlingRateLimit: settings.requests_per_second,
        throttlingBurstLimit: settings.burst,
        loggingLevel: gateway.MethodLoggingLevel.ERROR,
        dataTraceEnabled: false,
        accessLogDestination: new gateway.LogGroupLogDestination(logGroup(this, blueprint, "access")),
        accessLogFormat: gateway.AccessLogFormat.custom(JSON.stringify(ACCESS_LOG)),
      },
    });
    restApi.node.tryRemoveChild("Endpoint");
    acknowledge(restApi, "APIG2", "The function checks each request against its route's schema.");
    acknowledge(restApi.deploymentStage, "APIG3", "The resource policy lets in only the listed networks.");
    for (const method of restApi.methods) {
      for (const rule of ["APIG4", "COG4"]) acknowledge(method, rule, "The function checks its own users and tokens.");
    }
    const logRole = restApi.node.tryFindChild("CloudWatchRole");
    if (logRole) acknowledge(logRole, `IAM4[Policy::${LOG_ROLE_POLICY}]`, "It serves every API of the account.");
    return restApi;
  }
}

function policyOf({ vpc_endpoints, allowed_ranges }: GatewaySettings): PolicyDocument {
  const statement = (effect: Effect, conditions: Record<string, unknown>) =>
    new PolicyStatement({
      effect,
      principals: [new AnyPrincipal()],
      actions: ["execute-api:Invoke"],
      resources: ["execute-api:/*"],
      conditions,
    });
  const [is, isNot, value] = vpc_endpoints
    ? (["StringEquals", "StringNotEquals", { "aws:SourceVpce": vpc_endpoints }] as const)
    : (["IpAddress", "NotIpAddress", { "aws:SourceIp": allowed_ranges }] as const);
  return new PolicyDocument({
    statements: [statement(Effect.ALLOW, { [is]: value }), statement(Effect.DENY, { [isNot]: value })],
  });
}
