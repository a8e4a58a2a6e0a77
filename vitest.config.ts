import { defineConfig } from "vitest/config";
import { LongestFirst } from "./test/longest-first.js";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    setupFiles: ["test/guard-setup.ts"],
    globalSetup: ["test/lab/global-setup.ts", "test/cli-setup.ts"],
    // Most tests wait for a server much of the time.
    maxWorkers: 3,
    sequence: { sequencer: LongestFirst },
    // Each of the tests' many Node processes would parse this file as it starts, and none reaches a server that needs it.
    env: { NODE_EXTRA_CA_CERTS: "" },
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
