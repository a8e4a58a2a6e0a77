import { Duration } from "aws-cdk-lib";
import { Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import * as lambda from "aws-cdk-lib/aws-lambda";
import { Construct } from "constructs";
import { acknowledge } from "./access.js";
import type { Blueprint } from "./blueprint.js";
import { LAMBDA_HANDLER, type Programs } from "./programs.js";
import { logGroup } from "./storage.js";

interface ProgramFunctionProps {
  readonly blueprint: Blueprint;
  readonly programs: Programs;
  readonly description: string;
  readonly minutes: number;
  readonly environment: Record<string, string>;
}

/** The Lambda of `lambdas/<name>.ts`, with a role that may write its log and nothing else yet. */
export class ProgramFunction extends Construct {
  readonly function: lambda.Function;
  readonly role: Role;

  constructor(scope: Construct, name: string, props: ProgramFunctionProps) {
    super(scope, name);
    const { blueprint } = props;
    const logs = logGroup(this, blueprint, name);
    this.role = new Role(this, "Role", { assumedBy: new ServicePrincipal("lambda.amazonaws.com") });
    logs.grantWrite(this.role);
    this.function = new lambda.Function(this, "Function", {
      functionName: `${blueprint.name}-${name}`,
      description: props.description,
      runtime: lambda.Runtime.NODEJS_24_X,
      architecture: blueprint.settings.aws.architecture === "arm64" ? lambda.Architecture.ARM_64 : undefined,
      code: lambda.Code.fromAsset(props.programs(name)),
      handler: LAMBDA_HANDLER,
      memorySize: 1024,
      timeout: Duration.minutes(props.minutes),
      environment: props.environment,
      logGroup: logs,
      role: this.role,
    });
    acknowledge(this.function, "L1", "Node 24 is supported, is the CDK's NODEJS_LATEST, and is what the images run.");
  }
}
