import { AwsFault } from "../aws-json.js";
import { type Access, allows, conditionHolds } from "./policy.js";
import { ACCOUNT, REGION, type Stack } from "./template.js";

/** The person who deployed the stack, and who may do anything. */
export const OPERATOR = "operator";

const allowAll = (...Action: string[]) => [{ Effect: "Allow", Action, Resource: "*" }];
const AWS_MANAGED = {
  "arn:aws:iam::aws:policy/service-role/AmazonAPIGatewayPushToCloudWatchLogs": allowAll(
    "logs:CreateLogStream",
    "logs:PutLogEvents",
  ),
  "arn:aws:iam::aws:policy/service-role/AWSLambdaBasicExecutionRole": allowAll(
    "logs:CreateLogGroup",
    "logs:CreateLogStream",
    "logs:PutLogEvents",
  ),
};

export interface Check extends Access {
  /** The role's logical id, or a service. */
  readonly who: string;
  readonly allowed: boolean;
}

export type Iam = ReturnType<typeof createIam>;

/** The stack's roles, each with an access key of its own, and a record of all that was asked in their names. */
export function createIam(stack: Stack) {
  const checks: Check[] = [];
  const policies = [...stack.all("AWS::IAM::Policy"), ...stack.all("AWS::IAM::ManagedPolicy")];

  function statementsOf(role) {
    const managed = (role.ManagedPolicyArns ?? []).flatMap((arn) => {
      const found = AWS_MANAGED[arn] ?? policies.find((policy) => policy.arn === arn)?.PolicyDocument.Statement;
      if (!found) throw new Error(`the lab does not know the managed policy ${arn}`);
      return found;
    });
    const attached = [...(role.Policies ?? []), ...policies.filter(({ Roles }) => Roles?.includes(role.ref))];
    return [...managed, ...attached.flatMap(({ PolicyDocument }) => PolicyDocument.Statement)];
  }

  const roles = [
    { id: OPERATOR, arn: `arn:aws:iam::${ACCOUNT}:user/${OPERATOR}`, statements: allowAll("*"), trust: [] },
    ...stack.all("AWS::IAM::Role").map((role) => ({
      id: role.id,
      arn: role.arn,
      statements: statementsOf(role),
      trust: role.AssumeRolePolicyDocument.Statement,
    })),
  ].map((role, index) => ({ ...role, accessKeyId: `ASIA${String(index).padStart(16, "0")}` }));

  function record(who: string, access: Access, allowed: boolean) {
    checks.push({ who, ...access, allowed });
    if (allowed) return;
    const message = `${who} is not authorized to perform: ${access.action} on resource: ${access.resource}`;
    throw new AwsFault("AccessDeniedException", message);
  }

  function identityOf(role) {
    const everywhere = {
      "aws:RequestedRegion": REGION,
      "aws:PrincipalAccount": ACCOUNT,
      "aws:ResourceAccount": ACCOUNT,
      "aws:SecureTransport": "true",
    };
    return {
      /** Throws an `AwsFault` at the first that is denied. */
      demand(...accesses: Access[]) {
        for (const access of accesses) {
          const context = { ...everywhere, ...access.context };
          record(role.id, access, allows(role.statements, { ...access, context }));
        }
      },
      credentials: { AWS_ACCESS_KEY_ID: role.accessKeyId, AWS_SECRET_ACCESS_KEY: "simulated-secret-access-key" },
    };
  }

  /** Gives the denials that `work` causes, and keeps them off the record. */
  async function denialsDuring(work: () => Promise<unknown>) {
    const start = checks.length;
    let made: Check[];
    await work().finally(() => {
      made = checks.splice(start);
    });
    return made.filter(({ allowed }) => !allowed);
  }

  return {
    checks,
    record,
    denials: () => checks.filter(({ allowed }) => !allowed),
    operator: identityOf(roles[0]),

    /** A service takes a role on behalf of one of its resources, if the role trusts it to. */
    assume(arn: string, service: string, sourceArn: string) {
      const role = roles.find((each) => each.arn === arn);
      const context = { "aws:SourceAccount": ACCOUNT, "aws:SourceArn": sourceArn };
      const trusted = role?.trust.some(
        ({ Effect, Principal, Condition }) =>
          Effect === "Allow" && [Principal.Service].flat().includes(service) && conditionHolds(Condition, context),
      );
      record(service, { action: "sts:AssumeRole", resource: arn }, Boolean(trusted));
      return identityOf(role);
    },

    holderOf(accessKeyId: string | undefined) {
      const role = roles.find((each) => each.accessKeyId === accessKeyId);
      if (!role) throw new AwsFault("UnrecognizedClientException", "The security token in the request is invalid.");
      return identityOf(role);
    },

    denialsDuring,
    /** The same, with the statements that name `action` taken from every role meanwhile. */
    without(action: string, work: () => Promise<unknown>) {
      const whole = roles.map(({ statements }) => statements);
      for (const role of roles) role.statements = role.statements.filter((s) => ![s.Action].flat().includes(action));
      return denialsDuring(work).finally(() => {
        for (const [index, role] of roles.entries()) role.statements = whole[index];
      });
    },
  };
}
