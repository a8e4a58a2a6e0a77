import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { type AddressInfo, connect } from "node:net";
import { buffer } from "node:stream/consumers";

export interface DohOptions {
  /** The loopback port of the DNS server that answers, over TCP. */
  readonly port: number;
  /** Without it the endpoint is plain HTTP. */
  readonly tls?: { readonly key: string; readonly cert: string };
}

const DNS_MESSAGE = "application/dns-message";

async function relay(query: Buffer, port: number) {
  const socket = connect(port, "127.0.0.1");
  socket.write(Buffer.concat([Buffer.of(query.length >> 8, query.length & 0xff), query]));
  let received = Buffer.alloc(0);
  for await (const chunk of socket) {
    received = Buffer.concat([received, chunk]);
    if (received.length >= 2 && received.length >= 2 + received.readUInt16BE(0)) return received.subarray(2);
  }
  throw new Error("the DNS server hung up");
}

/** An RFC 8484 endpoint in front of a real DNS server. */
export async function startDoh({ port, tls }: DohOptions) {
  const queries: Buffer[] = [];
  const handle: RequestListener = async (request, response) => {
    const url = new URL(request.url ?? "", "http://doh.invalid");
    if (url.pathname !== "/dns-query") return response.writeHead(404).end();
    if (request.method === "POST" && request.headers["content-type"] !== DNS_MESSAGE)
      return response.writeHead(415).end();
    try {
      const query =
        request.method === "POST" ? await buffer(request) : Buffer.from(url.searchParams.get("dns") ?? "", "base64url");
      if (query.length < 12) return response.writeHead(400).end();
      queries.push(query);
      const answer = await relay(query, port);
      return response.writeHead(200, { "content-type": DNS_MESSAGE }).end(answer);
    } catch {
      return response.writeHead(502).end();
    }
  };
  const server = (tls ? createSecureServer(tls, handle) : createServer(handle)).listen(0, "127.0.0.1");
  await once(server, "listening");
  return {
    url: `${tls ? "https" : "http"}://127.0.0.1:${(server.address() as AddressInfo).port}/dns-query`,
    queries,
    async stop() {
      server.close().closeAllConnections();
    },
  };
}
