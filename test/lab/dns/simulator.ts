import { EventEmitter, once } from "node:events";
import { createServer, type IncomingHttpHeaders } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { type Clock, systemClock } from "../../../lib/runtime/clock.js";

export interface StoredRecord {
  readonly id: number;
  /** In full, lower case, no final dot. */
  readonly name: string;
  readonly type: string;
  readonly ttl: number;
  /** What DNS would serve: a TXT record's joined strings, or another record's data. */
  readonly value: string;
  /** Whatever else the API keeps, such as the text as it was sent. */
  readonly extra?;
}

export interface SimulatedRequest {
  readonly method: string;
  readonly url: URL;
  readonly path: string;
  readonly query: Record<string, string>;
  readonly headers: IncomingHttpHeaders;
  readonly body: string;
  /** The body, if it is JSON and says so. */
  readonly json;
}

export interface SimulatedReply {
  readonly status?: number;
  readonly headers?: Record<string, string>;
  readonly json?: unknown;
  readonly text?: string;
}

export interface SimulatorOptions {
  readonly zone?: string;
  readonly clock?: Clock;
}

export interface SimulatedApi {
  /** May also throw its reply. */
  handle(request: SimulatedRequest): SimulatedReply | Promise<SimulatedReply>;
  /** The API's refusal of a client that must wait so long. Default: 429 with Retry-After. */
  throttled?(seconds: number): SimulatedReply;
  /** Requests that the fault switches leave alone, such as those for a token. */
  spared?(request: SimulatedRequest): boolean;
}

export type Simulator = Awaited<ReturnType<typeof startSimulator>>;

/** The text of a TXT record in zone-file form (RFC 1035, 5.1), or undefined if it is not all quoted strings. */
export function fromZoneFile(data: string): string | undefined {
  const strings = data.match(/"(\\.|[^\\"])*"/g);
  if (strings?.join(" ") !== data) return undefined;
  const unescaped = (_, code, plain) => plain ?? String.fromCharCode(Number(code));
  return strings.map((each) => each.slice(1, -1).replace(/\\(?:(\d{3})|(.))/g, unescaped)).join("");
}

export const toZoneFile = (value: string) => `"${value.replaceAll("\\", "\\\\").replaceAll('"', '\\"')}"`;

/** Emits `added` and `removed` with the record. */
export class SimulatedZone extends EventEmitter {
  readonly #records = new Map<number, StoredRecord>();
  #lastId = 1000;

  constructor(readonly name: string) {
    super();
  }

  records(name?: string, type?: string): StoredRecord[] {
    return [...this.#records.values()].filter(
      (each) => (!name || each.name === name.toLowerCase()) && (!type || each.type === type),
    );
  }

  add(record: Omit<StoredRecord, "id">): StoredRecord {
    const stored = { ...record, name: record.name.toLowerCase(), id: ++this.#lastId };
    this.#records.set(stored.id, stored);
    this.emit("added", stored);
    return stored;
  }

  delete(id: number): boolean {
    const record = this.#records.get(id);
    this.#records.delete(id);
    if (record) this.emit("removed", record);
    return record !== undefined;
  }

  /** Replaces a whole set. */
  replace(name: string, type: string, records: Pick<StoredRecord, "ttl" | "value" | "extra">[]) {
    for (const { id } of this.records(name, type)) this.delete(id);
    return records.map((record) => this.add({ ...record, name, type }));
  }

  absolute(relative: string): string {
    return relative === "" || relative === "@" ? this.name : `${relative}.${this.name}`.toLowerCase();
  }

  relative(name: string, apex = "@"): string {
    return name === this.name ? apex : name.slice(0, -this.name.length - 1);
  }
}

function parsed(body: string, headers: IncomingHttpHeaders) {
  try {
    return /^application\/json/.test(headers["content-type"] ?? "") ? JSON.parse(body) : undefined;
  } catch {
    return undefined;
  }
}

/** What the simulators of DNS providers share: a zone, a loopback server, fault switches and a log. */
export async function startSimulator(
  { zone: name = "acme.example.net", clock = systemClock }: SimulatorOptions,
  describe: (context: { zone: SimulatedZone; clock: Clock; pageSize(asked: number): number }) => SimulatedApi,
) {
  const zone = new SimulatedZone(name);
  const calm = {
    /** So many of the next requests are told to wait. */
    throttle: 0,
    /** So many get a 503 page, and have no effect. */
    outage: 0,
    /** So many of the next writes take effect, but lose their connection before the reply. */
    lostReplies: 0,
    /** No page is longer than this, whatever was asked for. */
    pageSize: Number.POSITIVE_INFINITY,
    /** Runs once, after the next write and before its reply. */
    afterWrite: undefined as (() => void) | undefined,
  };
  const faults = { ...calm };
  const requests: (SimulatedRequest & { status: number; at: number })[] = [];
  const api = describe({ zone, clock, pageSize: (asked) => Math.min(asked, faults.pageSize) });
  let changes = 0;
  for (const event of ["added", "removed"]) zone.on(event, () => changes++);

  async function answer(request: SimulatedRequest): Promise<SimulatedReply> {
    if (!api.spared?.(request)) {
      if (faults.throttle > 0) {
        faults.throttle--;
        return api.throttled?.(20) ?? { status: 429, headers: { "retry-after": "20" }, text: "Too many requests" };
      }
      if (faults.outage > 0) {
        faults.outage--;
        return { status: 503, text: "<html>Service Unavailable</html>" };
      }
    }
    try {
      return await api.handle(request);
    } catch (thrown) {
      return thrown instanceof Error ? { status: 418, text: `The simulator failed: ${thrown.stack}` } : thrown;
    }
  }

  const server = createServer(async (incoming, outgoing) => {
    const { method = "", headers } = incoming;
    const url = new URL(`http://${headers.host}${incoming.url}`);
    const body = await text(incoming).catch(() => "");
    const query = Object.fromEntries(url.searchParams);
    const request = { method, url, path: url.pathname, query, headers, body, json: parsed(body, headers) };
    const before = changes;
    const { status = 200, json, ...reply } = await answer(request);
    requests.push({ ...request, status, at: clock.now() });
    if (changes > before) {
      const { afterWrite } = faults;
      faults.afterWrite = undefined;
      afterWrite?.();
      if (faults.lostReplies > 0) {
        faults.lostReplies--;
        return void outgoing.destroy();
      }
    }
    outgoing.writeHead(status, { ...(json !== undefined && { "content-type": "application/json" }), ...reply.headers });
    outgoing.end(json === undefined ? reply.text : JSON.stringify(json));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");

  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    zone,
    faults,
    requests,
    /** Turns every fault off. */
    calm: () => void Object.assign(faults, calm),
    allTxt: () => zone.records(undefined, "TXT").map(({ name, value }) => ({ name, value })),
    /** Someone else's record. `data` is in zone-file form. */
    plant: (name: string, type: string, data: string) =>
      zone.add({ name, type, ttl: 3600, value: type === "TXT" ? (fromZoneFile(data) ?? data) : data }),
    async stop() {
      server.close().closeAllConnections();
      await once(server, "close");
    },
  };
}
