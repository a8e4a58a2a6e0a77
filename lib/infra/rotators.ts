import { Duration, Stack } from "aws-cdk-lib";
import { Platform as ImagePlatform } from "aws-cdk-lib/aws-ecr-assets";
import * as ecs from "aws-cdk-lib/aws-ecs";
import { Construct } from "constructs";
import { CHECK, namesOf, SIGN, VARIABLES } from "../cloud/contract.js";
import { platforms } from "../platforms/registry.js";
import { acknowledge, allowSecrets, wildcard } from "./access.js";
import type { Blueprint } from "./blueprint.js";
import type { Network } from "./network.js";
import type { Programs } from "./programs.js";
import { allowRunCommand } from "./run-command.js";
import { SSM_PLATFORM } from "./secret-readers.js";
import { logGroup, type Storage } from "./storage.js";
import type { Zones } from "./zones.js";

const ARCHITECTURES = {
  x86_64: { cpu: ecs.CpuArchitecture.X86_64, image: ImagePlatform.LINUX_AMD64 },
  arm64: { cpu: ecs.CpuArchitecture.ARM64, image: ImagePlatform.LINUX_ARM64 },
};

export interface Rotator {
  readonly task: ecs.FargateTaskDefinition;
  readonly container: ecs.ContainerDefinition;
}

interface RotatorsProps {
  readonly blueprint: Blueprint;
  readonly programs: Programs;
  readonly network: Network;
  readonly storage: Storage;
  readonly zones: Zones;
}

/** For each platform, for `check`, and for the API's orders: an image, a task definition and a role. */
export class Rotators extends Construct {
  readonly cluster: ecs.Cluster;
  readonly byPlatform = new Map<string, Rotator>();
  readonly check: Rotator;
  readonly sign: Rotator | undefined;

  constructor(scope: Construct, id: string, { blueprint, programs, network, storage, zones }: RotatorsProps) {
    super(scope, id);
    const { aws } = blueprint.settings;
    const names = namesOf(blueprint.name);
    const architecture = ARCHITECTURES[aws.architecture];
    const logs = logGroup(this, blueprint, "tasks", names.taskLogGroup);
    const zoneIds = Object.fromEntries(zones.created.map((zone) => [zone.name, zone.id]));
    const environment =
      zones.created.length > 0 ? { [VARIABLES.zoneIds]: Stack.of(this).toJsonString(zoneIds) } : undefined;

    this.cluster = new ecs.Cluster(this, "Cluster", { clusterName: blueprint.name, vpc: network.vpc });
    acknowledge(this.cluster, "ECS4", "Tasks last minutes, and each one's outcome is stored and reported.");

    const define = (name: string, size: { cpu: number; memoryLimitMiB: number }): Rotator => {
      const task = new ecs.FargateTaskDefinition(this, name, {
        family: `${blueprint.name}-${name}`,
        ...size,
        runtimePlatform: { cpuArchitecture: architecture.cpu, operatingSystemFamily: ecs.OperatingSystemFamily.LINUX },
      });
      const linuxParameters = new ecs.LinuxParameters(task, "Linux");
      linuxParameters.dropCapabilities(ecs.Capability.ALL);
      const container = task.addContainer(names.container, {
        image: ecs.ContainerImage.fromAsset(programs(name), { platform: architecture.image }),
        user: "node",
        readonlyRootFilesystem: true,
        linuxParameters,
        stopTimeout: Duration.seconds(120),
        logging: ecs.LogDrivers.awsLogs({ logGroup: logs, streamPrefix: name }),
        environment,
      });
      wildcard(task.obtainExecutionRole(), "*", "ecr:GetAuthorizationToken takes no resource.");
      if (environment) acknowledge(task, "ECS2", "The one variable holds the ids of public zones.");
      storage.allowTables(task.taskRole, "update");
      return { task, container };
    };

    for (const { name } of platforms) {
      const { task, container } = define(name, { cpu: 256, memoryLimitMiB: aws.task_memory_mib });
      const role = task.taskRole;
      storage.allowAccountKeys(role);
      zones.allowChallenges(role);
      allowSecrets(role, blueprint.secrets.platform(name), aws.secret_keys);
      if (name === SSM_PLATFORM) allowRunCommand(task, role, blueprint.name);
      this.byPlatform.set(name, { task, container });
    }
    // It makes a handshake with every asset, alone, and may read no secret.
    this.check = define(CHECK, { cpu: 1024, memoryLimitMiB: 2048 });
    if (!aws.api) return;
    this.sign = define(SIGN, { cpu: 256, memoryLimitMiB: aws.task_memory_mib });
    const role = this.sign.task.taskRole;
    storage.allowAccountKeys(role);
    zones.allowChallenges(role);
    allowSecrets(role, blueprint.secrets.signing, aws.secret_keys);
  }
}
