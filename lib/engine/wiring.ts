import { createHash } from "node:crypto";
import { directoryOf, rateLimitsOf } from "../acme/settings.js";
import type { Config } from "../config/config.js";
import type { Settings } from "../config/schema.js";
import { dnsProviders } from "../dns/providers/registry.js";
import { createNotifier } from "../notify/registry.js";
import { createAccounts, keysFrom, keysInStore } from "../rotation/accounts.js";
import { type Actor, Audit, type Trail } from "../rotation/audit/audit.js";
import type { Context } from "../rotation/context.js";
import type { Pins, Platform } from "../rotation/device.js";
import { Inventory } from "../rotation/inventory.js";
import type { Attendance } from "../rotation/issuing/manual.js";
import { Leases } from "../rotation/leases.js";
import type { RunReport } from "../rotation/outcome.js";
import { type Records, recordsIn } from "../rotation/records.js";
import type { Store } from "../rotation/store.js";
import { type Clock, HOUR, systemClock } from "../runtime/clock.js";
import { InputError, messageOf } from "../runtime/errors.js";
import { createHttpClient, type HttpOptions } from "../runtime/http.js";
import { memoize, once } from "../runtime/memo.js";
import { Redactor } from "../runtime/redaction.js";
import type { Services } from "../runtime/services.js";
import { keysInSecrets } from "../secrets/aws/account-keys.js";
import { fromSecretsManager } from "../secrets/aws/source.js";
import { createSecrets, fromEnvironment, fromFiles } from "../secrets/secrets.js";
import type { Vault } from "../secrets/vault/vault.js";
import { openStore } from "../store/registry.js";
import { localActor } from "./actor.js";
import { readCredential } from "./credentials.js";
import { createAssigner, loadRouting, withFallbacks } from "./fleet.js";
import { pluginsOf } from "./plugins.js";
import { manualZones, zoneJournal } from "./zones.js";

export interface EngineOptions extends Attendance {
  readonly clock?: Clock;
  /** Where `env:` secrets come from. Default: `process.env`. */
  readonly environment?: NodeJS.ProcessEnv;
  /** Used in place of the store that the config names. The engine closes it. */
  readonly store?: Store;
  /** Whom the audit log names. Default: this process's user, through the library. */
  readonly actor?: Actor;
}

/** A config turned into live parts. Each adapter is loaded when it is first used. */
export interface Wiring {
  readonly config: Config;
  readonly store: Store;
  readonly records: Records;
  readonly inventory: Inventory;
  readonly services: Services;
  readonly leases: Leases;
  readonly audit: Audit;
  /** The audit log, for whoever this wiring acts for. */
  readonly trail: Trail;
  context(): Promise<Context>;
  /** Throws an `InputError` if the config has no master key. */
  vault(): Promise<Vault>;
  redact(text: string): string;
  /** Tells every notifier what in the report is news to it. Returns why each delivery that failed did. */
  notify(report: RunReport): Promise<string[]>;
  close(): Promise<void>;
}

