import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { AwsFault } from "../aws-json.js";
import { Route53Fault } from "../route53-zone.js";
import { accessesOf, type Facts, route53Access } from "./accesses.js";
import type { Iam } from "./iam.js";
import { REGION } from "./template.js";

const SIGNED = /^AWS4-HMAC-SHA256 Credential=([^/]+)\/\d{8}\/([^/]+)\/([^/]+)\//;

/** The `onCall` of Route 53's simulator, which alone reads that API's XML. */
export const checkRoute53 = (iam: Iam) => (call) => {
  try {
    iam.holderOf(call.accessKeyId).demand(route53Access(call));
  } catch (error) {
    throw error instanceof AwsFault ? new Route53Fault("AccessDenied", error.message, 403) : error;
  }
};

/**
 * Passes each call that IAM allows to the service that it is signed for. A call that the lab does not know is refused
 * and then thrown, with nothing to catch it, since its caller might shrug a refusal off.
 */
export function frontDoor(iam: Iam, services: Record<string, RequestListener>, facts: Facts) {
  async function serve(request: IncomingMessage, response: ServerResponse) {
    const { method, url, headers } = request;
    const [, accessKeyId, region, name] = SIGNED.exec(headers.authorization ?? "") ?? [];
    const handle = services[name];
    if (!handle || region !== REGION) throw new Error(`the lab has no ${name} in ${region}, for ${method} ${url}`);
    if (name === "route53") return handle(request, response);

    const body = await text(request).catch(() => undefined);
    if (body === undefined) return;
    const operation = String(headers["x-amz-target"]).split(".").at(-1);
    iam.holderOf(accessKeyId).demand(...accessesOf(name, operation, JSON.parse(body), facts));
    return handle(Object.assign(Readable.from([Buffer.from(body)]), { method, url, headers }), response);
  }

  return (request: IncomingMessage, response: ServerResponse) =>
    serve(request, response).catch((error) => {
      const body = JSON.stringify({ __type: error.code ?? "UnknownOperationException", message: error.message });
      response.writeHead(400, { "content-type": "application/x-amz-json-1.1" }).end(body);
      if (!(error instanceof AwsFault)) throw error;
    });
}
