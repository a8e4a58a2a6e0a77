const PSEUDO = { "AWS::Partition": "aws", "AWS::Region": "eu-west-1", "AWS::AccountId": "111122223333" };

/** The value with CloudFormation's references written out, each as an ARN that ends in its logical id. */
export function flatten(value) {
  if (Array.isArray(value)) return value.map(flatten);
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value["Fn::Join"]?.[1])) return flatten(value["Fn::Join"][1]).join(value["Fn::Join"][0]);
  const id = value.Ref ?? value["Fn::GetAtt"]?.[0];
  if (id) return PSEUDO[id] ?? `arn:aws:lambda:eu-west-1:111122223333:function:${id}`;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, flatten(each)]));
}

/** The properties of each resource of one type, with `id` and the resource's own attributes beside them. */
export function resources(template, type) {
  return Object.entries(template.Resources)
    .filter(([, { Type }]) => Type === `AWS::${type}`)
    .map(([id, { Properties, ...attributes }]) => ({ id, ...attributes, ...flatten(Properties) }));
}

export function grantsOf(template) {
  return [...resources(template, "IAM::Policy"), ...resources(template, "IAM::ManagedPolicy")].flatMap((policy) =>
    policy.PolicyDocument.Statement.flatMap(({ Action, Resource, Condition }) =>
      [Action]
        .flat()
        .flatMap((action) =>
          [Resource].flat().map((resource) => ({ role: policy.Roles?.[0], action, resource, condition: Condition })),
        ),
    ),
  );
}

/** Each program's role, by its platform or its Lambda's name. */
export function rolesOf(template, deployment) {
  const named = [
    ...resources(template, "ECS::TaskDefinition").map(({ Family, TaskRoleArn }) => [Family, TaskRoleArn]),
    ...resources(template, "Lambda::Function").map(({ FunctionName, Role }) => [FunctionName, Role]),
  ];
  return Object.fromEntries(named.flatMap(([name, role]) => (name ? [[name.slice(deployment.length + 1), role]] : [])));
}

export const definitionOf = (template) =>
  JSON.parse(resources(template, "StepFunctions::StateMachine")[0].DefinitionString);
