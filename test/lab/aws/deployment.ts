import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { assetSchema } from "../../../lib/inventory/asset.js";
import { CHALLENGE_ZONE } from "../bind.js";
import { startF5 } from "../f5/f5.js";
import { startLab } from "../lab.js";
import { startNginx } from "../nginx.js";
import { startPanos } from "../panos/simulator.js";
import { siteNamed } from "../site.js";
import { startSlack } from "../slack.js";
import { served } from "../tls-client.js";
import { startCloud } from "./cloud.js";

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";

export const DEPLOYMENT = "certwheel-lab";
export const EXISTING_ZONE = { name: "acme.example.org", id: "Z0EXISTING" };
export const RELOAD_FAILURE = "Job for nginx.service failed.";

export const OFFICE = { range: "203.0.113.0/24", address: "203.0.113.9" };
export const OUTSIDE_CA = { issuer: "CN=Outside CA", secret: `whsec_${btoa("a key of at least 24 bytes")}` };

export const HOSTS = {
  ssh: "web1.example.com",
  /** Its challenges go to the zone that the stack does not create. */
  existingZone: "shop.example.com",
  ssmById: "app1.example.com",
  ssmByName: "app2.example.com",
  broken: "broken.example.com",
  notDue: "later.example.com",
};

const INSTANCES = [
  { id: "i-0123456789abcdef0", tags: { certwheel: DEPLOYMENT } },
  { id: "i-0123456789abcdef1", tags: { certwheel: DEPLOYMENT, Name: HOSTS.ssmByName } },
];
/** Known to Systems Manager, but not given to this deployment. */
export const UNTAGGED_INSTANCE = "i-0123456789abcdef2";

function fleet() {
  const inSixtyDays = new Date(Date.now() + 60.5 * 86_400_000).toISOString().slice(0, 19);
  return [
    { name: HOSTS.ssh },
    { name: HOSTS.existingZone, subject_alternative_name: ["*.shop.example.com"] },
    { name: HOSTS.broken, profile: "broken" },
    { name: HOSTS.notDue, certificate_expiration: inSixtyDays },
  ].map((host) => ({ key_type: "ec256", ...host }));
}

/** Each instance has an nginx of its own: a shared one would fail its check while a neighbour is between two files. */
async function withInstances(lab, kept) {
  const instances = [
    { system_name: HOSTS.ssmById, host_platform: "linux-ssm", profile: "app1", address: INSTANCES[0].id },
    { system_name: HOSTS.ssmByName, host_platform: "Ubuntu", profile: "app2" },
  ];
  const [sites, assets] = [[...lab.nginx.sites], [...lab.assets]];
  for (const instance of instances) {
    const nginx = kept(await startNginx({ dir: join(lab.dir, "hosts"), sites: [{ name: instance.system_name }] }));
    sites.push(...nginx.sites);
    assets.push(assetSchema.parse({ ...instance, key_type: "ec256", verify_address: nginx.sites[0].verifyAddress }));
  }
  await lab.bind.delegate(instances.map(({ system_name }) => system_name));
  const inventoryPath = join(lab.dir, "inventory.json");
  writeFileSync(inventoryPath, JSON.stringify(assets));
  const servedBy = (name: string) => served(siteNamed(sites, name).verifyAddress, name, lab.pebble.rootsPem);
  return { ...lab, sites, assets, inventoryPath, served: servedBy };
}

/** A firewall and a load balancer that the stack may manage. They are not in the inventory until a test adds them. */
async function withAppliances(lab, kept) {
  const simulators = {
    panos: kept(await startPanos({ dir: lab.dir })),
    f5: kept(await startF5({ dir: lab.dir, bindings: ["shop"] })),
  };
  const assets = [
    simulators.panos.asset("fw.example.com"),
    simulators.f5.asset("vip.example.com", { binding: "shop" }),
  ];
  await lab.bind.delegate(assets.map(({ system_name }) => system_name));
  return { ...lab, appliances: { simulators, assets } };
}

