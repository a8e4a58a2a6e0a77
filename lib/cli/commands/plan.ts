import type { Command } from "commander";
import type { Routed } from "../../rotation/plan.js";
import { DAY } from "../../runtime/clock.js";
import { describeFailure } from "../outcomes.js";
import { counted, print, streamJson, table } from "../output.js";
import { examples, keepHeapSmall, type Session } from "../session.js";

/** Up to so many assets that are not due are listed without `--all`. */
const SMALL_FLEET = 50;

export function addPlanCommand(program: Command, session: Session): void {
  const command = program
    .command("plan")
    .description("show what is due, when and why; changes no device and orders nothing")
    .option("--all", `list the assets that are not due even if there are more than ${SMALL_FLEET}`)
    .option("--json", "print every asset's verdict as JSON")
    .action(({ all, json }: { all?: boolean; json?: boolean }) =>
      session.withEngine(async (engine) => {
        await keepHeapSmall();
        const entries = await engine.plan();
        const blocked = entries.filter((entry) => entry.status === "blocked");
        const routed = entries.filter((entry) => entry.status !== "blocked");
        const roll_out = rollOutOf(routed);
        session.failIf(blocked.length > 0);
        if (json) return streamJson({ assets: entries, roll_out });

        const count = (wanted: Routed["status"]) => routed.filter(({ status }) => status === wanted).length;
        const shown =
          all || count("not_due") <= SMALL_FLEET ? routed : routed.filter(({ status }) => status !== "not_due");
        if (shown.length > 0) print(table(["ASSET", "ROTATOR", "DAYS LEFT", "NEXT", "VERDICT"], shown.map(rowOf)));
        for (const { system_name, warnings = [], risks = [] } of routed) {
          for (const warning of [...risks, ...warnings]) print(`${system_name}: warning: ${warning}`);
        }
        const { describeRevocation } = await import("../../rotation/lifecycle/pending.js");
        for (const { system_name, revocations = [] } of routed) {
          for (const each of revocations) {
            print(`${system_name}: SHA-256 ${each.fingerprint.slice(0, 16)} is ${describeRevocation(each)}`);
          }
        }
        for (const { system_name, error } of blocked) print(`${system_name}: ${describeFailure(error)}`);
        print(
          `${count("due")} due, ${count("not_due")} not due, ${count("deferred")} deferred, ${blocked.length} blocked.`,
        );
        if (roll_out) print(describeRollOut(roll_out));
      }),
    );
  examples(command, "plan --all");
}

function rowOf({ system_name, platform, days_left, status, reason, renews_at }: Routed): string[] {
  const next = status === "due" ? "now" : (renews_at?.slice(0, 10) ?? "?");
  return [
    system_name,
    platform,
    String(days_left ?? "?"),
    next,
    status === "not_due" ? reason : `${status}: ${reason}`,
  ];
}

/** How long the CAs' budgets will take over what is due. `ends` is absent if that is more than ten years. */
function rollOutOf(entries: readonly Routed[]): { waiting: number; ends: string | undefined } | undefined {
  const dates = entries.filter(({ waits_for }) => waits_for).map(({ renews_at }) => renews_at);
  if (dates.length === 0) return undefined;
  return { waiting: dates.length, ends: dates.includes(undefined) ? undefined : dates.sort().at(-1) };
}

function describeRollOut({ waiting, ends }: NonNullable<ReturnType<typeof rollOutOf>>): string {
  const days = ends && Math.max(1, Math.round((Date.parse(ends) - Date.now()) / DAY));
  const span = days ? `about ${counted(days, "day")}, until ${ends.slice(0, 10)}` : "more than ten years";
  return `The CA's budget has no room yet for ${counted(waiting, "asset")}: the roll-out will take ${span}.
To shorten it, ask the CA for higher limits and set rate_limits, or add a fallback CA.`;
}
