import dnsPacket from "dns-packet";
import { type Endpoint, formatAddress, parseEndpoint } from "../../../inventory/address.js";
import type { TxtValue } from "../../../rotation/challenge-dns.js";
import { CertwheelError, InputError, messageOf } from "../../../runtime/errors.js";
import { expiring } from "../../../runtime/expiring.js";
import { Semaphore } from "../../../runtime/semaphore.js";
import type { Services } from "../../../runtime/services.js";
import { retry } from "../../../runtime/waiting.js";
import { canonical } from "../../fields.js";
import { type DnsProvider, ValuesRefused, type Zone, type ZoneEntry } from "../../provider.js";
import { isConclusive, isReferral, type Reply, recordsAt, zoneEntryOf } from "../../reply.js";
import { overTcp } from "../../transport.js";
import { newMessageId, replyOf } from "../../wire.js";
import type { Rfc2136Settings } from "./provider.js";
import { FUDGE, sign, type TsigKey, type Verdict, verify, wireName, wireRecord } from "./tsig.js";

const OPCODE_UPDATE = 5 << 11;
const UPDATE_COUNT_AT = 8;
/** In an update, this class deletes one value. dns-packet has no name for it. */
const CLASS_NONE = 254;
/** Leaves room for the header, zone and signature in a message of 65,535 bytes. */
const MAX_UPDATE_BYTES = 60_000;
const TIMEOUT_MS = 10_000;

class Unreachable extends CertwheelError {}

export class Rfc2136Zone implements DnsProvider {
  readonly #server: Endpoint;
  readonly #label: string;
  readonly #key: () => Promise<TsigKey>;
  /** A listening socket's backlog is as small as 10 by default. */
  readonly #connections = new Semaphore(8);

  constructor(
    private readonly zone: Zone,
    private readonly settings: Rfc2136Settings,
    private readonly services: Services,
  ) {
    this.#server = parseEndpoint(settings.server, 53);
    this.#label = formatAddress(this.#server);
    this.#key = expiring(services.clock, 60_000, () => this.#readKey());
  }

  add(records: readonly TxtValue[], signal: AbortSignal): Promise<void> {
    const ttl = this.settings.ttl_seconds;
    const changes = records.map(({ name, value }) => wireRecord({ type: "TXT", name, ttl, data: value }));
    return this.#update(changes, signal);
  }

  remove(records: readonly TxtValue[], signal: AbortSignal): Promise<void> {
    const changes = records.map(({ name, value }) => {
      const record = wireRecord({ type: "TXT", name, ttl: 0, data: value });
      record.writeUInt16BE(CLASS_NONE, wireName(name).length + 2);
      return record;
    });
    return this.#update(changes, signal);
  }

  async lookUp(name: string, signal: AbortSignal): Promise<ZoneEntry> {
    const reply = await this.#query(name, "CNAME", signal);
    if (!reply.authoritative && !isReferral(reply)) throw this.#refusal("NOTAUTH");
    return zoneEntryOf(reply, name);
  }

  async inspect(signal: AbortSignal): Promise<string> {
    const { name } = this.zone;
    const reply = await this.#query(name, "SOA", signal);
    const serves = reply.authoritative && recordsAt(reply, name).some(({ type }) => type === "SOA");
    if (!serves) throw this.#refusal("NOTAUTH");
    return `${this.#label} serves ${name} and accepts the signature of key ${this.settings.tsig_name}.`;
  }

