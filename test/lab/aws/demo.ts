import "../../guard-setup.js";
import { table } from "../../../lib/cli/output.js";
import { tablesOf } from "../../../lib/store/dynamodb/settings.js";
import { expectThat, heading, look, runDemo } from "../demonstration.js";
import type { Cloud } from "./cloud.js";
import { DEPLOYMENT, type Deployment, HOSTS, RELOAD_FAILURE, startDeployment } from "./deployment.js";
import { OPERATOR } from "./iam.js";

function showExecution(cloud: Cloud, { name, status, error, cause }) {
  console.log(`Execution ${name}: ${status} (${error})`);
  expectThat(error === "certwheel.AssetsFailed", `the execution fails for its broken host, not with ${cause}`);
  const tasks = cloud.ecs.tasks.map(({ label, id, description }) => [
    label,
    id,
    `${description.Containers[0].ExitCode}`,
  ]);
  console.log(`\n${table(["PLATFORM", "FARGATE TASK", "EXIT"], tasks)}\n`);
  const rows = JSON.parse(cause).results.map((each) => [
    each.system_name,
    each.status,
    each.error ? `${each.error.stage}: ${each.error.message}` : "",
  ]);
  console.log(table(["ASSET", "OUTCOME", "CAUSE"], rows));
}

function showChecks({ iam }: Cloud) {
  const checks = iam.checks.filter(({ who }) => who !== OPERATOR);
  const rows = [...new Set(checks.map(({ who }) => who))].sort().map((who) => {
    const own = checks.filter((check) => check.who === who);
    const services = [...new Set(own.map(({ action }) => action.split(":")[0]))].sort().join(" ");
    return [
      who.replace(/^Certwheel|[0-9A-F]{8}$/g, ""),
      `${own.length}`,
      `${own.filter(({ allowed }) => !allowed).length}`,
      services,
    ];
  });
  console.log(table(["ROLE OR SERVICE", "CHECKED", "DENIED", "CALLS TO"], rows));
  expectThat(checks.length > 0 && iam.denials().length === 0, `nothing is denied: ${JSON.stringify(iam.denials())}`);
}

async function demonstrate({ lab, slack, cloud }: Deployment, certwheel) {
  Object.assign(process.env, cloud.env);
  const before = await look(lab, "Before");
  expectThat((await certwheel("assets", "import", "inventory.json")) === 0, "the inventory is imported");
  expectThat((await certwheel("plan")) === 0, "the plan is made");

  heading(`The schedule fires. The reload command of ${HOSTS.broken} fails, so that host must be rolled back`);
  const executions = await cloud.night();
  expectThat(executions.length === 1, "the schedule starts one execution");
  showExecution(cloud, executions[0]);

  const items = await cloud.tables.items(tablesOf(DEPLOYMENT).assets.name);
  for (const [name, { authorized, fingerprint, expiry }] of await look(lab, "After")) {
    if (name === HOSTS.broken || name === HOSTS.notDue) {
      expectThat(fingerprint === before.get(name).fingerprint, `${name} serves its old certificate`);
      continue;
    }
    expectThat(authorized, `${name} serves a trusted certificate`);
    const stored = items.find(({ system_name }) => system_name === name).certificate_expiration;
    expectThat(stored === expiry.toISOString().slice(0, 19), `DynamoDB has the new expiry of ${name}`);
  }

  heading("What Slack was told");
  for (const { text } of slack.messages) console.log(text);
  expectThat(
    slack.messages.length === 1 && slack.messages[0].text.includes(RELOAD_FAILURE),
    "one message has the cause",
  );

  expectThat(slack.messages[0].text.includes("Rolled back: yes, and"), "the rollback is verified");

  heading("Every AWS call, checked against the synthesized policy of the role that made it");
  showChecks(cloud);
}

await runDemo(async (dir, certwheel) => {
  heading("Synthesizing the stack, and deploying it to a simulated AWS beside Pebble, BIND, sshd and nginx");
  const deployment = await startDeployment(dir);
  await demonstrate(deployment, certwheel).finally(deployment.stop);
});
