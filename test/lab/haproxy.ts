import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { shellCommand, startDaemon } from "./daemon.js";
import { program } from "./programs.js";
import { prepareSites, type Site, type SitesOptions, siteNamed } from "./site.js";

export type Haproxy = Awaited<ReturnType<typeof startHaproxy>>;

function combine(site: Site): Site {
  const path = join(dirname(site.certPath), "combined.pem");
  writeFileSync(path, Buffer.concat([readFileSync(site.certPath), readFileSync(site.keyPath)]), { mode: 0o600 });
  rmSync(site.certPath);
  rmSync(site.keyPath);
  return { ...site, certPath: path, keyPath: path };
}

/** One HAProxy with a port for each site, whose `certPath` and `keyPath` are both `<dir>/<name>/combined.pem`. */
export async function startHaproxy(options: SitesOptions) {
  const haproxy = await program("haproxy");
  mkdirSync(options.dir, { recursive: true });
  const home = mkdtempSync(resolve(options.dir, "haproxy-"));
  const configPath = join(home, "haproxy.cfg");
  const pidPath = join(home, "haproxy.pid");
  const commands = {
    check: shellCommand(haproxy, ["-c", "-f", configPath]),
    reload: `kill -USR2 "$(${shellCommand({ path: "cat", env: {} }, [pidPath])})"`,
  };
  const sites = (await prepareSites(options, commands)).map(combine);
  const frontends = sites.map(
    ({ port, verifyAddress, certPath }) => `frontend site${port}
  bind ${verifyAddress} ssl crt "${certPath}"
  http-request return status 200`,
  );
  writeFileSync(
    configPath,
    `global
  maxconn 200
  nbthread 1
  hard-stop-after 1s
defaults
  mode http
  timeout client 10s
  timeout connect 10s
  timeout server 10s
${frontends.join("\n")}
`,
  );
  const daemon = await startDaemon(haproxy, {
    args: ["-W", "-db", "-f", configPath, "-p", pidPath],
    logPath: join(home, "haproxy.log"),
    // Versions before 2.5 log only the fork.
    ready: (log) => /Loading success|New worker #/.test(log),
  });
  return { ...daemon, ...commands, configPath, sites, site: (name: string) => siteNamed(sites, name) };
}
