import { Fn, Stack, type StackProps } from "aws-cdk-lib";
import type { Construct } from "constructs";
import { type ConfigSource, readBlueprint } from "./blueprint.js";
import { Certwheel } from "./certwheel.js";

export interface CertwheelStackProps extends ConfigSource, StackProps {}

/** A stack of one deployment, named after `store.name`, in the config's account and Region if it names them. */
export class CertwheelStack extends Stack {
  readonly certwheel: Certwheel;

  constructor(scope: Construct, id: string, { config, configDirectory, ...props }: CertwheelStackProps) {
    const { name, region, settings } = readBlueprint({ config, configDirectory });
    super(scope, id, {
      stackName: name,
      description: "certwheel: rotates TLS certificates",
      env: { account: settings.aws.account, region },
      ...props,
    });
    this.certwheel = new Certwheel(this, "Certwheel", { config, configDirectory });
  }

  /** Left to CloudFormation. The CDK would look them up, which takes credentials at synth. */
  override get availabilityZones(): string[] {
    return [0, 1].map((index) => Fn.select(index, Fn.getAzs()));
  }
}
