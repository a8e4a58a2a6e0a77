import { randomUUID } from "node:crypto";
import type { Iam } from "./iam.js";
import type { Lambda } from "./lambda.js";
import { allows } from "./policy.js";
import { arnOf, type Stack } from "./template.js";

const SERVICE = "apigateway.amazonaws.com";

const grouped = (pairs: Iterable<[string, string]>) => {
  const groups = {};
  for (const [key, value] of pairs) groups[key] = [...(groups[key] ?? []), value];
  return groups;
};
const lastOf = (groups) => Object.fromEntries(Object.entries(groups).map(([key, values]) => [key, values.at(-1)]));

/** A REST API with a Lambda proxy. `path` starts with the stage; `from` is the caller's address. */
export function createGateway(stack: Stack, iam: Iam, lambda: Lambda) {
  const [api] = stack.all("AWS::ApiGateway::RestApi");
  const [stage] = stack.all("AWS::ApiGateway::Stage");

  function admits(resource: string, context) {
    const isPrivate = api.EndpointConfiguration.Types.includes("PRIVATE");
    if (isPrivate !== Boolean(context["aws:SourceVpce"])) return false;
    if (!api.Policy) return !isPrivate;
    const statements = api.Policy.Statement.map(({ Principal, Resource, ...statement }) => {
      if ((Principal.AWS ?? Principal) !== "*") throw new Error("the lab's callers are anonymous");
      return { ...statement, Resource: Resource.replace("execute-api:", arnOf("execute-api", api.ref)) };
    });
    return allows(statements, { action: "execute-api:Invoke", resource, context });
  }

  function functionFor(resource: string) {
    const { Integration } = stack.all("AWS::ApiGateway::Method").find(({ ResourceId }) => ResourceId !== "root");
    if (Integration.Type !== "AWS_PROXY") throw new Error(`the lab does not know ${Integration.Type} integrations`);
    const [, arn] = /functions\/(.*)\/invocations$/.exec(Integration.Uri);
    const access = { action: "lambda:InvokeFunction", resource };
    const permitted = stack
      .all("AWS::Lambda::Permission")
      .filter(({ Principal, FunctionName }) => Principal === SERVICE && lambda.find(FunctionName).arn === arn)
      .some(({ Action, SourceArn }) => allows([{ Effect: "Allow", Action, Resource: SourceArn }], access));
    iam.record(SERVICE, { ...access, resource: arn }, permitted);
    return arn;
  }

  return async function send(method: string, path: string, { from, endpoint = undefined, headers = {}, body = "" }) {
    const url = new URL(path, `https://${api.ref}.execute-api.invalid`);
    const [, stageName, ...steps] = url.pathname.split("/");
    const resource = arnOf("execute-api", `${api.ref}/${stageName}/${method}/${steps.join("/")}`);
    const source = endpoint ? { "aws:SourceVpce": endpoint } : { "aws:SourceIp": from };
    if (stageName !== stage.StageName || !admits(resource, source)) {
      return Response.json({ message: "Forbidden" }, { status: 403, headers: { "x-amzn-errortype": "Forbidden" } });
    }
    const binary = api.BinaryMediaTypes?.includes("*/*") ?? false;
    const multiValueHeaders = grouped([["Host", url.host], ...Object.entries(headers), ["X-Forwarded-For", from]]);
    const query = url.search ? grouped(url.searchParams) : null;
    const reply = await lambda.invoke(functionFor(resource), {
      resource: "/{proxy+}",
      path: `/${steps.join("/")}`,
      httpMethod: method,
      headers: lastOf(multiValueHeaders),
      multiValueHeaders,
      queryStringParameters: query && lastOf(query),
      multiValueQueryStringParameters: query,
      pathParameters: { proxy: steps.join("/") },
      requestContext: {
        requestId: randomUUID(),
        stage: stageName,
        path: url.pathname,
        domainName: url.host,
        httpMethod: method,
        identity: { sourceIp: from },
      },
      body: body.length > 0 ? Buffer.from(body).toString(binary ? "base64" : "utf8") : null,
      isBase64Encoded: binary && body.length > 0,
    });
    const content = Buffer.from(reply.body, reply.isBase64Encoded && binary ? "base64" : "utf8");
    const given = Object.entries({ ...reply.headers, ...reply.multiValueHeaders });
    return new Response(content.length > 0 ? content : null, {
      status: reply.statusCode,
      headers: given.flatMap(([name, values]) => [values].flat().map((value) => [name, value])),
    });
  };
}
