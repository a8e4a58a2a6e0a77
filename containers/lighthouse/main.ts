import { runTask } from "../../lib/cloud/task.js";

process.exit(await runTask(import.meta.url, "lighthouse"));
