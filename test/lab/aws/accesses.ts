import type { Route53Call } from "../route53.js";
import { nameForApi } from "../route53-zone.js";
import type { Ecs } from "./ecs.js";
import type { Access } from "./policy.js";
import { arnOf } from "./template.js";

/** What IAM knows of a resource beyond what a request says. */
export interface Facts {
  readonly ecs: Ecs;
  partitionKey(table: string): string | undefined;
  secretArn(id: string): string;
  instanceTags(id: string): Record<string, string>;
}

type Asked = Omit<Access, "action">;
const ANYTHING = () => [{ resource: "*" }];

function dynamodb({ partitionKey }: Facts) {
  const onTable = (table: string, items = [], index = undefined): Asked => ({
    resource: arnOf("dynamodb", `table/${table}${index ? `/index/${index}` : ""}`),
    context: { "dynamodb:LeadingKeys": items.flatMap((item) => Object.values(item[partitionKey(table)] ?? {})) },
  });
  const onItem = ({ TableName, Key, Item }) => [onTable(TableName, [Key ?? Item])];
  const onAll = ({ TableName, IndexName }) => [onTable(TableName, [], IndexName)];
  return {
    GetItem: onItem,
    PutItem: onItem,
    UpdateItem: onItem,
    DeleteItem: onItem,
    Scan: onAll,
    DescribeTable: onAll,
    Query({ TableName, IndexName, KeyConditionExpression, ExpressionAttributeNames = {}, ExpressionAttributeValues }) {
      const equalities = [...KeyConditionExpression.matchAll(/(#?\w+)\s*=\s*(:\w+)/g)].map(([, name, value]) => [
        ExpressionAttributeNames[name] ?? name,
        ExpressionAttributeValues[value],
      ]);
      return [onTable(TableName, [Object.fromEntries(equalities)], IndexName)];
    },
    BatchGetItem: ({ RequestItems }) => Object.entries(RequestItems).map(([table, { Keys }]) => onTable(table, Keys)),
    BatchWriteItem: ({ RequestItems }) =>
      Object.entries(RequestItems).map(([table, writes]) =>
        onTable(
          table,
          writes.map(({ PutRequest, DeleteRequest }) => PutRequest?.Item ?? DeleteRequest.Key),
        ),
      ),
  };
}

function secretsmanager({ secretArn }: Facts) {
  const onSecret = ({ SecretId, Name, VersionStage }) => [
    {
      resource: secretArn(SecretId ?? Name),
      context: {
        "secretsmanager:SecretId": SecretId,
        "secretsmanager:Name": Name,
        "secretsmanager:VersionStage": VersionStage,
      },
    },
  ];
  const operations = ["GetSecretValue", "PutSecretValue", "CreateSecret", "DescribeSecret", "UpdateSecretVersionStage"];
  return Object.fromEntries(operations.map((operation) => [operation, onSecret]));
}

function ssm({ instanceTags }: Facts) {
  const document = (name: string): Asked => ({
    resource: name.startsWith("arn:") ? name : arnOf("ssm", `document/${name}`),
  });
  const instance = (id: string): Asked => ({
    resource: id.startsWith("mi-") ? arnOf("ssm", `managed-instance/${id}`) : arnOf("ec2", `instance/${id}`),
    context: Object.fromEntries(
      Object.entries(instanceTags(id)).flatMap(([key, value]) =>
        ["ssm", "aws"].map((service) => [`${service}:ResourceTag/${key}`, value]),
      ),
    ),
  });
  return {
    SendCommand: ({ DocumentName, InstanceIds }) => [document(DocumentName), ...InstanceIds.map(instance)],
    DescribeDocument: ({ Name }) => [document(Name)],
    GetDocument: ({ Name }) => [document(Name)],
    GetCommandInvocation: ANYTHING,
    DescribeInstanceInformation: ANYTHING,
  };
}

function states() {
  const onExecution = ({ executionArn }) => [{ resource: executionArn }];
  return {
    StartExecution: ({ stateMachineArn }) => [{ resource: stateMachineArn }],
    DescribeExecution: onExecution,
    StopExecution: onExecution,
    ListStateMachines: ANYTHING,
  };
}

function ecs({ ecs: { taskArn, clusterArn } }: Facts) {
  return {
    DescribeTasks: ({ cluster, tasks }) =>
      tasks.map((task) => ({ resource: taskArn(cluster, task), context: { "ecs:cluster": clusterArn(cluster) } })),
  };
}

const sqs = () => ({ SendMessage: ({ QueueUrl }) => [{ resource: arnOf("sqs", QueueUrl.split("/").at(-1)) }] });

const SERVICES = { sqs, dynamodb, secretsmanager, ssm, states, ecs };

/** What IAM is asked for a call to one of the JSON APIs. */
export function accessesOf(service: string, operation: string, input, facts: Facts): Access[] {
  const action = `${service}:${operation}`;
  const asked = SERVICES[service]?.(facts)[operation]?.(input);
  if (!asked?.length) throw new Error(`the lab does not know what ${action} needs`);
  return asked.map((each) => ({ action, ...each }));
}

export function route53Access({ action, zone, names, types, changeActions }: Route53Call): Access {
  if (!/^\w+$/.test(action)) throw new Error(`the lab does not know what Route 53's ${action} needs`);
  return {
    action: `route53:${action}`,
    resource: action.startsWith("ListHostedZones")
      ? "*"
      : `arn:aws:route53:::${zone ? `hostedzone/${zone}` : "change/C1"}`,
    context: {
      "route53:ChangeResourceRecordSetsNormalizedRecordNames": names.map((name) => nameForApi(name).slice(0, -1)),
      "route53:ChangeResourceRecordSetsRecordTypes": types,
      "route53:ChangeResourceRecordSetsActions": changeActions,
    },
  };
}
