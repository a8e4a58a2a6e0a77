import { Annotations } from "aws-cdk-lib";
import * as ec2 from "aws-cdk-lib/aws-ec2";
import { Construct } from "constructs";
import { InputError } from "../runtime/errors.js";
import type { Blueprint } from "./blueprint.js";
import { logGroup } from "./storage.js";

export interface NetworkProps {
  /** Where the tasks run, in place of the config's `aws.vpc`. Default: that one, else a new VPC. */
  readonly vpc?: ec2.IVpc;
  /** Default: the VPC's private subnets. They must lie in at least two zones. */
  readonly vpcSubnets?: ec2.SubnetSelection;
}

export class Network extends Construct {
  readonly vpc: ec2.IVpc;
  readonly subnets: ec2.SubnetSelection;
  readonly securityGroup: ec2.SecurityGroup;
  /** Where the tasks' traffic to the internet comes from, in a VPC that the stack creates. */
  readonly publicAddress: string | undefined;

  constructor(scope: Construct, id: string, blueprint: Blueprint, { vpc, vpcSubnets }: NetworkProps) {
    super(scope, id);
    if (vpc && blueprint.settings.aws.vpc) {
      throw new InputError("aws.vpc: must be left out, since the construct is given a vpc.");
    }
    this.vpc = vpc ?? this.existing(blueprint) ?? this.create(blueprint);
    this.subnets = vpcSubnets ?? {};
    const { availabilityZones, isPendingLookup, hasPublic } = this.vpc.selectSubnets(this.subnets);
    if (!isPendingLookup && (hasPublic || new Set(availabilityZones).size < 2)) {
      throw new InputError("vpcSubnets: must be private subnets, in at least two availability zones.");
    }
    this.securityGroup = new ec2.SecurityGroup(this, "Tasks", {
      vpc: this.vpc,
      description: `Rotators of ${blueprint.name}. Nothing connects to them.`,
    });
    this.publicAddress = this.node.findAll().find((child) => child instanceof ec2.CfnEIP)?.ref;
  }

  private existing({ settings }: Blueprint): ec2.IVpc | undefined {
    if (!settings.aws.vpc) return undefined;
    const { id, subnets } = settings.aws.vpc;
    Annotations.of(this).acknowledgeWarning("@aws-cdk/aws-ec2:noSubnetRouteTableId", "No route is added.");
    return ec2.Vpc.fromVpcAttributes(this, "Vpc", {
      vpcId: id,
      availabilityZones: subnets.map(({ availability_zone }) => availability_zone),
      privateSubnetIds: subnets.map((subnet) => subnet.id),
    });
  }

  private create(blueprint: Blueprint): ec2.IVpc {
    return new ec2.Vpc(this, "Vpc", {
      ipAddresses: ec2.IpAddresses.cidr(blueprint.settings.aws.vpc_cidr),
      maxAzs: 2,
      // The gateway is most of the bill, and a night without it only puts rotations off.
      natGateways: 1,
      subnetConfiguration: [
        { name: "Public", subnetType: ec2.SubnetType.PUBLIC, mapPublicIpOnLaunch: false },
        { name: "Private", subnetType: ec2.SubnetType.PRIVATE_WITH_EGRESS },
      ],
      // Nothing uses the default group, and emptying it takes a Lambda of its own.
      restrictDefaultSecurityGroup: false,
      // Image layers come from S3. These endpoints are free, and the NAT gateway charges by the gigabyte.
      gatewayEndpoints: {
        S3: { service: ec2.GatewayVpcEndpointAwsService.S3 },
        DynamoDB: { service: ec2.GatewayVpcEndpointAwsService.DYNAMODB },
      },
      flowLogs: { All: { destination: ec2.FlowLogDestination.toCloudWatchLogs(logGroup(this, blueprint, "flows")) } },
    });
  }
}
