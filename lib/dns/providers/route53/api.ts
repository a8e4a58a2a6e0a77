import {
  type Change,
  ChangeResourceRecordSetsCommand,
  GetChangeCommand,
  GetHostedZoneCommand,
  InvalidChangeBatch,
  ListHostedZonesByNameCommand,
  type ListHostedZonesByNameRequest,
  ListResourceRecordSetsCommand,
  type ListResourceRecordSetsCommandInput,
  type ResourceRecordSet,
  Route53Client,
  type Route53ClientConfig,
  Route53ServiceException,
} from "@aws-sdk/client-route-53";
import type { Clock } from "../../../runtime/clock.js";
import { CertwheelError, codeOf, messageOf } from "../../../runtime/errors.js";
import { retry } from "../../../runtime/waiting.js";
import { ValuesRefused } from "../../provider.js";
import { regionOf, StsUnavailable } from "./credentials.js";
import type { Route53Settings } from "./provider.js";
import { plainName } from "./record-sets.js";

const BUSY = ["Throttling", "ThrottlingException", "PriorRequestNotComplete"];
const CONFLICT = /but it already exists|but it was not found|do not match the current values/;
/** About three minutes: when many tasks start together, most of their first calls are turned away. */
const TRIES_WHEN_BUSY = 30;
const TRIES_WHEN_BROKEN = 3;

/** A record set was not as the change assumed. */
export class Conflict extends ValuesRefused {}

export type Position = Pick<
  ListResourceRecordSetsCommandInput,
  "StartRecordName" | "StartRecordType" | "StartRecordIdentifier"
>;

export interface Page {
  readonly sets: readonly ResourceRecordSet[];
  readonly next: Position | undefined;
}

/** The five calls that certwheel makes, with retries and with errors in the operator's terms. */
export class HostedZoneApi {
  readonly #client: Route53Client;
  #id: string | undefined;

