import { readFile } from "node:fs/promises";
import { z } from "zod";
import { type Config, parseConfig } from "../config/config.js";
import { type Wiring, wire } from "../engine/wiring.js";
import { CertwheelError, fixOf, InputError, messageOf } from "../runtime/errors.js";
import { once } from "../runtime/memo.js";
import type { DynamodbSettings } from "../store/dynamodb/settings.js";
import { DEPLOYMENT_FILE, deploymentSchema, VARIABLES } from "./contract.js";

/** The config that was built in beside the program at `entry`. */
export async function loadDeployment(entry: string): Promise<Config> {
  const deployment = deploymentSchema.parse(JSON.parse(await readFile(new URL(DEPLOYMENT_FILE, entry), "utf8")));
  const { settings, directory } = parseConfig(deployment.config, { source: "The deployed config" });
  const ids = z.record(z.string(), z.string()).parse(JSON.parse(process.env[VARIABLES.zoneIds] ?? "{}"));
  const zones = settings.dns.zones.map((zone) => (ids[zone.name] ? { ...zone, hosted_zone_id: ids[zone.name] } : zone));
  return {
    settings: { ...settings, dns: { ...settings.dns, zones } },
    directory,
    async readFile(path) {
      const content = deployment.files[path];
      if (content === undefined) throw new CertwheelError(`The file ${path} was not built into this deployment.`);
      return Buffer.from(content, "base64");
    },
  };
}

/** Each invocation is wired afresh, so that a warm Lambda keeps no secret that has since been changed. */
export function lambdaHandler<T>(entry: string, handle: (event: unknown, wiring: Wiring) => Promise<T>) {
  const config = once(() => loadDeployment(entry));
  return async (event: unknown): Promise<T> => {
    const wiring = await wire(await config());
    try {
      return await handle(event, wiring);
    } catch (error) {
      // Step Functions shows a name and a message, and nothing else.
      const readable = new Error(wiring.redact([messageOf(error), fixOf(error) ?? []].flat().join(" ")));
      readable.name = error instanceof InputError ? "InputError" : "CertwheelError";
      throw readable;
    } finally {
      await wiring.close();
    }
  };
}

export function deploymentOf({ settings: { store } }: Config): DynamodbSettings {
  if (store.type === "dynamodb") return store;
  throw new InputError("This config describes no deployment on AWS.", {
    fix: "Use the environment's config file, whose store.type is dynamodb.",
  });
}

export function variable(name: string): string {
  const value = process.env[name];
  if (!value)
    throw new CertwheelError(`The environment variable ${name} is not set.`, { fix: "Deploy the stack again." });
  return value;
}
