import { createHmac, timingSafeEqual } from "node:crypto";
import dnsPacket, { type Answer } from "dns-packet";

const HEADER_BYTES = 12;
const ADDITIONAL_COUNT_AT = 10;
const CLASS_ANY = 255;
/** The clock skew that is allowed, in seconds. */
export const FUDGE = 300;
const ERRORS: Readonly<Record<number, string>> = { 16: "BADSIG", 17: "BADKEY", 18: "BADTIME", 22: "BADTRUNC" };

export interface TsigKey {
  /** Lower case, no final dot. */
  readonly name: string;
  /** Such as `hmac-sha256`. */
  readonly algorithm: string;
  readonly secret: Buffer;
}

export interface Signed {
  readonly message: Buffer;
  readonly mac: Buffer;
}

/** What a response's TSIG record says (RFC 8945). */
export interface Verdict {
  /** The server's complaint about the request's signature, such as `BADKEY`. */
  readonly error: string | undefined;
  /** Whether the response was signed with the key, in answer to this request, just now. */
  readonly authentic: boolean;
}

function uint(bytes: number, value: number): Buffer {
  const buffer = Buffer.alloc(bytes);
  buffer.writeUIntBE(value, 0, bytes);
  return buffer;
}

function sized(data: Buffer): Buffer {
  return Buffer.concat([uint(2, data.length), data]);
}

export function wireName(name: string): Buffer {
  return dnsPacket.encode({ questions: [{ name, type: "A" }] }).subarray(HEADER_BYTES, -4);
}

export function wireRecord(record: Answer): Buffer {
  return dnsPacket.encode({ answers: [record] }).subarray(HEADER_BYTES);
}

function algorithmName({ algorithm }: TsigKey): Buffer {
  return wireName(algorithm === "hmac-md5" ? "hmac-md5.sig-alg.reg.int" : algorithm);
}

/** `timers` is the time signed and the fudge; `trailer` is the error and the other data. */
function macOf(key: TsigKey, covered: readonly Buffer[], timers: Buffer, trailer: Buffer): Buffer {
  const variables = [wireName(key.name), uint(2, CLASS_ANY), uint(4, 0), algorithmName(key), timers, trailer];
  return createHmac(key.algorithm.replace("hmac-", ""), key.secret)
    .update(Buffer.concat([...covered, ...variables]))
    .digest();
}

function withAdditionalCount(message: Buffer, change: number): Buffer {
  const copy = Buffer.from(message);
  copy.writeUInt16BE(message.readUInt16BE(ADDITIONAL_COUNT_AT) + change, ADDITIONAL_COUNT_AT);
  return copy;
}

export function sign(message: Buffer, key: TsigKey, nowMs: number): Signed {
  const timers = Buffer.concat([uint(6, Math.floor(nowMs / 1000)), uint(2, FUDGE)]);
  const trailer = Buffer.alloc(4);
  const mac = macOf(key, [message], timers, trailer);
  const data = Buffer.concat([algorithmName(key), timers, sized(mac), message.subarray(0, 2), trailer]);
  const record = wireRecord({ type: "TSIG", name: key.name, class: "ANY", data });
  return { message: Buffer.concat([withAdditionalCount(message, 1), record]), mac };
}

/** Throws if the response cannot be decoded. */
export function verify(response: Buffer, request: Signed, key: TsigKey, nowMs: number): Verdict {
  const record = dnsPacket.decode(response).additionals?.at(-1);
  if (record?.type !== "TSIG") return { error: undefined, authentic: false };
  const { data } = record;
  const timersAt = data.indexOf(0) + 1;
  const macAt = timersAt + 10;
  const macEnd = macAt + data.readUInt16BE(macAt - 2);
  const code = data.readUInt16BE(macEnd + 2);

  // Decoding all but the last record is the one way to learn where that record starts.
  const unsigned = withAdditionalCount(response, -1);
  dnsPacket.decode(unsigned);
  const covered = [sized(request.mac), unsigned.subarray(0, dnsPacket.decode.bytes)];
  const expected = macOf(key, covered, data.subarray(timersAt, timersAt + 8), data.subarray(macEnd + 2));
  const mac = data.subarray(macAt, macEnd);
  const fresh = Math.abs(nowMs / 1000 - data.readUIntBE(timersAt, 6)) <= data.readUInt16BE(timersAt + 6) + 1;
  return {
    error: code === 0 ? undefined : (ERRORS[code] ?? `TSIG error ${code}`),
    authentic: fresh && mac.length === expected.length && timingSafeEqual(mac, expected),
  };
}
