import { XMLParser } from "fast-xml-parser";
import { getPublicSuffix } from "tldts";
import { z } from "zod";
import type { TxtValue } from "../../rotation/challenge-dns.js";
import { MINUTE, SECOND } from "../../runtime/clock.js";
import { CertwheelError } from "../../runtime/errors.js";
import type { Services } from "../../runtime/services.js";
import { retry } from "../../runtime/waiting.js";
import { ApiClient, type ApiReply, isUncertain, unlessMissing } from "../api-client.js";
import { lookUpByListing } from "../listing.js";
import type { DnsProvider, Zone } from "../provider.js";
import { absoluteName, relativeName } from "../record-text.js";
import type { NamecheapSettings } from "./namecheap.js";
import { fieldsOf, type Host, type HostList, hostList, lineOf, obstaclesIn } from "./namecheap-hosts.js";

const DELEGATE =
  "Delegate instead: configure a zone at another provider, and point the _acme-challenge names into it with the records from `certwheel dns cnames`.";

const parser = new XMLParser({
  ignoreAttributes: false,
  attributeNamePrefix: "",
  parseTagValue: false,
  trimValues: false,
  htmlEntities: true,
  isArray: (name) => ["host", "Host", "Error"].includes(name),
});

const answer = <T>(result: z.ZodType<T>) =>
  z.object({ ApiResponse: z.object({ Status: z.literal("OK"), CommandResponse: result }) });
const gotHosts = answer(z.object({ DomainDNSGetHostsResult: hostList }));
const setHosts = answer(z.object({ DomainDNSSetHostsResult: z.object({ IsSuccess: z.literal("true") }) }));
const errors = z
  .object({
    ApiResponse: z.object({
      Errors: z.object({ Error: z.array(z.object({ Number: z.string(), "#text": z.string() })) }),
    }),
  })
  .transform(({ ApiResponse }) => ApiResponse.Errors.Error);

/** Namecheap reports errors with HTTP 200, and throttling with 405. */
function statusOf({ status, body }: ApiReply): number {
  const number = errors.safeParse(body).data?.[0]?.Number;
  if (status === 405 || number === "500000") return 429;
  if (number === undefined) return status;
  if (/^101\d{4}$/.test(number)) return 401;
  return ["2019166", "2016166"].includes(number) ? 404 : 400;
}

class NotWritten extends CertwheelError {}

export function namecheapZone(zone: Zone, settings: NamecheapSettings, services: Services): DnsProvider {
  const { clock } = services;
  const api = new ApiClient(services, {
    label: "Namecheap",
    baseUrl: settings.api_url,
    credentialFix:
      "Check api_user and api_key, that API access is on, and that the account allows this machine's public address.",
    // Validated, since a list that was cut short would be written back short.
    decode: (text) => parser.parse(text, true),
    complaint: errors.transform((all) => all.map((error) => `${error["#text"]} (${error.Number})`).join("; ")),
    statusOf,
    waitMs: () => MINUTE,
  });
  const TLD = getPublicSuffix(zone.name) ?? "";

  /** Always a POST, which keeps the key out of URLs and so out of logs. */
  async function command(name: string, fields: Record<string, string> = {}) {
    const { api_user, api_key, client_ip } = settings;
    const caller = { ApiUser: api_user, UserName: api_user, ApiKey: await api.secret(api_key), ClientIp: client_ip };
    const subject = { Command: `namecheap.domains.dns.${name}`, SLD: relativeName(zone.name, TLD), TLD };
    return { method: "POST", path: "", form: { ...caller, ...subject, ...fields } };
  }

  async function read(signal: AbortSignal): Promise<HostList> {
    const got = await unlessMissing(api.call({ ...(await command("getHosts")), repeatable: true }, gotHosts, signal));
    if (!got) throw api.unknownZone(zone.name);
    const list = got.ApiResponse.CommandResponse.DomainDNSGetHostsResult;
    if (list.IsUsingOurDNS) return list;
    throw new CertwheelError(`Namecheap's name servers do not serve ${zone.name}.`, {
      fix: `Configure the provider that does: \`certwheel dns detect ${zone.name}\` names it.`,
    });
  }

  function assertWritable(list: HostList): void {
    const obstacles = obstaclesIn(list);
    if (obstacles.length === 0) return;
    throw new CertwheelError(
      `Namecheap's API can only rewrite the whole of ${zone.name}, which would not come back intact: ${obstacles.join("; ")}.`,
      { fix: DELEGATE },
    );
  }

  function assertKept(written: HostList, after: HostList): void {
    const present = new Set(after.hosts.map(lineOf));
    const lost = written.hosts.map(lineOf).filter((line) => !present.has(line));
    if (after.EmailType !== written.EmailType) lost.push(`the mail setting ${written.EmailType}`);
    if (lost.length === 0) return;
    throw new CertwheelError(`After certwheel rewrote ${zone.name}, Namecheap no longer has: ${lost.join("; ")}.`, {
      fix: `Restore that, unless someone has just changed it. ${DELEGATE}`,
    });
  }

  /** `change` only adds or only removes, so a list of the same length is the same list. */
  function rewrite(change: (hosts: readonly Host[]) => Host[], signal: AbortSignal): Promise<void> {
    const attempt = async () => {
      const before = await read(signal);
      const wanted = { ...before, hosts: change(before.hosts) };
      if (wanted.hosts.length === before.hosts.length) return;
      assertWritable(before);
      const doubt = await api.call(await command("setHosts", fieldsOf(wanted)), setHosts, signal).then(
        () => undefined,
        (error: unknown) => (isUncertain(error) ? error : Promise.reject(error)),
      );
      const after = await read(signal);
      if (change(after.hosts).length === after.hosts.length) return assertKept(wanted, after);
      throw new NotWritten(`Namecheap does not keep certwheel's change to ${zone.name}.`, {
        fix: DELEGATE,
        cause: doubt,
      });
    };
    return retry(attempt, {
      clock,
      signal,
      tries: 4,
      firstWaitMs: 2 * SECOND,
      when: (error) => error instanceof NotWritten,
    });
  }

  const holds = ({ Type, Name, Address }: Host, { name, value }: TxtValue) =>
    Type === "TXT" && Address === value && absoluteName(Name, zone.name) === name;
  const hostOf = ({ name, value }: TxtValue): Host => ({
    Name: relativeName(name, zone.name),
    Type: "TXT",
    Address: value,
    MXPref: "10",
    TTL: String(settings.ttl_seconds),
  });

  return {
    add: (values, signal) =>
      rewrite(
        (hosts) => [...hosts, ...values.filter((value) => !hosts.some((host) => holds(host, value))).map(hostOf)],
        signal,
      ),
    remove: (values, signal) =>
      rewrite((hosts) => hosts.filter((host) => !values.some((value) => holds(host, value))), signal),
    lookUp: lookUpByListing(zone, clock, async (signal) =>
      (await read(signal)).hosts.map(({ Name, Type, Address }) => ({
        name: absoluteName(Name, zone.name),
        type: Type,
        value: Address,
      })),
    ),
    async inspect(signal) {
      const list = await read(signal);
      assertWritable(list);
      return `Namecheap has the zone ${zone.name}, and the ${list.hosts.length} records that its API shows can be written back. Delegating to a zone elsewhere is safer.`;
    },
  };
}