  async #query(name: string, type: "CNAME" | "SOA", signal: AbortSignal): Promise<Reply> {
    const reply = await this.#send(dnsPacket.encode({ id: newMessageId(), questions: [{ name, type }] }), signal);
    if (!isConclusive(reply)) throw this.#refusal(reply.rcode);
    return reply;
  }

  async #update(changes: readonly Buffer[], signal: AbortSignal): Promise<void> {
    for (const part of splitToFit(changes)) {
      const head = dnsPacket.encode({
        id: newMessageId(),
        flags: OPCODE_UPDATE,
        questions: [{ name: this.zone.name, type: "SOA" }],
      });
      head.writeUInt16BE(part.length, UPDATE_COUNT_AT);
      const { rcode } = await retry(() => this.#send(Buffer.concat([head, ...part]), signal), {
        clock: this.services.clock,
        signal,
        tries: 3,
        when: (error) => error instanceof Unreachable,
      });
      if (rcode !== "NOERROR") throw this.#refusal(rcode);
    }
  }

  async #send(message: Buffer, signal: AbortSignal): Promise<Reply> {
    const key = await this.#key();
    const { reply, error, authentic } = await this.#connections.run(() => this.#exchange(message, key, signal), signal);
    if (error) throw this.#refusal(error);
    // A server that rejects a request may be unable to sign, but good news has to be signed.
    if (!authentic && isConclusive(reply)) {
      throw new CertwheelError(`The answer from ${this.#label} is not signed with key ${key.name}.`, {
        fix: `Check that server is the primary of ${this.zone.name}, and that nothing on the way rewrites DNS.`,
      });
    }
    return reply;
  }

  async #exchange(message: Buffer, key: TsigKey, signal: AbortSignal): Promise<Verdict & { readonly reply: Reply }> {
    const { clock } = this.services;
    const request = sign(message, key, clock.now());
    try {
      const response = await overTcp(this.#server, request.message, { timeoutMs: TIMEOUT_MS, signal });
      return { reply: replyOf(dnsPacket.decode(response)), ...verify(response, request, key, clock.now()) };
    } catch (cause) {
      signal.throwIfAborted();
      throw new Unreachable(
        `No DNS answer from ${this.#label}, the server of ${this.zone.name}: ${messageOf(cause)}.`,
        {
          cause,
          fix: `Check that ${this.#label} is a DNS server that can be reached from here over TCP.`,
        },
      );
    }
  }

  async #readKey(): Promise<TsigKey> {
    const { tsig_name, tsig_algorithm, tsig_secret } = this.settings;
    const text = (await this.services.secrets.read(tsig_secret)).replace(/\s/g, "");
    if (!/^[A-Za-z0-9+/]{2,}={0,2}$/.test(text)) {
      throw new InputError(`The tsig_secret of ${this.zone.name} is not base64.`, {
        fix: `Put only the key's secret in ${tsig_secret}, without quotes or the rest of a key file.`,
      });
    }
    return { name: canonical(tsig_name), algorithm: tsig_algorithm, secret: Buffer.from(text, "base64") };
  }

  #refusal(code: string): CertwheelError {
    const { tsig_name: key, tsig_algorithm: algorithm } = this.settings;
    const zone = this.zone.name;
    const explanations: Record<string, readonly [string, string]> = {
      BADKEY: [`it knows no ${algorithm} key called ${key}`, "Check the zone's tsig_name and tsig_algorithm."],
      BADSIG: [`it has another secret for key ${key}`, "Check the zone's tsig_secret and tsig_algorithm."],
      BADTIME: [`its clock and this machine's are over ${FUDGE} s apart`, "Set both clocks right."],
      REFUSED: [
        `its policy does not allow key ${key} to do this`,
        `Check that it serves ${zone}, and let the key change TXT records there. In BIND: update-policy { grant ${key} zonesub TXT; };`,
      ],
      NOTAUTH: [`it does not serve ${zone}`, "Check the zone's name, and that server is its primary."],
      NOTZONE: [`a name lies outside ${zone}`, "Check the zone's name."],
    };
    const [why, fix] = explanations[code] ?? ["it could not do what was asked", `See the log of ${this.#label}.`];
    // A policy may cover only some names, and BIND answers SERVFAIL when one name has too many values.
    const Refusal = ["REFUSED", "NOTZONE", "SERVFAIL"].includes(code) ? ValuesRefused : CertwheelError;
    return new Refusal(`${this.#label} answered ${code} for ${zone}: ${why}.`, { fix });
  }
}

function* splitToFit(changes: readonly Buffer[]): Generator<Buffer[]> {
  let part: Buffer[] = [];
  let bytes = 0;
  for (const change of changes) {
    if (bytes + change.length > MAX_UPDATE_BYTES) {
      yield part;
      part = [];
      bytes = 0;
    }
    part.push(change);
    bytes += change.length;
  }
  if (part.length > 0) yield part;
}
