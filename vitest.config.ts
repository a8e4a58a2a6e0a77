import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    setupFiles: ["test/guard-setup.ts"],
    globalSetup: ["test/lab/global-setup.ts", "test/cli-setup.ts"],
    // Most tests wait for a server much of the time.
    maxWorkers: 3,
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
