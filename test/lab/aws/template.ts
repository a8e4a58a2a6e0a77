import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

export const ACCOUNT = "123456789012";
export const REGION = "us-east-1";
/** Secrets Manager ends an ARN with six characters of its own. These are the simulator's. */
export const SECRET_SUFFIX = "AbCdEf";
export const arnOf = (service: string, resource: string) => `arn:aws:${service}:${REGION}:${ACCOUNT}:${resource}`;

const PSEUDO_PARAMETERS = {
  "AWS::AccountId": ACCOUNT,
  "AWS::Region": REGION,
  "AWS::Partition": "aws",
  "AWS::URLSuffix": "amazonaws.com",
  "AWS::StackName": "stack",
  "AWS::NoValue": undefined,
};

const digest = (text: string, length: number) => createHash("sha256").update(text).digest("hex").slice(0, length);
const byName = (Ref: string, Arn: string) => ({ Ref, Arn });
const byArn = (Arn: string, more = {}) => ({ Ref: Arn, Arn, ...more });

/** For each type: the property that names it, and what `Ref` and `Fn::GetAtt` then give. */
const IDENTITIES: Record<string, [string, (name: string) => Record<string, unknown>]> = {
  "AWS::ApiGateway::RestApi": ["Name", (name) => ({ Ref: digest(name, 10), RootResourceId: "root" })],
  "AWS::ApiGateway::Stage": ["StageName", (name) => ({ Ref: name })],
  "AWS::DynamoDB::Table": ["TableName", (name) => byName(name, arnOf("dynamodb", `table/${name}`))],
  "AWS::DynamoDB::GlobalTable": ["TableName", (name) => byName(name, arnOf("dynamodb", `table/${name}`))],
  "AWS::ECS::Cluster": ["ClusterName", (name) => byName(name, arnOf("ecs", `cluster/${name}`))],
  "AWS::ECS::TaskDefinition": ["Family", (name) => byArn(arnOf("ecs", `task-definition/${name}:1`))],
  "AWS::Events::Rule": ["Name", (name) => byName(name, arnOf("events", `rule/${name}`))],
  "AWS::IAM::Role": ["RoleName", (name) => byName(name, `arn:aws:iam::${ACCOUNT}:role/${name}`)],
  "AWS::IAM::ManagedPolicy": ["ManagedPolicyName", (name) => byArn(`arn:aws:iam::${ACCOUNT}:policy/${name}`)],
  "AWS::KMS::Key": ["", (name) => byName(name, arnOf("kms", `key/${name}`))],
  "AWS::Lambda::Function": ["FunctionName", (name) => byName(name, arnOf("lambda", `function:${name}`))],
  "AWS::Logs::LogGroup": ["LogGroupName", (name) => byName(name, arnOf("logs", `log-group:${name}:*`))],
  "AWS::Route53::HostedZone": [
    "Name",
    (name) => {
      const Id = `Z${digest(name, 20).toUpperCase()}`;
      return { Ref: Id, Id, NameServers: ["ns-1.awsdns.invalid"] };
    },
  ],
  "AWS::Scheduler::Schedule": ["Name", (name) => byName(name, arnOf("scheduler", `schedule/default/${name}`))],
  "AWS::SecretsManager::Secret": ["Name", (name) => byArn(arnOf("secretsmanager", `secret:${name}-${SECRET_SUFFIX}`))],
  "AWS::SNS::Topic": ["TopicName", (name) => byArn(arnOf("sns", name), { TopicName: name })],
  "AWS::SQS::Queue": [
    "QueueName",
    (name) => ({ ...byName(`https://sqs.invalid/${ACCOUNT}/${name}`, arnOf("sqs", name)), QueueName: name }),
  ],
  "AWS::SSM::Document": ["Name", (name) => ({ Ref: name })],
  "AWS::StepFunctions::StateMachine": [
    "StateMachineName",
    (name) => byArn(arnOf("states", `stateMachine:${name}`), { Name: name }),
  ],
};

