import { resolve } from "node:path";
import { freePort } from "./ports.js";
import { writeSelfSigned } from "./self-signed.js";

export interface SitesOptions {
  readonly dir: string;
  readonly sites: readonly { readonly name: string }[];
}

export interface Site {
  readonly name: string;
  readonly port: number;
  readonly verifyAddress: string;
  readonly certPath: string;
  readonly keyPath: string;
  /** Shell commands, the same for every site of one server. */
  readonly check: string;
  readonly reload: string;
}

/** Gives each site a port and a self-signed pair in `<dir>/<name>/`. */
export async function prepareSites({ dir, sites }: SitesOptions, commands: Pick<Site, "check" | "reload">) {
  const prepared: Site[] = [];
  for (const { name } of sites) {
    const port = await freePort();
    const paths = { certPath: resolve(dir, name, "fullchain.pem"), keyPath: resolve(dir, name, "key.pem") };
    await writeSelfSigned(name, paths);
    prepared.push({ name, port, verifyAddress: `127.0.0.1:${port}`, ...paths, ...commands });
  }
  return prepared;
}

export function siteNamed(sites: readonly Site[], name: string): Site {
  const site = sites.find((each) => each.name === name);
  if (!site) throw new Error(`the lab has no site ${name}`);
  return site;
}
