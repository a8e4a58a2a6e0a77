import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join, resolve } from "node:path";
import { shellCommand, startDaemon } from "./daemon.js";
import { program } from "./programs.js";
import { prepareSites, type SitesOptions, siteNamed } from "./site.js";

export type Nginx = Awaited<ReturnType<typeof startNginx>>;

/** One nginx that serves each site on a port of its own. */
export async function startNginx(options: SitesOptions) {
  const nginx = await program("nginx");
  mkdirSync(options.dir, { recursive: true });
  const home = mkdtempSync(resolve(options.dir, "nginx-"));
  const configPath = join(home, "nginx.conf");
  // Without -e (before 1.19.5) nginx complains that it cannot open the system's log, and goes on.
  const usage = spawnSync(nginx.path, ["-h"], { env: nginx.env, encoding: "utf8" }).stderr ?? "";
  const args = [...(usage.includes("-e filename") ? ["-e", "stderr"] : []), "-p", home, "-c", configPath];
  const commands = {
    check: shellCommand(nginx, [...args, "-t", "-q"]),
    reload: shellCommand(nginx, [...args, "-s", "reload"]),
  };
  const sites = await prepareSites(options, commands);
  const servers = sites.map(
    ({ name, verifyAddress, certPath, keyPath }) => `  server {
    listen ${verifyAddress} ssl;
    ssl_certificate "${certPath}";
    ssl_certificate_key "${keyPath}";
    return 200 "${name}\\n";
  }`,
  );
  writeFileSync(
    configPath,
    `daemon off;
${userInfo().uid === 0 ? "user root;" : ""}
pid nginx.pid;
error_log stderr notice;
worker_shutdown_timeout 1s;
events { worker_connections ${512 + sites.length}; }
http {
  access_log off;
  ssl_protocols TLSv1.2 TLSv1.3;
${["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((use) => `  ${use}_temp_path temp;`).join("\n")}
${servers.join("\n")}
}
`,
  );
  const daemon = await startDaemon(nginx, {
    args,
    logPath: join(home, "nginx.log"),
    ready: (log) => /start worker process \d/.test(log),
  });
  return { ...daemon, ...commands, configPath, sites, site: (name: string) => siteNamed(sites, name) };
}
