import { CHECKS } from "./checks.js";
import { FILES } from "./files.js";
import { PROCESSES } from "./processes.js";
import { REPORTING } from "./reporting.js";
import { STEPS } from "./steps.js";

/**
 * The one POSIX script, the same text for every host and step; `device.ts` sets its variables. A shell reads the
 * braces whole before it runs any of them, so a script that arrives cut short does nothing.
 */
export const SCRIPT = `{${REPORTING}${PROCESSES}${FILES}${CHECKS}${STEPS}\nmain </dev/null\n}\n`;
