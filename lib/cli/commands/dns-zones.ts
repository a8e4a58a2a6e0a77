import type { Command } from "commander";
import { addAttendanceOptions, attendanceOf } from "../attendance.js";
import { note, print, printJson, table, withFix } from "../output.js";
import { examples, type Session } from "../session.js";

export function addZoneCommands(dns: Command, session: Session): void {
  const zones = dns
    .command("zones")
    .description("list the configured zones, each with its last success and last error")
    .option("--json", "print an array of {name, provider, status, last_success, last_error}")
    .action(({ json }: { json?: boolean }) =>
      session.withEngine(async (engine) => {
        const all = await engine.dnsZones();
        if (json) return printJson(all);
        const rows = all.map(({ name, provider, status, last_success, last_error }) => {
          return [name, provider, status, last_success ?? "never", last_error?.at ?? "never"];
        });
        print(table(["ZONE", "PROVIDER", "STATUS", "LAST SUCCESS", "LAST ERROR"], rows));
        for (const { name, last_error } of all) {
          if (last_error) print(`\n${withFix(`${name}: ${last_error.message}`, last_error.fix)}`);
        }
      }),
    );
  examples(zones, "dns zones");

  const test = dns
    .command("test")
    .description("write a probe value in a zone, wait until it is seen, and remove it")
    .argument("<zone>", "its name in dns.zones")
    .option("--json", "print {zone, name, value, seen_after_ms}")
    .action((zone: string, flags: { json?: boolean; attended?: boolean }) =>
      session.withEngine(async (engine) => {
        const warnings: string[] = [];
        const warn = (message: string) => {
          warnings.push(message);
          note(`warning: ${message}`);
        };
        const result = await session.interruptible((signal) =>
          engine.testZone(zone, { ...attendanceOf(flags), signal, warn }),
        );
        if (flags.json) return printJson(result);
        const seen = `saw it after ${(result.seen_after_ms / 1000).toFixed(1)} s`;
        print(`Wrote a value at ${result.name}, ${warnings.length > 0 ? `and ${seen}` : `${seen}, and removed it`}.`);
      }),
    );
  addAttendanceOptions(test);
  examples(test, "dns test acme.example.net");
}
