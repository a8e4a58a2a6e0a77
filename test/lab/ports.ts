import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect, createServer } from "node:net";

// Below the range that the kernel hands to outgoing connections and to listen(0).
const FIRST = 11_000;
const COUNT = 10_000;

async function bindUdp(port: number) {
  const socket = createSocket("udp4").bind(port, "127.0.0.1");
  try {
    await once(socket, "listening");
    return socket.unref();
  } catch {
    socket.close();
    return undefined;
  }
}

async function isFree(port: number) {
  const udp = await bindUdp(port);
  if (!udp) return false;
  await once(udp.close(), "close");
  return new Promise((resolve) => {
    const server = createServer().on("error", () => resolve(false));
    server.listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
  });
}

/**
 * A loopback port, free for TCP and UDP, that no other lab will take while this process lives. BIND and HAProxy would
 * share a port in silence, so the claim is a socket on a twin port, which the kernel releases however we end.
 */
export async function freePort(): Promise<number> {
  for (let tries = 0; tries < 200; tries++) {
    const port = FIRST + randomInt(COUNT);
    const claim = await bindUdp(port + COUNT);
    if (claim && (await isFree(port))) return port;
    claim?.close();
  }
  throw new Error("found no free port on 127.0.0.1");
}

export function accepts(port: number, host = "127.0.0.1"): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, host, () => {
      socket.destroy();
      resolve(true);
    }).on("error", () => resolve(false));
  });
}