function configOf(lab) {
  const byPlatform = (make) =>
    Object.fromEntries(
      Object.entries(lab.appliances.simulators).map(([name, simulator]) => [name, make(name, simulator)]),
    );
  const login = (name) => ({
    username: `aws:ottr/otter/${name}#username`,
    password: `aws:ottr/otter/${name}#password`,
    hosts: ["127.0.0.1"],
  });
  const { credential, ...files } = lab.config.profiles.web;
  const ownNginx = (name: string) => {
    const { check, reload } = siteNamed(lab.sites, name);
    return { ...files, check, reload };
  };
  // It refuses only the new chain, so the rollback's reload works.
  const { certPath } = lab.nginx.site(HOSTS.broken);
  const isChain = `[ "$(grep -c BEGIN '${certPath}')" -gt 1 ]`;
  const refusingReload = `if ${isChain}; then echo '${RELOAD_FAILURE}' >&2; exit 1; fi; ${files.reload}`;
  const quick = { provider: "route53", polling_interval_seconds: 0.1 };
  return {
    ...lab.config,
    store: { type: "dynamodb", name: DEPLOYMENT },
    aws: { create_zones: [CHALLENGE_ZONE], api: { allowed_ranges: [OFFICE.range] } },
    api: {
      policies: { web: { names: ["*.example.com"], allow: { roles: ["ADMIN"] } } },
      ca_sources: { outside: { secret: `aws:${DEPLOYMENT}/outside-ca`, issuers: [OUTSIDE_CA.issuer] } },
    },
    dns: {
      ...lab.config.dns,
      zones: [
        { name: CHALLENGE_ZONE, ...quick },
        { name: EXISTING_ZONE.name, hosted_zone_id: EXISTING_ZONE.id, ...quick },
      ],
    },
    credentials: {
      ...byPlatform(login),
      web: { ...lab.config.credentials.web, private_key: `aws:${DEPLOYMENT}/web#private_key` },
    },
    profiles: {
      ...byPlatform((name, { profile }) => ({ ...profile, credential: name })),
      web: { credential, ...files },
      broken: { credential, ...files, reload: refusingReload },
      app1: ownNginx(HOSTS.ssmById),
      app2: ownNginx(HOSTS.ssmByName),
    },
    notify: [{ type: "slack", webhook_url: `aws:${DEPLOYMENT}/slack` }],
  };
}

export type Deployment = Awaited<ReturnType<typeof startDeployment>>;

/** The lab with hosts of each kind, Slack, and the stack deployed for them. Its inventory is not yet imported. */
export async function startDeployment(dir: string) {
  const running = [];
  const kept = (server) => running[running.push(server) - 1];
  async function stop() {
    for (const server of running.splice(0).reverse()) await server.stop();
  }
  try {
    const overSsh = kept(await startLab({ dir, hosts: fleet(), bind: { zones: [EXISTING_ZONE.name] } }));
    const lab = await withAppliances(await withInstances(overSsh, kept), kept);
    const slack = kept(await startSlack());
    await lab.bind.delegate([HOSTS.existingZone], `shop.${EXISTING_ZONE.name}`);
    const config = configOf(lab);
    writeFileSync(lab.configPath, JSON.stringify(config, null, 2));
    const account = {
      secrets: {
        "ottr/otter/panos": JSON.stringify(lab.appliances.simulators.panos.credential),
        "ottr/otter/f5": JSON.stringify(lab.appliances.simulators.f5.credential),
        [`${DEPLOYMENT}/web`]: JSON.stringify({ private_key: readFileSync(lab.sshd.privateKeyPath, "utf8") }),
        [`${DEPLOYMENT}/slack`]: slack.webhookUrl,
        [`${DEPLOYMENT}/outside-ca`]: OUTSIDE_CA.secret,
      },
      instances: [...INSTANCES, { id: UNTAGGED_INSTANCE }],
      zones: [EXISTING_ZONE],
    };
    const cloud = kept(await startCloud({ dir: join(dir, "aws"), lab, config, account }));
    return { lab, slack, cloud, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
