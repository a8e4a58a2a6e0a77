import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";

export const SESSION_KEY_ID = "ASIAASSUMED";
export const SESSION_SECRET = "secret-of-the-assumed-role";

export interface StsOptions {
  readonly roleArn: string;
  readonly externalId: string;
  /** The access key ids that the role trusts. Signatures are not checked. */
  readonly trusted: readonly string[];
}

/** STS's AssumeRole, for one role. */
export async function startSts({ roleArn, externalId, trusted }: StsOptions) {
  const callers: string[] = [];
  const faults = { throttled: 0 };
  const server = createServer(async (request, response) => {
    const form = new URLSearchParams(await text(request));
    const [, caller] = /Credential=([^/]+)\/\d{8}\/[^/]+\/sts\//.exec(request.headers.authorization ?? "") ?? [];
    const answer = (status: number, root: string, content: string) =>
      response
        .writeHead(status, { "content-type": "text/xml" })
        .end(`<${root} xmlns="https://sts.amazonaws.com/doc/2011-06-15/">${content}</${root}>`);
    const refuse = (status: number, code: string, message: string) =>
      answer(
        status,
        "ErrorResponse",
        `<Error><Type>Sender</Type><Code>${code}</Code><Message>${message}</Message></Error>`,
      );

    if (!caller) return refuse(403, "MissingAuthenticationToken", "Request is missing Authentication Token");
    if (faults.throttled-- > 0) return refuse(400, "Throttling", "Rate exceeded");
    if (form.get("Action") !== "AssumeRole" || form.get("Version") !== "2011-06-15") {
      return refuse(400, "InvalidAction", "Could not find operation");
    }
    if (!/^[\w+=,.@-]{2,64}$/.test(form.get("RoleSessionName") ?? "")) {
      return refuse(400, "ValidationError", "roleSessionName failed to satisfy constraint");
    }
    if (!trusted.includes(caller) || form.get("RoleArn") !== roleArn || form.get("ExternalId") !== externalId) {
      return refuse(403, "AccessDenied", `${caller} is not authorized to perform: sts:AssumeRole`);
    }
    callers.push(caller);
    const fields = Object.entries({
      AccessKeyId: SESSION_KEY_ID,
      SecretAccessKey: SESSION_SECRET,
      SessionToken: "token-of-the-assumed-role",
      Expiration: new Date(Date.now() + 3_600_000).toISOString(),
    }).map(([tag, value]) => `<${tag}>${value}</${tag}>`);
    answer(
      200,
      "AssumeRoleResponse",
      `<AssumeRoleResult><Credentials>${fields.join("")}</Credentials></AssumeRoleResult>`,
    );
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** Who assumed the role, once for each time. */
    callers,
    faults,
    stop: () => server.close().closeAllConnections(),
  };
}
