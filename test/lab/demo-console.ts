import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { consoleConfig, MANUAL_ZONE, startServe } from "./console.js";
import { abandon, heading } from "./demonstration.js";
import type { Lab } from "./lab.js";
import { askedToStop } from "./stopping.js";

const SERVICE = "service.example.com";

/** Pebble draws one for each order, which gives the chart something to show. */
export const MIXED_LIFETIMES = Object.fromEntries(
  [21, 35, 47, 64, 78, 90].map((days) => [
    `days${days}`,
    { description: `${days} days`, validityPeriod: days * 86_400 },
  ]),
);

/** Serves the console on a fleet that has had one night, until it is told to stop. */
export async function showConsole(lab: Lab, profiles, certwheel, program: string) {
  writeFileSync(lab.configPath, JSON.stringify({ ...consoleConfig(lab), profiles }));
  await lab.bind.delegate([SERVICE]);
  await certwheel("assets", "import", "inventory.csv");
  heading("One host's reload command fails, so that the console has a failure to show");
  await certwheel("run");

  const password = randomBytes(12).toString("base64url");
  const addUser = [program, "users", "add", "demo", "--role", "ADMIN", "--password-stdin"];
  execFileSync(process.execPath, addUser, { cwd: lab.dir, input: password });
  // From here on, a signal is the ordinary way to end.
  for (const signal of ["SIGINT", "SIGTERM"]) process.removeListener(signal, abandon);
  const stopping = askedToStop();
  const server = await startServe(program, lab.configPath);
  heading("The console is up. Ctrl-C stops everything, and this login goes with it");
  console.log(`
  Address:   ${server.url}/
  User name: demo
  Password:  ${password}

The lab signs a CSR for ${SERVICE}. One for a name in ${MANUAL_ZONE} shows a manual DNS challenge.`);
  await Promise.race([stopping, server.ended]);
  await server.stop();
}
