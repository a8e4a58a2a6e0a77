import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { type Clock, systemClock } from "../../lib/runtime/clock.js";
import type { Bind } from "./bind.js";
import {
  HostedZone,
  nameForApi,
  nameFromApi,
  type RecordChange,
  type RecordSet,
  Route53Fault,
  stringsOf,
} from "./route53-zone.js";

export interface Route53Options {
  readonly zones: readonly { readonly name: string; readonly id?: string; readonly private?: boolean }[];
  /** How long a change stays PENDING. Default: 0. */
  readonly syncMs?: number;
  /** How long a change makes its zone refuse the next. Default: 0. */
  readonly busyMs?: number;
  /** Default: AWS's, a burst of 50 and then 10 a second. */
  readonly throttle?: { readonly burst: number; readonly perSecond: number };
  readonly pageSize?: number;
  /** The access key ids that exist. Default: any. Signatures are not checked. */
  readonly accessKeyIds?: readonly string[];
  /** Gets the changes to public zones as they become INSYNC. It must serve those zones. */
  readonly bind?: Pick<Bind, "update">;
  /** Awaited before a change becomes INSYNC. */
  readonly onChange?: (zone: string, changes: readonly RecordChange[]) => unknown;
  /** Awaited before a call is served. It may throw a `Route53Fault`. */
  readonly onCall?: (call: Route53Call) => unknown;
  readonly clock?: Clock;
}

export interface Route53Call {
  action: string;
  accessKeyId: string | undefined;
  /** The hosted zone's id. */
  zone?: string;
  names: string[];
  types: string[];
  /** CREATE, DELETE or UPSERT. */
  changeActions: string[];
  /** The code of the error that it got. */
  error?: string;
}

const NAMESPACE = "https://route53.amazonaws.com/doc/2013-04-01/";
const ROUTES = [
  ["GetHostedZone", /^GET \/2013-04-01\/hostedzone\/([^/]+)$/],
  ["ListResourceRecordSets", /^GET \/2013-04-01\/hostedzone\/([^/]+)\/rrset\/?$/],
  ["ChangeResourceRecordSets", /^POST \/2013-04-01\/hostedzone\/([^/]+)\/rrset\/?$/],
  ["ListHostedZonesByName", /^GET \/2013-04-01\/hostedzonesbyname$/],
  ["GetChange", /^GET \/2013-04-01\/change\/([^/]+)$/],
] as const;
const ENTITIES: Record<string, string> = { quot: '"', apos: "'", lt: "<", gt: ">", amp: "&" };

const inner = (xml: string, tag: string) =>
  [...xml.matchAll(new RegExp(`<${tag}>(.*?)</${tag}>`, "gs"))].map(([, content]) => content);
const texts = (xml: string, tag: string) =>
  inner(xml, tag).map((content) => content.replace(/&(\w+);/g, (_, entity) => ENTITIES[entity]));
const leaf = (tag: string, value: unknown) =>
  `<${tag}>${String(value).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;")}</${tag}>`;
const branch = (tag: string, ...children: string[]) => `<${tag}>${children.join("")}</${tag}>`;

function changesIn(xml: string): RecordChange[] {
  return inner(xml, "Change").map((change) => ({
    action: texts(change, "Action")[0],
    set: {
      name: nameFromApi(texts(change, "Name")[0] ?? ""),
      type: texts(change, "Type")[0],
      ttl: Number(texts(change, "TTL")[0]),
      values: texts(change, "Value"),
    },
  }));
}

function setXml({ name, type, ttl, values }: RecordSet) {
  const records = branch("ResourceRecords", ...values.map((value) => branch("ResourceRecord", leaf("Value", value))));
  return branch("ResourceRecordSet", leaf("Name", nameForApi(name)), leaf("Type", type), leaf("TTL", ttl), records);
}

function faultXml({ code, message, status }: Route53Fault) {
  const error = branch(
    "Error",
    leaf("Type", status < 500 ? "Sender" : "Receiver"),
    leaf("Code", code),
    leaf("Message", message),
  );
  return `<ErrorResponse xmlns="${NAMESPACE}">${error}${leaf("RequestId", randomUUID())}</ErrorResponse>`;
}

