import { createHash } from "node:crypto";
import { z } from "zod";
import type { Config } from "../config/config.js";
import { describeIssues, plainWords } from "../config/problems.js";
import { pluginZone } from "../dns/plugin-zone.js";
import { type DnsProviderType, defineDnsProvider, ValuesRefused } from "../dns/provider.js";
import { definePlatform, type Platform, StagedKeyLost } from "../rotation/device.js";
import { PasswordRejected } from "../rotation/login-guard.js";
import { CertwheelError, Deferral, messageOf } from "../runtime/errors.js";
import { importModule } from "../runtime/import-module.js";
import { memoize } from "../runtime/memo.js";
import { configFile, secretRef } from "../runtime/settings.js";

/** A plugin is handed these, not left to import them, so that its schemas and errors are the engine's very own. */
const KIT = {
  z,
  secretRef,
  configFile,
  defineDnsProvider,
  definePlatform,
  CertwheelError,
  Deferral,
  PasswordRejected,
  StagedKeyLost,
  ValuesRefused,
};
export type PluginKit = typeof KIT;

/** A plugin's default export. */
export type Plugin = (kit: PluginKit) => DnsProviderType | Platform;

const callable = z.custom<unknown>((value) => typeof value === "function", "must be a function");
const described = z.looseObject({ settings: z.instanceof(z.ZodObject) });
const providerShape = described.extend({ type: z.string(), description: z.string(), create: callable });
const platformShape = described.extend({ name: z.string(), canRollBack: z.boolean(), load: callable });
const moduleShape = z.object({ default: z.custom<Plugin>((value) => typeof value === "function") });

const isProvider = (added: unknown): added is DnsProviderType => providerShape.safeParse(added).success;
const isPlatform = (added: unknown): added is Platform => platformShape.safeParse(added).success;

/** Each is loaded when it is first needed, and what is wrong with it is thrown at those who need it. */
export function pluginsOf({ settings, readFile }: Config) {
  const load = memoize(async (name: string): Promise<unknown> => {
    const listed = Object.hasOwn(settings.plugins, name) ? settings.plugins[name] : undefined;
    const refuse = (why: string, fix: string) =>
      new CertwheelError(`The plugin ${name} was not loaded: ${why}`, { fix });
    if (!listed) throw refuse("the config does not list it.", `Add plugins.${name}, with its path and sha256.`);
    const code = await readFile(listed.path).catch((error) => {
      throw refuse(messageOf(error), `Correct plugins.${name}.path.`);
    });
    const found = createHash("sha256").update(code).digest("hex");
    if (found !== listed.sha256.toLowerCase()) {
      throw refuse(
        `the SHA-256 of ${listed.path} is ${found}.`,
        `If you trust that file, set plugins.${name}.sha256 to it.`,
      );
    }
    // The very bytes that were hashed are run, and from this URL they can import no other file by a relative path.
    const url = `data:text/javascript;base64,${code.toString("base64")}`;
    try {
      const exported = moduleShape.safeParse(await importModule(url)).data;
      if (!exported) throw new Error("its default export is not a function.");
      return exported.default(KIT);
    } catch (error) {
      throw refuse(messageOf(error).replaceAll(url, listed.path), "Mend the plugin: see docs/plugins.md.");
    }
  });

  async function loaded<T>(name: string, is: (added: unknown) => added is T, kind: string): Promise<T> {
    const added = await load(name);
    if (is(added)) return added;
    throw new CertwheelError(`The plugin ${name} does not add ${kind}.`, {
      fix: "See docs/plugins.md for what it must return.",
    });
  }

  return {
    /** Stands for every plugin's provider among the types that zones may name. */
    zones: defineDnsProvider({
      ...pluginZone,
      async create(zone, { plugin, settings: given }, services) {
        const provider = await loaded(plugin, isProvider, "a DNS provider");
        const { data, error } = provider.settings.safeParse(given, { error: plainWords() });
        if (data) return provider.create(zone, data, services);
        throw new CertwheelError(
          `The settings of the zone ${zone.name} do not suit the plugin ${plugin}: ${describeIssues(error.issues).join("; ")}.`,
        );
      },
    }),

    /** The providers of the plugins that load, by the plugin's name. */
    async dnsProviders(): Promise<Map<string, DnsProviderType>> {
      const all = await Promise.all(
        Object.keys(settings.plugins).map(async (name) => [name, await load(name).catch(() => {})] as const),
      );
      return new Map(all.flatMap(([name, added]) => (isProvider(added) ? [[name, added]] : [])));
    },

    /** For each plugin that a profile names: its platform, or why there is none. */
    async platforms(): Promise<Map<string, Platform | Error>> {
      const names = [...new Set(Object.values(settings.profiles).flatMap(({ plugin }) => plugin ?? []))];
      const platform = (name: string) => loaded(name, isPlatform, "a platform").catch((error: Error) => error);
      return new Map(await Promise.all(names.map(async (name) => [name, await platform(name)] as const)));
    },
  };
}
