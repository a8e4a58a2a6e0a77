import { readFileSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { z } from "zod";
import shippedRouting from "../../routing-config.json" with { type: "json" };
import type { Deployment } from "../cloud/contract.js";
import { parseConfig } from "../config/config.js";
import { describeIssues, didYouMean } from "../config/problems.js";
import { configKeys, type Settings } from "../config/schema.js";
import { mismatchIn, route53 } from "../dns/providers/route53/provider.js";
import { parseRouting, type Routing } from "../inventory/routing.js";
import { fixOf, InputError, messageOf } from "../runtime/errors.js";
import { fileProblem } from "../runtime/files.js";
import { parseJsonFile } from "../runtime/json.js";
import { librariesFor } from "./libraries.js";
import { type KeyPath, type Reference, referencesIn } from "./references.js";
import { longestGap } from "./schedules.js";
import { profileReferences, type SecretReaders, secretReaders } from "./secret-readers.js";

const MAX_FILE_MIB = 4;

export interface ConfigSource {
  /** The path of a config file, or what such a file holds. The CLI takes the same file. */
  readonly config: string | Readonly<Record<string, unknown>>;
  /** What relative paths start from when `config` is an object. Default: the working directory. */
  readonly configDirectory?: string;
}

export interface Route53Zone {
  readonly name: string;
  /** Absent for a zone that the stack creates. */
  readonly id: string | undefined;
}

/** A config that is known to work on AWS, and what the stack needs to know of it. */
export interface Blueprint {
  readonly name: string;
  readonly region: string | undefined;
  readonly settings: Settings;
  readonly deployment: Deployment;
  /** Those that the tasks write to by their own role. */
  readonly zones: readonly Route53Zone[];
  /** The roles that the tasks assume to write to other zones. */
  readonly zoneRoles: readonly string[];
  /** The optional peers that the tasks need. */
  readonly libraries: readonly string[];
  readonly secrets: SecretReaders;
}

export type Refuse = (path: KeyPath, message: string) => void;

function readFile(path: string): Buffer {
  try {
    if (statSync(path).size <= MAX_FILE_MIB << 20) return readFileSync(path);
  } catch (cause) {
    throw new InputError(`${path} cannot be read: ${fileProblem(cause)}.`, { cause });
  }
  throw new InputError(`${path} is larger than the limit of ${MAX_FILE_MIB} MiB.`);
}

function readConfigFile(path: string): unknown {
  const bytes = readFile(path);
  try {
    return parseJsonFile(bytes);
  } catch (cause) {
    throw new InputError(`${path}: ${messageOf(cause)}`, { cause, fix: fixOf(cause) });
  }
}

function readFiles(references: readonly Reference[], directory: string, refuse: Refuse): Map<string, Buffer> {
  const files = new Map<string, Buffer>();
  for (const { path, value } of references.filter(({ kind }) => kind === "file")) {
    try {
      files.set(value, readFile(resolve(directory, value)));
    } catch (error) {
      refuse(path, messageOf(error));
    }
  }
  return files;
}

function routingOf(path: string | undefined, files: Map<string, Buffer>, refuse: Refuse): Routing {
  const bytes = path === undefined ? undefined : files.get(path);
  try {
    if (path && bytes) return parseRouting(bytes, path);
  } catch (error) {
    refuse(["routing"], messageOf(error));
  }
  return parseRouting(Buffer.from(JSON.stringify(shippedRouting)), "routing-config.json");
}

function zonesOf({ dns, aws }: Settings, refuse: Refuse): Pick<Blueprint, "zones" | "zoneRoles"> {
  const roles = new Set<string>();
  const zones = dns.zones.flatMap((zone, index) => {
    if (zone.provider === "script") {
      refuse(
        ["dns", "zones", index, "provider"],
        '"script" cannot be used on AWS, whose tasks lack your program; use "webhook"',
      );
    }
    if (zone.provider !== "route53") return [];
    const own = z.object(route53.settings.shape).parse(zone);
    const mismatch = mismatchIn(own);
    if (mismatch) refuse(["dns", "zones", index, mismatch.key], mismatch.message);
    const id = own.hosted_zone_id;
    const path = ["dns", "zones", index, "hosted_zone_id"];
    const created = aws.create_zones.includes(zone.name);
    if (own.access_key_id || own.role_arn) {
      const key = own.access_key_id ? "access_key_id" : "role_arn";
      if (created) refuse(["dns", "zones", index, key], "must be left out, since the stack creates this zone itself");
      if (own.role_arn && !own.access_key_id) roles.add(own.role_arn);
      return [];
    }
    if (created && id) refuse(path, "must be left out, since aws.create_zones has the stack create this zone");
    if (!created && !id) refuse(path, `is required, unless aws.create_zones lists "${zone.name}"`);
    return [{ name: zone.name, id: id?.replace("/hostedzone/", "") }];
  });
  const names = dns.zones.flatMap(({ name, provider }) => (provider === "route53" ? [name] : []));
  for (const [index, name] of aws.create_zones.entries()) {
    if (names.includes(name)) continue;
    refuse(["aws", "create_zones", index], `"${name}" is no route53 zone of dns.zones${didYouMean(name, names)}`);
  }
  return { zones, zoneRoles: [...roles] };
}

/** Renewals are put off on the strength of `run_interval_hours`, so it must not promise a run that does not come. */
function checkInterval({ aws, run_interval_hours }: Settings, refuse: Refuse): void {
  const gap = longestGap(aws.schedule);
  if (gap === undefined) refuse(["aws", "schedule"], "must have minutes from 0 to 59 and hours from 0 to 23");
  else if (run_interval_hours < gap) {
    const hours = Math.ceil(gap * 100) / 100;
    refuse(
      ["run_interval_hours"],
      `is ${run_interval_hours}, but aws.schedule leaves up to ${hours} hours between two runs`,
    );
  }
}

/** Throws an `InputError` that names each key that is wrong, or that cannot work on AWS. */
export function readBlueprint({ config, configDirectory = "." }: ConfigSource): Blueprint {
  const [input, source, base] =
    typeof config === "string"
      ? [readConfigFile(config), config, dirname(config)]
      : [config, "The config", configDirectory];
  const { settings, directory } = parseConfig(input, { directory: base, source });
  const issues: z.core.$ZodIssue[] = [];
  const refuse: Refuse = (path, message) => issues.push({ code: "custom", path: [...path], message });

  const { store } = settings;
  if (store.type !== "dynamodb") refuse(["store", "type"], 'must be "dynamodb" on AWS, with a name');
  else if (/^(aws|amazon|amzn)/.test(store.name)) {
    refuse(["store", "name"], "must not start with aws, amazon or amzn, which SSM keeps for its own documents");
  }
  for (const plugin of Object.keys(settings.plugins)) {
    refuse(["plugins", plugin], "cannot be used on AWS, where the stack could not know what rights it needs");
  }
  const references = [...referencesIn(configKeys, settings), ...profileReferences(settings)];
  const files = readFiles(references, directory, refuse);
  const secrets = secretReaders(settings, references, routingOf(settings.routing, files, refuse), refuse);
  const zones = zonesOf(settings, refuse);
  const libraries = librariesFor(settings, refuse);
  checkInterval(settings, refuse);
  if (issues.length > 0 || store.type !== "dynamodb") {
    throw new InputError([`${source} cannot be deployed:`, ...new Set(describeIssues(issues))].join("\n  "));
  }
  const encoded = Object.fromEntries([...files].map(([path, bytes]) => [path, bytes.toString("base64")]));
  const deployment = { config: input, files: encoded };
  return { name: store.name, region: store.region, settings, deployment, ...zones, libraries, secrets };
}
