import { RemovalPolicy } from "aws-cdk-lib";
import { AttributeType, BillingMode, Table } from "aws-cdk-lib/aws-dynamodb";
import { type IRole, PolicyStatement } from "aws-cdk-lib/aws-iam";
import { LogGroup } from "aws-cdk-lib/aws-logs";
import { CfnSecret } from "aws-cdk-lib/aws-secretsmanager";
import { Construct } from "constructs";
import { directoryOf } from "../acme/settings.js";
import { accountSecretName } from "../secrets/names.js";
import { tablesOf } from "../store/dynamodb/settings.js";
import { acknowledge, allow, secretArn } from "./access.js";
import type { Blueprint } from "./blueprint.js";

/** Outlives the stack, but not a first deployment that fails: the name would be taken at the next try. */
export const RETAINED = RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE;

export function logGroup(scope: Construct, { name, settings }: Blueprint, topic: string, logGroupName?: string) {
  return new LogGroup(scope, `${topic}-logs`, {
    logGroupName: logGroupName ?? `/certwheel/${name}/${topic}`,
    retention: settings.aws.log_retention_days,
    removalPolicy: RETAINED,
  });
}

const READ = ["dynamodb:GetItem", "dynamodb:BatchGetItem", "dynamodb:Query", "dynamodb:Scan"];
const ACTIONS = {
  read: READ,
  update: [...READ, "dynamodb:PutItem"],
  manage: [...READ, "dynamodb:PutItem", "dynamodb:DeleteItem"],
};

/** The tables, and a secret for the key of each ACME account. */
export class Storage extends Construct {
  readonly assets: Table;
  readonly state: Table;
  private readonly accountSecrets: readonly string[];

  constructor(scope: Construct, id: string, { name, settings }: Blueprint) {
    super(scope, id);
    const { assets, state } = tablesOf(name);
    const key = (attribute: string) => ({ name: attribute, type: AttributeType.STRING });
    const durable = {
      billingMode: BillingMode.PAY_PER_REQUEST,
      pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
      removalPolicy: RETAINED,
    };
    this.assets = new Table(this, "Assets", {
      ...durable,
      tableName: assets.name,
      partitionKey: key(assets.partitionKey),
    });
    this.state = new Table(this, "State", {
      ...durable,
      tableName: state.name,
      partitionKey: key(state.partitionKey),
      sortKey: key(state.sortKey),
      timeToLiveAttribute: state.timeToLive,
    });

    const directories = Object.entries(settings.certificate_authorities).flatMap(
      ([authority, entry]) => directoryOf(authority, entry) ?? [],
    );
    this.accountSecrets = [...new Set(directories)].map((directory) => {
      const secretName = accountSecretName(name, directory);
      const secret = new CfnSecret(this, secretName, {
        name: secretName,
        description: `The key of certwheel's ACME account at ${directory}. The first rotation makes it.`,
      });
      secret.applyRemovalPolicy(RETAINED);
      acknowledge(secret, "SMG4", "The CA knows the account by this key, so Secrets Manager cannot replace it.");
      return secretName;
    });
  }

  /** Whoever takes part in a run keeps state; what differs is what they may do to the inventory. */
  statements(inventory: keyof typeof ACTIONS): PolicyStatement[] {
    return [
      new PolicyStatement({ actions: ACTIONS[inventory], resources: [this.assets.tableArn] }),
      new PolicyStatement({ actions: ACTIONS.manage, resources: [this.state.tableArn] }),
    ];
  }

  allowTables(role: IRole, inventory: keyof typeof ACTIONS): void {
    for (const statement of this.statements(inventory)) role.addToPrincipalPolicy(statement);
  }

  allowAccountKeys(role: IRole): void {
    if (this.accountSecrets.length === 0) return;
    allow(role, {
      actions: ["secretsmanager:DescribeSecret", "secretsmanager:GetSecretValue", "secretsmanager:PutSecretValue"],
      resources: this.accountSecrets.map((secret) => secretArn(this, secret)),
    });
  }
}
