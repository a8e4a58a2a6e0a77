import { Stack } from "aws-cdk-lib";
import type { IRole } from "aws-cdk-lib/aws-iam";
import { CfnDocument } from "aws-cdk-lib/aws-ssm";
import type { Construct } from "constructs";
import { SSM_HOST_TAG, ssmDocument, ssmDocumentName } from "../platforms/linux/ssm/document.js";
import { allow, wildcard } from "./access.js";

/** Creates the deployment's document, and lets `role` run that alone, on the hosts that are tagged for it. */
export function allowRunCommand(scope: Construct, role: IRole, deployment: string): void {
  const stack = Stack.of(scope);
  const name = ssmDocumentName(deployment);
  new CfnDocument(scope, "Document", {
    name,
    documentType: "Command",
    content: ssmDocument,
    updateMethod: "NewVersion",
  });
  // SendCommand is judged for the document and for each host, and only the hosts bear the tag.
  const document = stack.formatArn({ service: "ssm", resource: "document", resourceName: name });
  allow(role, { actions: ["ssm:SendCommand"], resources: [document] });
  allow(role, {
    actions: ["ssm:SendCommand"],
    resources: [
      stack.formatArn({ service: "ec2", resource: "instance", resourceName: "*" }),
      stack.formatArn({ service: "ssm", resource: "managed-instance", resourceName: "*" }),
    ].map((hosts) => wildcard(role, hosts, "Limited to the hosts that are tagged for this deployment.")),
    conditions: { StringEquals: { [`ssm:resourceTag/${SSM_HOST_TAG}`]: deployment } },
  });
  allow(role, {
    actions: ["ssm:DescribeInstanceInformation", "ssm:GetCommandInvocation"],
    resources: [wildcard(role, "*", "These actions take no resource.")],
  });
}