export async function wire(config: Config, options: EngineOptions = {}): Promise<Wiring> {
  const { clock = systemClock, environment = process.env } = options;
  const { settings } = config;
  const store = options.store ?? (await openStore(settings.store, config.directory));
  const deployment = settings.store.type === "dynamodb" ? settings.store : undefined;
  const records = recordsIn(store);
  const inventory = new Inventory(store, records);
  const leases = new Leases({
    records: records.leases,
    clock,
    lifetimeMs: settings.lease_seconds * 1000,
    local: store.local,
  });

  const opened: { close(): void | Promise<void> }[] = [store];
  const closedLater = <T extends (typeof opened)[number]>(part: T): T => {
    opened.unshift(part);
    return part;
  };

  const redactor = new Redactor();
  const redact = (text: string) => redactor.redact(text);
  const audit = new Audit({ store, clock, redact, retentionDays: settings.audit_retention_days });
  const trail = audit.as(options.actor ?? localActor("library"));
  const secretsApi = once(async () => {
    const { SecretsApi } = await import("../secrets/aws/api.js");
    return closedLater(new SecretsApi(deployment?.region, clock));
  });
  const vault = once(async (): Promise<Vault> => {
    const { openVault } = await import("../secrets/vault/vault.js");
    return closedLater(await openVault(settings.vault, { store, audit, services }));
  });
  const secrets = createSecrets(
    {
      env: fromEnvironment(environment),
      file: fromFiles(config.directory),
      aws: fromSecretsManager(secretsApi),
      vault: async (name) => (await vault()).read(name),
    },
    redactor,
  );
  const sharedHttp = closedLater(createHttpClient());
  const http = (httpOptions?: HttpOptions) => (httpOptions ? closedLater(createHttpClient(httpOptions)) : sharedHttp);
  const services: Services = { clock, secrets, http, readFile: config.readFile, directory: config.directory };

  const plugins = pluginsOf(config);
  const dns = once(async () => {
    const { createChallengeDns } = await import("../dns/challenge-dns.js");
    const journal = zoneJournal(records, clock, redact);
    return closedLater(
      createChallengeDns(settings.dns, { ...services, leases, journal }, [...dnsProviders, plugins.zones]),
    );
  });
  const storedKeys = settings.vault ? keysFrom(async () => (await vault()).accountKeys) : keysInStore(records);
  const accountKeys = deployment ? keysInSecrets(deployment.name, secretsApi, clock) : storedKeys;
  const accounts = createAccounts(records, accountKeys, leases);
  const authority = memoize(async (name: string) => {
    const { createAuthority } = await import("../acme/authority.js");
    return createAuthority(name, entry(settings.certificate_authorities, name), { ...services, accounts });
  });
  const pins = pinsIn(records);
  const driver = memoize(async (platform: Platform) =>
    closedLater(await platform.load({ ...services, pins, deployment })),
  );
  const credential = (name: string) => readCredential(name, entry(settings.credentials, name), secrets, environment);
  const issuerRoots = async (name: string) => (await (await authority(name)).roots()) ?? [];
  async function installedAt(device: string, fingerprint: string): Promise<boolean> {
    for await (const { value } of records.installed(device).all())
      if (value.fingerprints.includes(fingerprint)) return true;
    return false;
  }

  const context = once(async (): Promise<Context> => {
    const assign = createAssigner(
      settings,
      await loadRouting(config),
      { driver, credential, issuerRoots, installedAt },
      await plugins.platforms(),
    );
    const probe: Context["probe"] = async (...asked) => (await import("../x509/probe.js")).probe(...asked);
    const manual = manualZones(settings.dns, options);
    return {
      clock,
      inventory,
      records,
      leases,
      trail,
      assign,
      dns,
      manual,
      authority,
      probe,
      redact,
      ...policyOf(settings),
    };
  });

  async function notify(report: RunReport): Promise<string[]> {
    const deliveries = settings.notify.map(async (notifier) => {
      try {
        const { alert } = await import("../rotation/alerts/alerts.js");
        const id = createHash("sha256").update(JSON.stringify(notifier)).digest("hex").slice(0, 16);
        await alert(report, { id, open: () => createNotifier(notifier, services) }, { store, clock, context });
        return [];
      } catch (error) {
        return [redact(`The ${notifier.type} alert was not delivered: ${messageOf(error)}`)];
      }
    });
    return (await Promise.all(deliveries)).flat();
  }

  async function close(): Promise<void> {
    for (const part of opened.splice(0)) await part.close();
  }

  return { config, store, records, inventory, services, leases, audit, trail, vault, context, redact, notify, close };
}

/** The same live parts, with all that they do put down to this actor. */
export function actingAs(wiring: Wiring, actor: Actor): Wiring {
  const trail = wiring.audit.as(actor);
  return { ...wiring, trail, context: async () => ({ ...(await wiring.context()), trail }) };
}

function policyOf(settings: Settings) {
  const limits = Object.fromEntries(
    Object.entries(settings.certificate_authorities).map(([name, authority]) => {
      const directory = directoryOf(name, authority) ?? name;
      return [name, { directory, limits: rateLimitsOf(directory, authority) }];
    }),
  );
  return {
    concurrency: settings.concurrency,
    intervalMs: settings.run_interval_hours * HOUR,
    limitsOf: (name: string) => entry(limits, name),
    withFallbacks: (name: string) => withFallbacks(name, settings),
    cautionOf(name: string) {
      const { canary_from, max_failures } = entry(settings.profiles, name);
      return { canaryFrom: canary_from, maxFailures: max_failures };
    },
  };
}

function pinsIn({ pins }: Records): Pins {
  return {
    get: async (name) => (await pins.get(name))?.value,
    pin: async (name, value) => (await pins.update(name, (pinned) => pinned ?? { value })).value,
  };
}

function entry<T>(section: Readonly<Record<string, T>>, name: string): T {
  const found = Object.hasOwn(section, name) ? section[name] : undefined;
  if (found === undefined) throw new InputError(`The config has nothing named "${name}".`);
  return found;
}
