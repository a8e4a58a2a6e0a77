import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { text as readText } from "node:stream/consumers";

export interface SlackReply {
  readonly status: number;
  readonly body?: string;
  readonly headers?: Record<string, string>;
}

export interface SlackMessage {
  readonly channel: string;
  /** The request's body. */
  readonly raw: string;
  /** The blocks as a reader sees them, one after the other, or else the `text`. */
  readonly text: string;
  /** Every `<...>` that Slack would act on: mentions and links. */
  readonly controls: string[];
}

export type Slack = Awaited<ReturnType<typeof startSlack>>;

const TEXT_LIMITS = { header: 150, section: 3000, context: 3000 };

function textsOf(block) {
  return [block.text, ...(block.fields ?? []), ...(block.elements ?? [])].filter(Boolean);
}

function isValid(block): boolean {
  if (block.type === "divider") return true;
  const fits = (item, limit) =>
    ["plain_text", "mrkdwn"].includes(item.type) &&
    !((item.type === "mrkdwn" ? "emoji" : "verbatim") in item) &&
    item.text?.length > 0 &&
    item.text.length <= limit;
  const { fields = [], elements = [] } = block;
  return (
    textsOf(block).length > 0 &&
    textsOf(block).every((item) => fits(item, TEXT_LIMITS[block.type] ?? 0)) &&
    (block.type !== "header" || block.text?.type === "plain_text") &&
    fields.every((field) => fits(field, 2000)) &&
    Math.max(fields.length, elements.length) <= 10
  );
}

function faultOf({ text, blocks = [] }): string | undefined {
  if (!text && blocks.length === 0) return "no_text";
  if (text?.length > 40_000) return "msg_too_long";
  if (blocks.length > 50 || !blocks.every(isValid)) return "invalid_blocks";
  return JSON.stringify(blocks).length > 13_000 ? "msg_blocks_too_long" : undefined;
}

/** An incoming webhook and chat.postMessage, which hold messages to Slack's limits. */
export async function startSlack({ channel = "#certificates" } = {}) {
  const webhookPath = `/services/T0000/B0000/${randomBytes(12).toString("hex")}`;
  const token = `xoxb-${randomBytes(12).toString("hex")}`;
  const messages: SlackMessage[] = [];
  const faults: (SlackReply | "drop")[] = [];
  let requests = 0;

  /** Returns Slack's error code, if any. */
  function post(request: IncomingMessage, raw: string, viaApi: boolean): string | undefined {
    let body;
    try {
      body = JSON.parse(raw);
    } catch {
      return viaApi ? "invalid_json" : "invalid_payload";
    }
    if (request.method !== "POST" || !request.headers["content-type"]?.startsWith("application/json")) {
      return viaApi ? "invalid_post_type" : "invalid_payload";
    }
    if (viaApi && request.headers.authorization !== `Bearer ${token}`) return "invalid_auth";
    if (viaApi && body.channel !== channel) return "channel_not_found";
    const fault = faultOf(body);
    if (fault) return fault;
    const shown = body.blocks?.flatMap(textsOf).map(({ text }) => text) ?? [body.text];
    const text = shown.join("\n").replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
    messages.push({ channel, raw, text, controls: [body.text, ...shown].join("\n").match(/<[^>]*>/g) ?? [] });
    return undefined;
  }

  function answer(request: IncomingMessage, raw: string): SlackReply {
    if (request.url === "/api/chat.postMessage") {
      const error = post(request, raw, true);
      return {
        status: 200,
        body: JSON.stringify({ ok: !error, error }),
        headers: { "content-type": "application/json" },
      };
    }
    if (request.url !== webhookPath) return { status: 404, body: "no_service" };
    const error = post(request, raw, false);
    return { status: error ? 400 : 200, body: error ?? "ok" };
  }

  const server = createServer(async (request, response) => {
    const raw = await readText(request).catch(() => "");
    requests++;
    const reply = faults.shift() ?? answer(request, raw);
    if (reply === "drop") request.socket.destroy();
    else response.writeHead(reply.status, reply.headers).end(reply.body);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    webhookUrl: origin + webhookPath,
    apiUrl: `${origin}/api`,
    token,
    channel,
    messages,
    requests: () => requests,
    /** Answers the next requests so, whatever they hold. `drop` cuts the connection. */
    failNext: (reply: SlackReply | "drop", times = 1) => void faults.push(...Array(times).fill(reply)),
    async stop() {
      server.closeAllConnections();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}
