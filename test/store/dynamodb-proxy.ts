import { text } from "node:stream/consumers";
import { serveAws } from "../lab/aws-json.js";

export const DROP = Symbol("drop the connection");
export const STALL = Symbol("send the headers and no more");
export const refusal = (type, message = "", status = 400) => ({ status, body: { __type: `aws#${type}`, message } });

/** Stands before DynamoDB. `meddle(call, forward)` gives the answer, `DROP` or `STALL`. */
export async function startProxy(upstream) {
  const proxy = { calls: [], meddle: undefined };
  const server = await serveAws(async (request, response) => {
    const names = ["authorization", "content-type", "x-amz-date", "x-amz-target"];
    const headers = Object.fromEntries(names.map((name) => [name, String(request.headers[name])]));
    const call = { action: headers["x-amz-target"].split(".")[1], input: JSON.parse(await text(request)) };
    proxy.calls.push(call);
    const forward = async (input = call.input) => {
      const answer = await fetch(upstream, { method: "POST", headers, body: JSON.stringify(input) });
      return { status: answer.status, body: await answer.json() };
    };
    const answer = await (proxy.meddle?.(call, forward) ?? forward());
    if (answer === DROP) response.destroy();
    else if (answer === STALL) response.writeHead(200).write("{");
    else response.writeHead(answer.status).end(JSON.stringify(answer.body));
  });
  return Object.assign(proxy, server);
}

/** All that DynamoDB may do on a bad day: empty pages, half-read batches, throttling and lost answers to writes. */
export function badDay() {
  const seen = new Set();
  return async ({ action, input }, forward) => {
    const request = JSON.stringify(input);
    // Each request goes wrong once, so that no run of bad luck can use up the tries.
    if (seen.delete(request)) return forward();
    seen.add(request);
    if (action === "GetItem") return refusal("ProvisionedThroughputExceededException");
    if (action === "PutItem") return forward().then(() => DROP);
    if (action === "BatchGetItem") {
      const [[table, { Keys }]] = Object.entries(input.RequestItems);
      const half = Math.floor(Keys.length / 2);
      const asked = { RequestItems: { [table]: { Keys: Keys.slice(0, half), ConsistentRead: true } } };
      const { Responses = {} } = half > 0 ? (await forward(asked)).body : {};
      return { status: 200, body: { Responses, UnprocessedKeys: { [table]: { Keys: Keys.slice(half) } } } };
    }
    if (input.ExclusiveStartKey) return { status: 200, body: { Items: [], LastEvaluatedKey: input.ExclusiveStartKey } };
    return forward();
  };
}
