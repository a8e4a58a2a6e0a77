import { existsSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Command } from "commander";
import { InputError } from "../../runtime/errors.js";
import { fileProblem, replaceFile } from "../../runtime/files.js";
import { note, print } from "../output.js";
import { examples, type Session } from "../session.js";
import { describeDetection, RESOLVER_OPTION } from "./dns-providers.js";

const SCHEMA_FILE = "certwheel.schema.json";

const STARTER_CONFIG = {
  $schema: `./${SCHEMA_FILE}`,
  store: { type: "sqlite", path: "state/certwheel.db" },
  certificate_authorities: { lets_encrypt_staging: { email: "pki@example.com", accept_terms: false } },
  dns: {
    zones: [
      {
        name: "acme.example.net",
        provider: "rfc2136",
        server: "ns1.example.net:53",
        tsig_name: "certwheel",
        tsig_algorithm: "hmac-sha256",
        tsig_secret: "file:tsig.secret",
      },
    ],
  },
  credentials: { web: { username: "deploy", private_key: "file:id_ed25519", hosts: ["*.example.com"] } },
  profiles: {
    web: {
      credential: "web",
      cert_path: "/etc/ssl/{system_name}/fullchain.pem",
      key_path: "/etc/ssl/{system_name}/key.pem",
      check: "nginx -t",
      reload: "systemctl reload nginx",
      sudo: true,
    },
  },
  notify: [],
};

const STARTER_INVENTORY = `system_name,host_platform,profile,subject_alternative_name,address,verify_address
web1.example.com,linux,web,www.example.com,,
`;

async function zoneFor(domain: string, resolver: string | undefined) {
  const { detectZone } = await import("../../engine/detect.js");
  const found = await detectZone(domain, { resolver });
  note(describeDetection(found));
  return found.config ?? { ...STARTER_CONFIG.dns.zones[0], name: found.zone };
}

export function addInitCommand(program: Command, session: Session): void {
  const command = program
    .command("init")
    .description("write a starter config and inventory")
    .option("--domain <domain>", "look up this domain's DNS provider, and start with its zone")
    .option(...RESOLVER_OPTION)
    .action(async ({ domain, resolver }: { domain?: string; resolver?: string }) => {
      if (resolver !== undefined && domain === undefined) throw new InputError("--resolver is only for --domain.");
      const config = session.configPath;
      const folder = dirname(config);
      const inventory = join(folder, "inventory.csv");
      if (existsSync(config)) {
        throw new InputError(`${config} is already there.`, { fix: "Move it away, or name another with --config." });
      }
      const dns = domain === undefined ? STARTER_CONFIG.dns : { zones: [await zoneFor(domain, resolver)] };
      await mkdir(folder, { recursive: true }).catch((error) => {
        throw new InputError(`The folder ${folder} cannot be made: ${fileProblem(error)}.`);
      });
      const { configJsonSchema } = await import("../../config/json-schema.js");
      const hasInventory = existsSync(inventory);
      await replaceFile(join(folder, SCHEMA_FILE), `${JSON.stringify(configJsonSchema(), null, 2)}\n`);
      if (!hasInventory) await replaceFile(inventory, STARTER_INVENTORY);
      await replaceFile(config, `${JSON.stringify({ ...STARTER_CONFIG, dns }, null, 2)}\n`);
      print(`Wrote ${config}${hasInventory ? `; kept your ${inventory}` : ` and ${inventory}`}. Next:
  1. In the config, set your challenge zone, login and paths. Read the CA's terms, then set accept_terms.
     The CA is Let's Encrypt's staging service, whose certificates no browser trusts: try it on a spare host.
  2. List your hosts in ${inventory}, then: certwheel assets import ${inventory}
  3. Create the records that this prints:  certwheel dns cnames
  4. Check everything, changing nothing:   certwheel doctor
  5. Rotate:                               certwheel run`);
    });
  examples(command, "init", "init --domain acme.example.net", "init --config /etc/certwheel/certwheel.config.json");
}
