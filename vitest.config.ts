import { defineConfig } from "vitest/config";
import { LongestFirst } from "./test/longest-first.js";

/** Loading modules is a third of these files' time, so they share processes. The others mostly start programs. */
const SHARING = ["test/{acme,api,cloud,config,dns,inventory,notify,rotation,runtime,secrets,store,x509}/**/*.test.ts"];

const everyFile = {
  setupFiles: ["test/guard-setup.ts", "test/unstub-setup.ts"],
  // Each Node process would parse this file as it starts, and none reaches a server that needs it.
  env: { NODE_EXTRA_CA_CERTS: "" },
  testTimeout: 60_000,
  hookTimeout: 60_000,
};

export default defineConfig({
  test: {
    globalSetup: ["test/lab/global-setup.ts", "test/cli-setup.ts"],
    // Most tests wait for a server much of the time.
    maxWorkers: 3,
    sequence: { sequencer: LongestFirst },
    projects: [
      { test: { ...everyFile, name: "alone", include: ["test/**/*.test.ts"], exclude: SHARING } },
      { test: { ...everyFile, name: "sharing", include: SHARING, isolate: false } },
    ],
  },
});
