import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type RequestListener, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { z } from "zod";

export class AwsFault extends Error {
  constructor(
    readonly code: string,
    message: string,
    readonly status = 400,
  ) {
    super(message);
  }
}

export interface AwsCall {
  action: string;
  accessKeyId: string | undefined;
  region: string | undefined;
  input: Record<string, unknown>;
  /** The code of the error that it got. */
  error?: string;
  /** Set by `onCall`: the call is carried out, and its connection dropped. */
  loseAnswer?: boolean;
}

export interface ServiceOptions {
  /** Awaited before a call is served. It may throw an `AwsFault`. */
  readonly onCall?: (call: AwsCall) => unknown;
}

/** Serves AWS's JSON protocol. An action that throws a `ZodError` has refused its input. Signatures are not checked. */
export function jsonService(
  target: string,
  actions: Record<string, (input: unknown, call: AwsCall) => unknown>,
  { onCall }: ServiceOptions,
) {
  const calls: AwsCall[] = [];
  async function handle(request: IncomingMessage, response: ServerResponse) {
    const action = String(request.headers["x-amz-target"]).replace(`${target}.`, "");
    const [, accessKeyId, region] =
      /Credential=([^/]+)\/\d{8}\/([^/]+)\//.exec(request.headers.authorization ?? "") ?? [];
    const call: AwsCall = {
      action,
      accessKeyId,
      region,
      input: JSON.parse((await text(request).catch(() => "")) || "{}"),
    };
    calls.push(call);
    const answer = (status: number, body: unknown) =>
      call.loseAnswer
        ? response.destroy()
        : response
            .writeHead(status, { "content-type": "application/x-amz-json-1.1", "x-amzn-requestid": randomUUID() })
            .end(JSON.stringify(body));
    try {
      if (!accessKeyId) throw new AwsFault("MissingAuthenticationTokenException", "Missing Authentication Token");
      if (!Object.hasOwn(actions, action)) throw new AwsFault("UnknownOperationException", action);
      await onCall?.(call);
      answer(200, await actions[action](call.input, call));
    } catch (error) {
      const fault = error instanceof z.ZodError ? new AwsFault("ValidationException", z.prettifyError(error)) : error;
      if (!(fault instanceof AwsFault)) throw fault;
      call.error = fault.code;
      answer(fault.status, { __type: fault.code, message: fault.message });
    }
  }
  return { handle, calls };
}

/** Listens on loopback. `env` sends the SDK there. */
export async function serveAws(handle: RequestListener) {
  const server = createServer({ keepAliveTimeout: 60_000 }, handle).listen(0, "127.0.0.1");
  await once(server, "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url, env: awsEnvironment(url), stop: async () => server.close().closeAllConnections() };
}

export const awsEnvironment = (url: string) => ({
  AWS_ENDPOINT_URL: url,
  AWS_REGION: "us-east-1",
  AWS_ACCESS_KEY_ID: "AKIASIMULATED",
  AWS_SECRET_ACCESS_KEY: "simulated-secret-access-key",
  AWS_EC2_METADATA_DISABLED: "true",
});