/** Values that stay are not touched, since nsupdate may send the lines in several messages. */
function updateLines(changes: readonly RecordChange[]) {
  const recordsOf = (deleted: boolean) =>
    changes
      .filter(({ action }) => (action === "DELETE") === deleted)
      .flatMap(({ set }) => set.values.map((value) => `${set.name} 1 ${set.type} ${value}`));
  const created = recordsOf(false);
  return [
    ...changes.filter(({ action }) => action === "UPSERT").map(({ set }) => `delete ${set.name} ${set.type}`),
    ...recordsOf(true).flatMap((record) => (created.includes(record) ? [] : [`delete ${record}`])),
    ...created.map((record) => `add ${record}`),
  ];
}

/** Route 53's record API. `handle` can be mounted in any HTTP server, for paths under `/2013-04-01/`. */
export function createRoute53(options: Route53Options) {
  const { clock = systemClock, syncMs = 0, busyMs = 0, pageSize = 300 } = options;
  const { burst, perSecond } = options.throttle ?? { burst: 50, perSecond: 10 };
  const zones = options.zones.map(
    (zone, index) => new HostedZone(zone.id ?? `ZSIMULATED${index}`, zone.name, zone.private ?? false),
  );
  const calls: Route53Call[] = [];
  const changes = new Map<string, { status: string; submitted: string }>();
  const busyUntil = new Map<HostedZone, number>();
  const stopping = new AbortController();
  const bucket = { tokens: burst, at: clock.now() };
  let rollout = Promise.resolve();

  function admit({ accessKeyId }: Route53Call) {
    if (!accessKeyId) throw new Route53Fault("MissingAuthenticationToken", "Missing Authentication Token", 403);
    if (options.accessKeyIds && !options.accessKeyIds.includes(accessKeyId)) {
      throw new Route53Fault("InvalidClientTokenId", "The security token included in the request is invalid.", 403);
    }
    bucket.tokens = Math.min(burst, bucket.tokens + ((clock.now() - bucket.at) * perSecond) / 1000);
    bucket.at = clock.now();
    if (bucket.tokens < 1) throw new Route53Fault("Throttling", "Rate exceeded");
    bucket.tokens--;
  }

  function changeInfo(id: string) {
    const change = changes.get(id);
    if (!change) throw new Route53Fault("NoSuchChange", `Could not find resource with ID: ${id}`, 404);
    const fields = [leaf("Id", `/change/${id}`), leaf("Status", change.status), leaf("SubmittedAt", change.submitted)];
    return branch("ChangeInfo", ...fields);
  }

  function change(zone: HostedZone, batch: readonly RecordChange[]) {
    if (clock.now() < (busyUntil.get(zone) ?? 0)) {
      throw new Route53Fault(
        "PriorRequestNotComplete",
        "The request was rejected because Route 53 was still processing a prior request.",
      );
    }
    zone.apply(batch);
    busyUntil.set(zone, clock.now() + busyMs);
    const id = `C${changes.size + 1}SIMULATED`;
    const state = { status: "PENDING", submitted: new Date(clock.now()).toISOString() };
    const due = clock.now() + syncMs;
    changes.set(id, state);
    rollout = rollout
      .then(async () => {
        if (due > clock.now()) await clock.sleep(due - clock.now(), stopping.signal);
        if (!zone.isPrivate) await options.bind?.update(updateLines(batch));
        await options.onChange?.(zone.name, batch);
        state.status = "INSYNC";
      })
      .catch((error) => {
        if (!stopping.signal.aborted) throw error;
      });
    return changeInfo(id);
  }

  function list(zone: HostedZone, query: URLSearchParams) {
    const [name, type] = [query.get("name"), query.get("type")];
    if (type && !name) throw new Route53Fault("InvalidInput", "The input is not valid: type needs name");
    const size = Math.min(Number(query.get("maxitems") ?? 300), pageSize);
    const sets = zone.list(name ? nameFromApi(name) : undefined, type ?? "");
    const next = sets[size];
    return [
      branch("ResourceRecordSets", ...sets.slice(0, size).map(setXml)),
      leaf("IsTruncated", next !== undefined),
      ...(next ? [leaf("NextRecordName", nameForApi(next.name)), leaf("NextRecordType", next.type)] : []),
      leaf("MaxItems", size),
    ].join("");
  }

  function describe(zone: HostedZone) {
    const identity = [leaf("Id", `/hostedzone/${zone.id}`), leaf("Name", nameForApi(zone.name))];
    const config = branch("Config", leaf("PrivateZone", zone.isPrivate));
    return branch("HostedZone", ...identity, leaf("CallerReference", zone.id), config);
  }

  function listZones(query: URLSearchParams) {
    const [name, id] = [query.get("dnsname"), query.get("hostedzoneid")];
    if (id && !name) throw new Route53Fault("InvalidInput", "The input is not valid: hostedzoneid needs dnsname");
    const place = (zoneName: string, zoneId: string) => `${zoneName.split(".").reverse().join(".")}. ${zoneId}`;
    const size = Math.min(Number(query.get("maxitems") ?? 100), 100, pageSize);
    const found = zones
      .filter((each) => !name || place(each.name, each.id) >= place(nameFromApi(name), id ?? ""))
      .sort((a, b) => (place(a.name, a.id) < place(b.name, b.id) ? -1 : 1));
    const next = found[size];
    return [
      branch("HostedZones", ...found.slice(0, size).map(describe)),
      leaf("IsTruncated", next !== undefined),
      ...(next ? [leaf("NextDNSName", nameForApi(next.name)), leaf("NextHostedZoneId", next.id)] : []),
      leaf("MaxItems", size),
    ].join("");
  }

  async function handle(request: IncomingMessage, response: ServerResponse) {
    const url = new URL(request.url ?? "", "http://route53.invalid");
    const line = `${request.method} ${url.pathname}`;
    const [action, pattern] = ROUTES.find(([, route]) => route.test(line)) ?? [line];
    const id = pattern?.exec(line)?.[1] ?? "";
    const batch = changesIn(await text(request).catch(() => ""));
    const call: Route53Call = {
      action,
      accessKeyId: /^AWS4-HMAC-SHA256 Credential=([^/]+)\/\d{8}\/[^/]+\/route53\//.exec(
        request.headers.authorization ?? "",
      )?.[1],
      ...(action !== "GetChange" && id !== "" && { zone: id }),
      names: [...new Set(batch.map(({ set }) => set.name))],
      types: [...new Set(batch.map(({ set }) => set.type))],
      changeActions: [...new Set(batch.map((each) => each.action))],
    };
    calls.push(call);
    const serve = () => {
      if (!pattern) throw new Route53Fault("UnknownOperationException", line, 404);
      if (action === "GetChange") return changeInfo(id);
      if (action === "ListHostedZonesByName") return listZones(url.searchParams);
      const zone = zones.find((each) => each.id === id);
      if (!zone) throw new Route53Fault("NoSuchHostedZone", `No hosted zone found with ID: ${id}`, 404);
      if (action === "GetHostedZone") return describe(zone);
      return action === "ListResourceRecordSets" ? list(zone, url.searchParams) : change(zone, batch);
    };
    response.setHeader("content-type", "text/xml");
    try {
      admit(call);
      await options.onCall?.(call);
      response.end(`<?xml version="1.0"?>\n<${action}Response xmlns="${NAMESPACE}">${serve()}</${action}Response>`);
    } catch (error) {
      if (!(error instanceof Route53Fault)) throw error;
      call.error = error.code;
      response.writeHead(error.status).end(`<?xml version="1.0"?>\n${faultXml(error)}`);
    }
  }

  function zone(name = zones[0].name) {
    const found = zones.find((each) => each.name === name);
    if (!found) throw new Error(`${name} is not a simulated zone`);
    return found;
  }

  /** Every TXT value of a zone, PENDING ones included. */
  const allTxt = (zoneName?: string) =>
    zone(zoneName)
      .list()
      .filter(({ type }) => type === "TXT")
      .flatMap(({ name, values }) => values.map((value) => ({ name, value: stringsOf(value).join("") })));

  return {
    handle,
    calls,
    zone,
    allTxt,
    /** Resolves once every change so far is INSYNC. */
    inSync: () => rollout,
    async stop() {
      stopping.abort();
      await rollout;
    },
  };
}

export type Route53 = Awaited<ReturnType<typeof startRoute53>>;

export async function startRoute53(options: Route53Options) {
  const route53 = createRoute53(options);
  const server = createServer(route53.handle).listen(0, "127.0.0.1");
  await once(server, "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    ...route53,
    url,
    /** The environment that sends the SDK here. */
    env: {
      AWS_ENDPOINT_URL: url,
      AWS_ACCESS_KEY_ID: options.accessKeyIds?.[0] ?? "AKIASIMULATED",
      AWS_SECRET_ACCESS_KEY: "simulated-secret-access-key",
      AWS_EC2_METADATA_DISABLED: "true",
    },
    /** The entry for the config's `dns.zones`. */
    zoneConfig(name?: string) {
      const zone = route53.zone(name);
      return { name: zone.name, provider: "route53", hosted_zone_id: zone.id, endpoint: url };
    },
    async stop() {
      server.close().closeAllConnections();
      await route53.stop();
    },
  };
}