export type Stack = ReturnType<typeof readStack>;

/** The one stack of a cloud assembly, with every intrinsic function resolved as a deployment would. */
export function readStack(assembly: string) {
  const read = (suffix: string) => {
    const files = readdirSync(assembly).filter((file) => file.endsWith(suffix));
    if (files.length !== 1) throw new Error(`${assembly} has ${files.length} files named *${suffix}, not one`);
    return JSON.parse(readFileSync(join(assembly, files[0]), "utf8"));
  };
  const { Resources, Mappings } = read(".template.json");
  const assets = read(".assets.json");

  function identity(id: string) {
    if (!Resources[id]) throw new Error(`the template refers to ${id}, which it does not have`);
    const { Type, Properties = {} } = Resources[id];
    const [property, attributes] = IDENTITIES[Type] ?? [];
    if (attributes) return attributes(resolve(Properties[property]) ?? id);
    const made = `${Type.split("::")[2].toLowerCase()}-${digest(id, 17)}`;
    return Type.startsWith("AWS::EC2::") ? new Proxy({}, { get: () => made }) : { Ref: made };
  }

  function attribute(id: string, name = "Ref") {
    if (id in PSEUDO_PARAMETERS) return PSEUDO_PARAMETERS[id];
    const value = identity(id)[name];
    if (value === undefined) throw new Error(`the lab does not know ${name} of ${Resources[id].Type}`);
    return value;
  }

  const functions = {
    Ref: (id) => attribute(id),
    "Fn::GetAtt": ([id, name]) => attribute(id, name),
    "Fn::Join": ([separator, parts]) => parts.join(separator),
    "Fn::Split": ([separator, text]) => text.split(separator),
    "Fn::Select": ([index, list]) => list[index],
    "Fn::GetAZs": () => ["a", "b", "c"].map((zone) => REGION + zone),
    "Fn::FindInMap": ([map, first, second]) => Mappings[map][first][second],
    "Fn::ToJsonString": (value) => JSON.stringify(value),
    "Fn::Sub": (given) => {
      const [text, own = {}] = [given].flat();
      return text.replace(/\$\{([^!}][^}]*)\}/g, (_, name) => own[name] ?? attribute(...name.split(".")));
    },
  };

  function resolve(value) {
    if (Array.isArray(value)) return value.map(resolve).filter((item) => item !== undefined);
    if (typeof value !== "object" || value === null) return value;
    const [first, ...others] = Object.keys(value);
    if (others.length === 0 && /^(Ref$|Fn::)/.test(first ?? "")) {
      if (!functions[first]) throw new Error(`the lab does not know ${first}`);
      return functions[first](resolve(value[first]));
    }
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, resolve(item)]));
  }

  return {
    /** Each has its properties, and `id`, `ref` and `arn`. */
    all: (type: string) =>
      Object.keys(Resources)
        .filter((id) => Resources[id].Type === type)
        .map((id) => ({ ...resolve(Resources[id].Properties), id, ref: identity(id).Ref, arn: identity(id).Arn })),

    /** The folder that is zipped to this key in the bootstrap bucket. */
    codeAt(key: string) {
      const asset = assets.files?.[Object.keys(assets.files).find((hash) => published(assets.files[hash], key))];
      if (!asset) throw new Error(`no asset is published as ${key}`);
      return join(assembly, asset.source.path);
    },

    /** What is built and pushed as this image. */
    imageAt(image: string) {
      const tag = image.split(":").at(-1);
      const { source } = Object.values(assets.dockerImages ?? {}).find((asset) => published(asset, tag)) ?? {};
      if (!source) throw new Error(`no asset is published as ${image}`);
      const context = join(assembly, source.directory);
      return { context, dockerfile: join(context, source.dockerFile ?? "Dockerfile") };
    },
  };
}

const published = (asset, name: string) =>
  Object.values(asset.destinations).some(({ objectKey, imageTag }) => (objectKey ?? imageTag) === name);
