import { createSocket } from "node:dgram";
import { connect, isIPv6 } from "node:net";
import type { Endpoint } from "../inventory/address.js";
import { codeOf } from "../runtime/errors.js";

export interface Limits {
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

/** `open` starts an exchange and returns what ends it. */
function exchange<T>(
  { timeoutMs, signal }: Limits,
  open: (answer: (result: T) => void, fail: (error: unknown) => void) => () => void,
): Promise<T> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    let ended = false;
    const end = () => {
      if (ended) return;
      ended = true;
      clearTimeout(timer);
      signal.removeEventListener("abort", abort);
      close();
    };
    const fail = (error: unknown) => {
      end();
      reject(codeOf(error) === "ECONNREFUSED" ? new Error("connection refused", { cause: error }) : error);
    };
    const abort = () => fail(signal.reason);
    const close = open((result) => {
      end();
      resolve(result);
    }, fail);
    const timer = setTimeout(() => fail(new Error(`no answer within ${timeoutMs / 1000} s`)), timeoutMs);
    signal.addEventListener("abort", abort, { once: true });
  });
}

/** Sends one datagram from a port of its own, and waits for one that `read` accepts. */
export function overUdp<T>(
  server: Endpoint,
  message: Buffer,
  read: (datagram: Buffer) => T | undefined,
  limits: Limits,
): Promise<T> {
  return exchange<T>(limits, (answer, fail) => {
    const socket = createSocket(isIPv6(server.host) ? "udp6" : "udp4");
    socket.on("error", fail);
    socket.on("connect", () => socket.send(message, (error) => error && fail(error)));
    socket.on("message", (datagram) => {
      const result = read(datagram);
      if (result !== undefined) answer(result);
    });
    socket.connect(server.port, server.host);
    return () => socket.close();
  });
}

export function overTcp(server: Endpoint, message: Buffer, limits: Limits): Promise<Buffer> {
  return exchange<Buffer>(limits, (answer, fail) => {
    const length = Buffer.alloc(2);
    length.writeUInt16BE(message.length);
    const socket = connect({ host: server.host, port: server.port, noDelay: true });
    let received = Buffer.alloc(0);
    socket.on("error", fail);
    socket.on("close", () => fail(new Error("the connection was closed before an answer")));
    socket.on("data", (chunk) => {
      received = Buffer.concat([received, chunk]);
      const end = received.length < 2 ? Number.POSITIVE_INFINITY : 2 + received.readUInt16BE(0);
      if (received.length >= end) answer(received.subarray(2, end));
    });
    socket.write(Buffer.concat([length, message]));
    return () => socket.destroy();
  });
}
