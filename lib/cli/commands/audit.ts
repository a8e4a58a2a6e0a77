import { once } from "node:events";
import { type Command, Option } from "commander";
import type { ShownEvent } from "../../rotation/audit/query.js";
import { countUpTo } from "../flags.js";
import { note, print, printJson } from "../output.js";
import { examples, type Session } from "../session.js";

interface Flags {
  readonly since?: string;
  readonly until?: string;
  readonly actor?: string;
  readonly action?: string;
  readonly resource?: string;
  readonly limit?: number;
  readonly json?: boolean;
  readonly csv?: boolean;
  readonly id?: string;
}

const SHOWN_BY_DEFAULT = 50;

export function addAuditCommand(program: Command, session: Session): void {
  const filters = ["since", "until", "actor", "action", "resource", "limit", "csv"];
  const command = program
    .command("audit")
    .description("show who did what, newest first")
    .option("--since <time>", "from this time, or this long ago, such as 2027-03-21 or 36h")
    .option("--until <time>", "before this time, in the same form")
    .option("--actor <name>", "by this user or token")
    .option("--action <action>", "such as asset.rotate, or asset for all of its kind")
    .option("--resource <name>", "to this asset, user or certificate")
    .option(
      "--limit <count>",
      `how many to show (default: ${SHOWN_BY_DEFAULT}; all with --json or --csv)`,
      countUpTo(999_999_999),
    )
    .addOption(new Option("--id <id>", "print this event as JSON, with every name that it concerns").conflicts(filters))
    .option("--json", "print an array of events")
    .addOption(new Option("--csv", "print CSV").conflicts("json"))
    .action((flags: Flags) =>
      session.withEngine(async (engine) => {
        if (flags.id !== undefined) return printJson(await engine.auditEvent(flags.id));
        const { parseTime } = await import("../time.js");
        const past = (text?: string) => (text === undefined ? undefined : parseTime(text, Date.now(), "past"));
        const filter = { ...flags, since: past(flags.since), until: past(flags.until) };
        if (flags.csv) return writeCsv(engine.auditEvents(filter, flags.limit));
        if (flags.json) return writeJson(engine.auditEvents(filter, flags.limit));
        const limit = flags.limit ?? SHOWN_BY_DEFAULT;
        let shown = 0;
        for await (const event of engine.auditEvents(filter, limit + 1)) {
          if (++shown > limit) note("There are older events: raise --limit.");
          else print(describe(event));
        }
        if (shown === 0) print("No event matches.");
      }),
    );
  examples(command, "audit --resource web1.example.com --since 7d", "audit --action credential --csv > logins.csv");
}

function describe({ id, time, actor, action, resource, resource_count, outcome, details = {} }: ShownEvent): string {
  const who = `${actor.name} (${[actor.via, actor.from ?? []].flat().join(", ")})`;
  const what = resource_count === undefined ? resource : `${resource} (${resource_count})`;
  const more = Object.entries({ ...details, id }).map(([key, value]) => `${key}=${value}`);
  // Text from a caller must not pass for a line of the log.
  const lines = [[time.slice(0, 19), outcome, action, what, who].join("  "), `  ${more.join("  ")}`];
  return lines.map((line) => line.replace(/[\r\n]/g, " ")).join("\n");
}

/** An export may be larger than memory, so it waits for its reader. Returns whether there still is one. */
async function write(text: string): Promise<boolean> {
  const { stdout } = process;
  if (stdout.write(text)) return true;
  return once(stdout, "drain").then(
    () => true,
    () => false,
  );
}

async function writeCsv(events: AsyncIterable<ShownEvent>): Promise<void> {
  const { CSV_HEADER, csvLine } = await import("../../rotation/audit/csv.js");
  await write(CSV_HEADER);
  for await (const event of events) if (!(await write(csvLine(event)))) return;
}

async function writeJson(events: AsyncIterable<ShownEvent>): Promise<void> {
  let separator = "";
  await write("[");
  for await (const event of events) {
    if (!(await write(`${separator}\n${JSON.stringify(event)}`))) return;
    separator = ",";
  }
  await write("\n]\n");
}
