import ipaddr from "ipaddr.js";

/** One question to IAM. A call may ask several. */
export interface Access {
  readonly action: string;
  readonly resource: string;
  readonly context?: Readonly<Record<string, string | readonly string[] | undefined>>;
}

// A misspelt key is absent from every request, which `ForAllValues` would take as a match.
const KNOWN_KEYS = [
  /^aws:(SourceArn|SourceIp|SourceVpce|SourceAccount|RequestedRegion|ResourceAccount|PrincipalAccount|SecureTransport)$/i,
  /^(aws|ssm|secretsmanager):ResourceTag\/./i,
  /^route53:ChangeResourceRecordSets(NormalizedRecordNames|RecordTypes|Actions)$/i,
  /^(dynamodb:LeadingKeys|ecs:cluster|iam:PassedToService|secretsmanager:(Name|SecretId|VersionStage))$/i,
];

const listOf = (value) => (value === undefined ? [] : [value].flat());

function like(pattern: string, value: string, flags = "") {
  if (pattern.includes("${")) throw new Error(`the lab does not know policy variables: ${pattern}`);
  const source = pattern.replace(/[.+^${}()|[\]\\]/g, "\\$&").replaceAll("*", ".*");
  return new RegExp(`^${source.replaceAll("?", ".")}$`, `s${flags}`).test(value);
}

const equals = (wanted: string, value: string) => wanted === value;
const inRange = (range: string, address: string) => ipaddr.parse(address).match(ipaddr.parseCIDR(range));
const COMPARISONS = {
  IpAddress: inRange,
  StringEquals: equals,
  Bool: equals,
  StringLike: like,
  ArnEquals: like,
  ArnLike: like,
};

function holds(operator: string, wanted: string[], values: string[]) {
  if (operator === "Null") return wanted.includes(String(values.length === 0));
  const [, set, base, ifExists] = /^(?:(ForAllValues|ForAnyValue):)?(.*?)(IfExists)?$/.exec(operator);
  const negated = /^(String|Arn)?Not/.test(base);
  const compare = COMPARISONS[negated ? base.replace("Not", "") : base];
  if (!compare) throw new Error(`the lab does not know the condition operator ${operator}`);
  const matches = (value: string) => wanted.some((each) => compare(each, value)) !== negated;
  if (values.length === 0) return Boolean(ifExists) || set === "ForAllValues" || (!set && negated);
  if (set === "ForAllValues") return values.every(matches);
  return (Boolean(set) || values.length === 1) && values.some(matches);
}

export function conditionHolds(condition = {}, context: Access["context"] = {}) {
  const given = new Map(Object.entries(context).map(([key, value]) => [key.toLowerCase(), listOf(value)]));
  const verdicts = Object.entries(condition).flatMap(([operator, keys]) =>
    Object.entries(keys).map(([key, wanted]) => {
      if (!KNOWN_KEYS.some((known) => known.test(key))) throw new Error(`the lab does not know the key ${key}`);
      return holds(operator, listOf(wanted).map(String), given.get(key.toLowerCase()) ?? []);
    }),
  );
  return verdicts.every(Boolean);
}

function applies({ Sid, Effect, Action, Resource, Condition, ...unknown }, { action, resource, context }: Access) {
  if (Object.keys(unknown).length > 0) throw new Error(`the lab does not know ${Object.keys(unknown)} in a statement`);
  return (
    listOf(Action).some((pattern) => like(pattern, action, "i")) &&
    listOf(Resource).some((pattern) => like(pattern, resource)) &&
    conditionHolds(Condition, context)
  );
}

/** IAM's rule for identity policies: some statement allows it, and none denies it. */
export function allows(statements, access: Access): boolean {
  const effects = statements.filter((statement) => applies(statement, access)).map(({ Effect }) => Effect);
  return effects.includes("Allow") && !effects.includes("Deny");
}
