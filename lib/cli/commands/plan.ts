import type { Command } from "commander";
import { describeFailure } from "../outcomes.js";
import { print, printJson, table } from "../output.js";
import { examples, type Session } from "../session.js";

export function addPlanCommand(program: Command, session: Session): void {
  const command = program
    .command("plan")
    .description("show what is due and why; changes no device and orders nothing")
    .option("--all", "also list the assets that are not due")
    .option("--json", "print every asset's verdict as JSON")
    .action(({ all, json }: { all?: boolean; json?: boolean }) =>
      session.withEngine(async (engine) => {
        const entries = await engine.plan();
        const blocked = entries.filter((entry) => entry.status === "blocked");
        const routed = entries.filter((entry) => entry.status !== "blocked");
        session.failIf(blocked.length > 0);
        if (json) return printJson({ assets: entries });

        const due = routed.filter(({ status }) => status === "due");
        const shown = all ? routed : due;
        const rows = shown.map(({ system_name, platform, days_left, status, reason }) => [
          system_name,
          platform,
          String(days_left ?? "?"),
          status === "due" ? `due: ${reason}` : reason,
        ]);
        if (rows.length > 0) print(table(["ASSET", "ROTATOR", "DAYS LEFT", "VERDICT"], rows));
        for (const { system_name, warnings = [] } of routed) {
          for (const warning of warnings) print(`${system_name}: warning: ${warning}`);
        }
        for (const { system_name, error } of blocked) print(`${system_name}: ${describeFailure(error)}`);
        print(`${due.length} due, ${routed.length - due.length} not due, ${blocked.length} blocked.`);
      }),
    );
  examples(command, "plan --all");
}
