import "../guard-setup.js";
import { writeFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { MANUAL_ZONE } from "./console.js";
import { MIXED_LIFETIMES, showConsole } from "./demo-console.js";
import { expectThat, heading, look, runDemo } from "./demonstration.js";
import { DEFAULT_FLEET, type Lab, startLab } from "./lab.js";

const BROKEN = "broken.example.com";
const FAILING_RELOAD = "echo 'Job for nginx.service failed.' >&2; exit 1";

const profilesWith = ({ config: { profiles } }: Lab, reload: string) => ({
  ...profiles,
  broken: { ...profiles.web, reload },
});

async function demonstrate(lab: Lab, certwheel) {
  const configure = (reload: string) =>
    writeFileSync(lab.configPath, JSON.stringify({ ...lab.config, profiles: profilesWith(lab, reload) }));

  configure(FAILING_RELOAD);
  const before = await look(lab, "Before");
  await certwheel("assets", "import", "inventory.csv");
  await certwheel("plan");
  heading(`The reload command of ${BROKEN} fails, so that host must be rolled back`);
  expectThat((await certwheel("run")) === 1, "the run exits 1");
  for (const [name, { authorized, fingerprint }] of await look(lab, "After")) {
    if (name === BROKEN) expectThat(fingerprint === before.get(name).fingerprint, `${name} serves its old certificate`);
    else expectThat(authorized, `${name} serves a trusted certificate`);
  }

  heading("With its reload mended, it gets the certificate that was already issued");
  configure(lab.nginx.reload);
  const issued = lab.pebble.issued();
  expectThat((await certwheel("run")) === 0, "the second run exits 0");
  expectThat(
    (await lab.served(BROKEN)).authorized && lab.pebble.issued() === issued,
    "no second certificate is needed",
  );
  await certwheel("history", BROKEN);
}

await runDemo(async (dir, certwheel, program) => {
  const { values } = parseArgs({ options: { console: { type: "boolean" } } });
  heading("Starting Pebble (a real ACME CA), BIND, sshd, nginx and simulated appliances on loopback");
  const hosts = [...DEFAULT_FLEET, { name: BROKEN, profile: "broken" }];
  const pebble = values.console ? { profiles: MIXED_LIFETIMES } : {};
  const lab = await startLab({ dir, appliances: true, hosts, pebble, bind: { zones: [MANUAL_ZONE] } });
  const showing = values.console
    ? showConsole(lab, profilesWith(lab, FAILING_RELOAD), certwheel, program)
    : demonstrate(lab, certwheel);
  await showing.finally(lab.stop);
});
