import type { Command } from "commander";
import type { Attendance } from "../rotation/issuing/manual.js";
import { note } from "./output.js";

export function addAttendanceOptions(command: Command): void {
  command
    .option("--attended", "show the records of manual zones and wait for them (default: on a terminal)")
    .option("--no-attended", "defer what needs a manual zone, even on a terminal");
}

export function attendanceOf(flags: { readonly attended?: boolean }): Attendance {
  return {
    attended: flags.attended ?? Boolean(process.stdin.isTTY && process.stderr.isTTY),
    onManualRecord({ name, value, zone, deadline }) {
      // The live view of a run lies below the cursor.
      if (process.stderr.isTTY) process.stderr.clearScreenDown();
      note(`Add this record to ${zone}, beside any others at its name. Waiting for it until ${deadline}.`);
      note(`  ${name}. TXT "${value}"`);
    },
  };
}
