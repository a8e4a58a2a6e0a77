import { randomInt } from "node:crypto";
import dnsPacket, { type DecodedPacket, type OptAnswer, type Question } from "dns-packet";
import type { Endpoint } from "../inventory/address.js";
import type { HttpClient } from "../runtime/http.js";
import { canonical } from "./fields.js";
import type { Reply } from "./reply.js";
import { type Limits, overTcp, overUdp } from "./transport.js";

const RCODES = "NOERROR FORMERR SERVFAIL NXDOMAIN NOTIMP REFUSED YXDOMAIN YXRRSET NXRRSET NOTAUTH NOTZONE".split(" ");
const DNS_MESSAGE = "application/dns-message";
const EDNS: OptAnswer = {
  type: "OPT",
  name: ".",
  // The largest answer that no common path has to fragment.
  udpPayloadSize: 1232,
  extendedRcode: 0,
  ednsVersion: 0,
  flags: 0,
  flag_do: false,
  options: [],
};

export interface Query extends Question {
  readonly recursive: boolean;
}

export function newMessageId(): number {
  return randomInt(0x1_0000);
}

export function replyOf(packet: DecodedPacket): Reply {
  const code = (packet.flags ?? 0) & 0xf;
  return {
    rcode: RCODES[code] ?? `error code ${code}`,
    authoritative: packet.flag_aa,
    truncated: packet.flag_tc,
    answers: packet.answers ?? [],
    authorities: packet.authorities ?? [],
  };
}

function encode({ name, type, recursive }: Query, id: number, additionals: OptAnswer[]): Buffer {
  const flags = recursive ? dnsPacket.RECURSION_DESIRED : 0;
  return dnsPacket.encode({ type: "query", id, flags, questions: [{ name, type }], additionals });
}

/** The reply in `message`, or `undefined` if it is not one to this query. */
function read(message: Buffer, query: Query, id: number): Reply | undefined {
  if (message.length < 12 || message.readUInt16BE(0) !== id) return undefined;
  // A truncated message may stop in mid-record, so only its question is decoded.
  const truncated = (message.readUInt16BE(2) & dnsPacket.TRUNCATED_RESPONSE) !== 0;
  try {
    const packet = dnsPacket.decode(truncated ? Buffer.from(message).fill(0, 6, 12) : message);
    const reply = replyOf(packet);
    const [echo] = packet.questions ?? [];
    const matches = echo
      ? canonical(echo.name) === query.name && echo.type === query.type
      : ["FORMERR", "SERVFAIL", "NOTIMP", "REFUSED"].includes(reply.rcode);
    return packet.flag_qr && matches ? reply : undefined;
  } catch {
    return undefined;
  }
}

function whole(reply: Reply | undefined): Reply {
  if (!reply || reply.truncated) throw new Error("the answer is not a whole DNS reply to the question");
  return reply;
}

export async function askServer(server: Endpoint, query: Query, limits: Limits, additionals = [EDNS]): Promise<Reply> {
  const id = newMessageId();
  const message = encode(query, id, additionals);
  const reply = await overUdp(server, message, (datagram) => read(datagram, query, id), limits);
  if (reply.rcode === "FORMERR" && additionals.length > 0) return askServer(server, query, limits, []);
  return reply.truncated ? whole(read(await overTcp(server, message, limits), query, id)) : reply;
}

export async function askOverHttps(http: HttpClient, url: string, query: Query, limits: Limits): Promise<Reply> {
  // POST, because an HTTP cache may keep the answer to a GET.
  const headers = { "content-type": DNS_MESSAGE, accept: DNS_MESSAGE };
  const body = encode(query, 0, [EDNS]);
  const response = await http.send({ url, method: "POST", headers, body, maxBytes: 0xffff, ...limits });
  if (response.status !== 200) throw new Error(`HTTP ${response.status}`);
  return whole(read(response.body, query, 0));
}
