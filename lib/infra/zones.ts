import { Fn, Stack } from "aws-cdk-lib";
import { type IRole, PolicyStatement, Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { CfnHostedZone } from "aws-cdk-lib/aws-route53";
import { AwsCustomResource, AwsCustomResourcePolicy, PhysicalResourceId } from "aws-cdk-lib/custom-resources";
import { Construct } from "constructs";
import { acknowledge, allow, wildcard } from "./access.js";
import type { Blueprint } from "./blueprint.js";
import { logGroup, RETAINED } from "./storage.js";

/** How long a resolver remembers that a TXT record did not exist yet. Route 53's default is 900. */
const NEGATIVE_TTL_SECONDS = 10;

const onlyType = (type: string) => ({
  "ForAllValues:StringEquals": { "route53:ChangeResourceRecordSetsRecordTypes": [type] },
});

export interface CreatedZone {
  readonly name: string;
  readonly id: string;
  readonly nameServers: string[];
}

/** The Route 53 zones that take challenges. */
export class Zones extends Construct {
  readonly created: readonly CreatedZone[];
  private readonly ids: readonly string[];
  private readonly roles: readonly string[];

  constructor(scope: Construct, id: string, blueprint: Blueprint) {
    super(scope, id);
    this.created = blueprint.zones
      .filter((zone) => zone.id === undefined)
      .map(({ name }) => {
        const zone = new CfnHostedZone(this, name, {
          name,
          hostedZoneConfig: { comment: `ACME challenges of ${blueprint.name}` },
        });
        // Whoever takes over a delegation to a deleted zone can get certificates for every name that points into it.
        zone.applyRemovalPolicy(RETAINED);
        return { name, id: zone.ref, nameServers: zone.attrNameServers };
      });
    this.ids = [...blueprint.zones, ...this.created].flatMap((zone) => zone.id ?? []);
    this.roles = blueprint.zoneRoles;
    if (this.created.length > 0) this.lowerNegativeTtl(blueprint);
  }

  allowChallenges(role: IRole): void {
    if (this.roles.length > 0) allow(role, { actions: ["sts:AssumeRole"], resources: [...this.roles] });
    if (this.ids.length === 0) return;
    const resources = this.ids.map((id) => this.arn("hostedzone", id));
    allow(role, { actions: ["route53:ChangeResourceRecordSets"], resources, conditions: onlyType("TXT") });
    allow(role, { actions: ["route53:GetHostedZone", "route53:ListResourceRecordSets"], resources });
    const changes = wildcard(role, this.arn("change", "*"), "A change gets its id when it is made.");
    allow(role, { actions: ["route53:GetChange"], resources: [changes] });
  }

  private arn(resource: string, resourceName: string): string {
    return Stack.of(this).formatArn({ service: "route53", region: "", account: "", resource, resourceName });
  }

  /** A zone is born with its SOA record and cannot lose it, so the record cannot be a resource of the stack. */
  private lowerNegativeTtl(blueprint: Blueprint): void {
    const role = new Role(this, "SoaRole", { assumedBy: new ServicePrincipal("lambda.amazonaws.com") });
    const logs = logGroup(this, blueprint, "zone-setup");
    logs.grantWrite(role);
    for (const { name, id, nameServers } of this.created) {
      const Value = `${Fn.select(0, nameServers)}. awsdns-hostmaster.amazon.com. 1 7200 900 1209600 ${NEGATIVE_TTL_SECONDS}`;
      const ResourceRecordSet = { Name: name, Type: "SOA", TTL: NEGATIVE_TTL_SECONDS, ResourceRecords: [{ Value }] };
      new AwsCustomResource(this, `${name} SOA`, {
        onUpdate: {
          service: "route-53",
          action: "ChangeResourceRecordSets",
          parameters: { HostedZoneId: id, ChangeBatch: { Changes: [{ Action: "UPSERT", ResourceRecordSet }] } },
          physicalResourceId: PhysicalResourceId.of(`${name} SOA`),
        },
        policy: AwsCustomResourcePolicy.fromStatements([
          new PolicyStatement({
            actions: ["route53:ChangeResourceRecordSets"],
            resources: [this.arn("hostedzone", id)],
            conditions: onlyType("SOA"),
          }),
        ]),
        installLatestAwsSdk: false,
        logGroup: logs,
        role,
      });
    }
    const providerId = `AWS${AwsCustomResource.PROVIDER_FUNCTION_UUID.replaceAll("-", "")}`;
    const provider = Stack.of(this).node.tryFindChild(providerId);
    if (provider) acknowledge(provider, "L1", "The CDK chooses the runtime of its own function.");
  }
}
