import { runCheckTask } from "../../lib/cloud/check-task.js";

process.exit(await runCheckTask(import.meta.url));
