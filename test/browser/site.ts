import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { certwheel } from "../lab/cli.js";
import { consoleConfig, MANUAL_ZONE, startServe } from "../lab/console.js";
import { DEFAULT_FLEET, startLab } from "../lab/lab.js";
import { CLIENT, startOidc } from "../lab/oidc.js";
import { freePort } from "../lab/ports.js";
import { startChromium } from "./chromium.js";

export const PASSWORD = "correct horse battery";
export const BROKEN = "broken.example.com";
/** What the broken host says, and what the inventory holds. It must stay text. */
export const MARKUP = "<img src=x onerror=alert(1)>";

const USERS = {
  ada: ["--role", "ADMIN"],
  pat: ["--role", "PRIVILEGED"],
  dev: ["--role", "DEVELOPER"],
};

/** The real lab and a real OpenID provider, `certwheel serve` on an empty store, and a browser. */
export async function startSite(dir, kept) {
  const hosts = [...DEFAULT_FLEET, { name: BROKEN, profile: "broken" }];
  const [lab, browser] = await Promise.all([
    startLab({ dir, appliances: true, hosts, bind: { zones: [MANUAL_ZONE] } }).then(kept),
    startChromium(dir).then((started) => kept(Object.assign(started, { stop: () => started.close() }))),
  ]);
  const port = await freePort();
  const redirect_uri = `http://127.0.0.1:${port}/user/v1/oidc/callback`;
  const provider = kept(await startOidc({ olga: ["web"], nobody: [] }, redirect_uri));

  const base = consoleConfig(lab);
  const mended = join(dir, "mended");
  const reload = `[ -e ${mended} ] || { echo 'Job for nginx.service failed. ${MARKUP}' >&2; exit 1; }; ${lab.nginx.reload}`;
  const plugin = resolve("examples/plugins/nsupdate.mjs");
  writeFileSync(join(dir, "oidc.secret"), CLIENT.secret);
  const config = {
    ...base,
    profiles: { ...base.profiles, broken: { ...base.profiles.web, reload } },
    plugins: { own: { path: plugin, sha256: createHash("sha256").update(readFileSync(plugin)).digest("hex") } },
    api: {
      ...base.api,
      // A test turns pages faster than a person.
      limits: { caller_per_minute: 100_000, anonymous_per_minute: 100_000 },
      oidc: {
        issuer: provider.issuer,
        client_id: CLIENT.id,
        client_secret: "file:oidc.secret",
        redirect_uri,
        groups: { web: { role: "PRIVILEGED", names: ["web*.example.com"] } },
      },
    },
  };
  writeFileSync(lab.configPath, JSON.stringify(config));
  async function cli(args, input = "", configPath = lab.configPath) {
    const result = await certwheel(["--config", configPath, ...args], { input });
    if (result.code === 2) throw new Error(result.stderr);
    return result;
  }
  for (const [name, flags] of Object.entries(USERS))
    await cli(["users", "add", name, ...flags, "--password-stdin"], PASSWORD);
  const { url } = kept(await startServe(process.env.CERTWHEEL_UNDER_TEST, lab.configPath, port));

  const sessions = new Map();
  async function tokenOf(username) {
    const body = JSON.stringify({ username, password: PASSWORD });
    if (!sessions.has(username))
      sessions.set(
        username,
        (await (await fetch(`${url}/user/v1/authenticate`, { method: "POST", body })).json()).token,
      );
    return sessions.get(username);
  }
  /** The API as the administrator, to see what the console has done. */
  async function api(path, method = "GET", body = undefined) {
    const reply = await fetch(url + path, {
      method,
      body: JSON.stringify(body),
      headers: { authorization: await tokenOf("ada") },
    });
    return reply.status === 204 ? undefined : reply.json();
  }
  mkdirSync(join(dir, "files"));
  function file(name, content) {
    writeFileSync(join(dir, "files", name), content);
    return join(dir, "files", name);
  }
  return { lab, browser, provider, config, url, cli, api, tokenOf, file, mend: () => writeFileSync(mended, "") };
}

/** Assets that are listed but never reached, with expiries spread as a real fleet's are. */
export function bystanders(count) {
  const kinds = [
    ...Array(5).fill(["app", "linux", "web"]),
    ...Array(2).fill(["fw", "panos", "panos"]),
    ["lb", "f5", "f5"],
  ];
  const rows = Array.from({ length: count }, (_, index) => {
    const [prefix, platform, profile] = kinds[index % kinds.length];
    const site = ["ams", "fra", "iad", "sin", "syd"][index % 5];
    const days = 36 + (createHash("sha256").update(String(index)).digest().readUInt16BE() % 53);
    const expires = new Date(Date.now() + days * 86_400_000).toISOString().slice(0, 19);
    return [`${prefix}${index}.${site}.example.com`, platform, profile, "127.0.0.1:1", site.toUpperCase(), expires];
  });
  const columns = "system_name,host_platform,profile,address,data_center,certificate_expiration";
  return [columns, ...rows.map((row) => row.join(","))].join("\n");
}
