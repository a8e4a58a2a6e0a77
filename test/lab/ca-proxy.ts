import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, request as send } from "node:https";
import { dirname, join } from "node:path";
import { buffer } from "node:stream/consumers";

/**
 * Stands in front of a Pebble, which builds its URLs from the Host header, so that all traffic stays here.
 * `fault({path, payload})` may answer `{status, headers, body}`, or "stall" to never answer, in Pebble's place.
 *
 * Pebble reuses one valid authorization in a hundred even with PEBBLE_AUTHZREUSE=0. With `neverReuse`, such an order
 * is answered as a bad nonce, so that the client places another.
 */
export async function startCaProxy(pebble, { neverReuse = false } = {}) {
  const ca = pebble.directoryRootsPem;
  const key = readFileSync(join(dirname(pebble.directoryRootsPath), "tls.key"));
  const proxy = { requests: [], fault: (_request) => undefined };
  const authorizations = new Set();
  function reuses(order) {
    const urls = JSON.parse(order).authorizations;
    const reused = urls.some((url) => authorizations.has(url));
    for (const url of urls) authorizations.add(url);
    return reused;
  }
  const server = createServer({ key, cert: ca }, async (request, response) => {
    const body = await buffer(request).catch(() => Buffer.alloc(0));
    const signed = body.length > 0 && JSON.parse(body.toString()).payload;
    const seen = {
      path: request.url,
      payload: signed ? JSON.parse(Buffer.from(signed, "base64url").toString()) : undefined,
    };
    proxy.requests.push(seen);
    const fault = proxy.fault(seen);
    if (fault === "stall") return;
    const refuse = ({ status, headers, body = {} }) =>
      response.writeHead(status, { "content-type": "application/problem+json", ...headers }).end(JSON.stringify(body));
    if (fault) return void refuse(fault);
    const { method, headers, url: path } = request;
    const target = { host: "127.0.0.1", port: new URL(pebble.directory).port, servername: "", ca };
    send({ ...target, method, headers, path }, async (reply) => {
      const answer = await buffer(reply).catch(() => undefined);
      if (!answer) return void response.destroy();
      if (neverReuse && path === "/order-plz" && reply.statusCode === 201 && reuses(answer))
        return void refuse(problem(400, "badNonce", "again", { "replay-nonce": reply.headers["replay-nonce"] }));
      response.writeHead(reply.statusCode, reply.headers).end(answer);
    })
      .on("error", () => response.destroy())
      .end(body);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(proxy, {
    directory: `https://127.0.0.1:${server.address().port}/dir`,
    async stop() {
      server.closeAllConnections();
      await once(server.close(), "close");
    },
  });
}

export const problem = (status, type, detail, headers = {}) => ({
  status,
  headers,
  body: { type: `urn:ietf:params:acme:error:${type}`, detail },
});

/** Has Pebble suggest this renewal window for a certificate. */
export async function moveWindow(pebble, certificate, start, end) {
  const suggestedWindow = { start: new Date(start).toISOString(), end: new Date(end).toISOString() };
  const body = { Certificate: certificate.toString(), ARIResponse: JSON.stringify({ suggestedWindow }) };
  const request = send(`${pebble.managementUrl}/set-renewal-info/`, {
    method: "POST",
    headers: { "user-agent": "certwheel-lab" },
    ca: pebble.directoryRootsPem,
  });
  const [reply] = await once(request.end(JSON.stringify(body)), "response");
  const answer = await buffer(reply);
  if (reply.statusCode !== 200) throw new Error(`Pebble answered ${reply.statusCode}: ${answer}`);
}
