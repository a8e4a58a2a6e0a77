// Loaded before a program under measurement: tells the benchmark its peak resident memory, in kB.
process.on("exit", () => require("node:fs").writeSync(3, String(process.resourceUsage().maxRSS)));
