import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/browser/*.browser.ts"],
    setupFiles: ["test/guard-setup.ts"],
    globalSetup: ["test/cli-setup.ts"],
    env: { NODE_EXTRA_CA_CERTS: "" },
    testTimeout: 180_000,
    // The first run unpacks Chromium.
    hookTimeout: 600_000,
    expect: { poll: { timeout: 20_000 } },
  },
});
