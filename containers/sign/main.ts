import { runSignTask } from "../../lib/cloud/sign-task.js";

process.exit(await runSignTask(import.meta.url));