  constructor(
    private readonly zoneName: string,
    private readonly settings: Route53Settings,
    private readonly clock: Clock,
    credentials: Route53ClientConfig["credentials"],
  ) {
    const { hosted_zone_id, endpoint } = settings;
    this.#id = hosted_zone_id?.replace("/hostedzone/", "");
    this.#client = new Route53Client({
      region: regionOf(settings),
      ...(credentials && { credentials }),
      ...(endpoint && { endpoint }),
      maxAttempts: 1,
      requestHandler: { connectionTimeout: 10_000, requestTimeout: 30_000, throwOnRequestTimeout: true },
    });
  }

  /** The id from the settings, else that of the one public zone of this name. */
  async id(signal: AbortSignal): Promise<string> {
    this.#id ??= await this.#findZone(signal);
    return this.#id;
  }

  async describe(signal: AbortSignal): Promise<{ readonly name: string; readonly isPrivate: boolean }> {
    const command = new GetHostedZoneCommand({ Id: await this.id(signal) });
    const { HostedZone } = await this.#call(() => this.#client.send(command, { abortSignal: signal }), signal);
    return { name: plainName(HostedZone?.Name), isPrivate: HostedZone?.Config?.PrivateZone === true };
  }

  async list(from: Position, signal: AbortSignal): Promise<Page> {
    const command = new ListResourceRecordSetsCommand({ HostedZoneId: await this.id(signal), MaxItems: 300, ...from });
    const page = await this.#call(() => this.#client.send(command, { abortSignal: signal }), signal);
    const next = {
      StartRecordName: page.NextRecordName,
      StartRecordType: page.NextRecordType,
      StartRecordIdentifier: page.NextRecordIdentifier,
    };
    return { sets: page.ResourceRecordSets ?? [], next: page.IsTruncated ? next : undefined };
  }

  /** Returns the change's id. */
  async change(Changes: Change[], signal: AbortSignal): Promise<string> {
    const command = new ChangeResourceRecordSetsCommand({
      HostedZoneId: await this.id(signal),
      ChangeBatch: { Changes },
    });
    const { ChangeInfo } = await this.#call(() => this.#client.send(command, { abortSignal: signal }), signal);
    if (ChangeInfo?.Id) return ChangeInfo.Id;
    throw new CertwheelError(`Route 53 gave no id for a change to ${this.zoneName}.`, {
      fix: "Check that the endpoint is Route 53's.",
    });
  }

  async isInSync(changeId: string, signal: AbortSignal): Promise<boolean> {
    const command = new GetChangeCommand({ Id: changeId });
    const { ChangeInfo } = await this.#call(() => this.#client.send(command, { abortSignal: signal }), signal);
    return ChangeInfo?.Status === "INSYNC";
  }

  close(): void {
    this.#client.destroy();
  }

  async #findZone(signal: AbortSignal): Promise<string> {
    const ids: string[] = [];
    // The name is where the listing starts, not a filter.
    for (let from: ListHostedZonesByNameRequest | undefined = { DNSName: this.zoneName }; from; ) {
      const command: ListHostedZonesByNameCommand = new ListHostedZonesByNameCommand(from);
      const page = await this.#call(() => this.#client.send(command, { abortSignal: signal }), signal);
      for (const { Id, Name, Config } of page.HostedZones ?? []) {
        if (Id && plainName(Name) === this.zoneName && !Config?.PrivateZone) ids.push(Id.replace("/hostedzone/", ""));
      }
      const more = page.IsTruncated && plainName(page.NextDNSName) === this.zoneName;
      from = more ? { DNSName: page.NextDNSName, HostedZoneId: page.NextHostedZoneId } : undefined;
    }
    const [id, ...others] = ids;
    if (id === undefined) {
      throw new CertwheelError(`Route 53 has no public hosted zone ${this.zoneName} in this account.`, {
        fix: "Create it, or check the zone's name and which account your credentials are for.",
      });
    }
    if (others.length === 0) return id;
    throw new CertwheelError(`Route 53 has ${ids.length} public hosted zones ${this.zoneName}: ${ids.join(", ")}.`, {
      fix: "Set hosted_zone_id to the one that the parent zone delegates to.",
    });
  }

  async #call<T>(send: () => Promise<T>, signal: AbortSignal): Promise<T> {
    let breaks = 0;
    try {
      return await retry(send, {
        clock: this.clock,
        signal,
        tries: TRIES_WHEN_BUSY,
        maxWaitMs: 10_000,
        when: (error) => BUSY.includes(nameOf(error)) || (isTransient(error) && ++breaks < TRIES_WHEN_BROKEN),
      });
    } catch (error) {
      signal.throwIfAborted();
      throw this.#explain(error);
    }
  }

  #explain(cause: unknown): CertwheelError {
    if (cause instanceof CertwheelError) return cause;
    const name = nameOf(cause);
    const said = (cause instanceof InvalidChangeBatch && cause.messages?.join("; ")) || messageOf(cause);
    // A signature error quotes the whole request, with its session token.
    const detail = said.split("\n")[0]?.slice(0, 500);
    const zone = this.#id === undefined ? this.zoneName : `${this.zoneName} (${this.#id})`;
    const message = `Route 53 zone ${zone}: ${name === "Error" ? "" : `${name}: `}${detail}`;
    if (name === "InvalidChangeBatch" && CONFLICT.test(said)) {
      return new Conflict(message, { fix: "Something else keeps changing this record. Try again." });
    }
    if (name === "InvalidChangeBatch" || name === "InvalidInput") {
      return new ValuesRefused(message, { fix: `Correct or remove the record that is named in ${this.zoneName}.` });
    }
    return new CertwheelError(message, { fix: this.#fixFor(name) });
  }

  #fixFor(errorName: string): string {
    if (BUSY.includes(errorName)) return "Try again when fewer clients of this AWS account are calling Route 53.";
    if (errorName === "NoSuchHostedZone") return "Check hosted_zone_id, and that the credentials are for its account.";
    if (errorName.startsWith("AccessDenied")) {
      if (this.#id === undefined) return "Set hosted_zone_id, or allow route53:ListHostedZonesByName.";
      return `Allow route53:GetHostedZone, ListResourceRecordSets and ChangeResourceRecordSets (TXT) on hostedzone/${this.#id}, and route53:GetChange on change/*.`;
    }
    if (/Credential|Token|Signature|Expired/.test(errorName)) {
      if (this.settings.access_key_id) return "Check this machine's clock, access_key_id and secret_access_key.";
      return "Check this machine's clock and its AWS credentials: environment, profile or role.";
    }
    return "Check that the Route 53 API can be reached from here.";
  }
}

function nameOf(error: unknown): string {
  return error instanceof Error ? error.name : "Error";
}

function isTransient(error: unknown): boolean {
  if (error instanceof Route53ServiceException) return (error.$metadata.httpStatusCode ?? 0) >= 500;
  return error instanceof StsUnavailable || nameOf(error) === "TimeoutError" || codeOf(error) !== undefined;
}
