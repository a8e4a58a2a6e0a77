import { ArnFormat, Stack, Validations } from "aws-cdk-lib";
import { type IRole, PolicyStatement, type PolicyStatementProps } from "aws-cdk-lib/aws-iam";
import type { Construct } from "constructs";
import { z } from "zod";

export function allow(role: IRole, statement: PolicyStatementProps): void {
  role.addToPrincipalPolicy(new PolicyStatement(statement));
}

/** Records why a rule of cdk-nag's AwsSolutions pack does not apply. It needs no cdk-nag. */
export function acknowledge(scope: Construct, rule: string, reason: string): void {
  Validations.of(scope).acknowledge({ id: `AwsSolutions-${rule}`, reason });
}

const intrinsic = z.object({
  Ref: z.string().optional(),
  "Fn::GetAtt": z.array(z.string()).optional(),
  "Fn::Join": z.tuple([z.string(), z.array(z.unknown())]).optional(),
});

/** A resolved value as cdk-nag spells it in a finding. */
function spelled(value: unknown): string {
  if (typeof value === "string") return value;
  const { Ref, "Fn::GetAtt": attribute, "Fn::Join": join } = intrinsic.parse(value);
  return join ? join[1].map(spelled).join(join[0]) : `<${Ref ?? attribute?.join(".")}>`;
}

/** Accepts this one resource pattern in the policies under `scope`, and returns it. */
export function wildcard(scope: Construct, resource: string, reason: string): string {
  acknowledge(scope, `IAM5[Resource::${spelled(Stack.of(scope).resolve(resource))}]`, reason);
  return resource;
}

/** Secrets Manager ends each ARN with six characters of its own. `*` would also match longer names. */
export function secretArn(scope: Construct, id: string): string {
  if (id.startsWith("arn:")) return id;
  return Stack.of(scope).formatArn({
    service: "secretsmanager",
    resource: "secret",
    resourceName: `${id}-??????`,
    arnFormat: ArnFormat.COLON_RESOURCE_NAME,
  });
}

export function allowSecrets(role: IRole, readable: readonly string[], keys: readonly string[]): void {
  const vaultKeys = readable.filter((id) => /^arn:[^:]+:kms:/.test(id));
  if (vaultKeys.length > 0) {
    const conditions = { StringEquals: { "kms:EncryptionContext:certwheel": "vault" } };
    allow(role, { actions: ["kms:Decrypt"], resources: vaultKeys, conditions });
  }
  const ids = readable.filter((id) => !vaultKeys.includes(id));
  if (ids.length === 0) return;
  const resources = ids.map((id) => secretArn(role, id));
  allow(role, { actions: ["secretsmanager:GetSecretValue"], resources });
  if (keys.length === 0) return;
  allow(role, {
    actions: ["kms:Decrypt"],
    resources: [...keys],
    conditions: {
      StringLike: { "kms:ViaService": "secretsmanager.*.amazonaws.com", "kms:EncryptionContext:SecretARN": resources },
    },
  });
}
