import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createAuthority } from "../../lib/acme/authority.js";
import { authoritySettings } from "../../lib/acme/settings.js";
import { systemClock } from "../../lib/runtime/clock.js";
import { checkChain, parseChain } from "../../lib/x509/chain.js";
import { readCsr } from "../../lib/x509/csr.js";
import { scratchFolder } from "../lab/cli.js";
import { createTestCa } from "../lab/test-ca.js";

const dir = scratchFolder();

test("only a staging service's chain is accepted without leading to a known root", async () => {
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", join(dir, "key")];
  const subject = ["-subj", "/CN=a.example.com", "-addext", "subjectAltName=DNS:a.example.com"];
  const pem = execFileSync("openssl", ["req", "-new", ...key, ...subject], { encoding: "utf8", stdio: "pipe" });
  const chain = parseChain(await (await createTestCa(dir)).sign(pem));
  const check = async (name) => {
    // With no HTTP client among its services, it can contact nothing.
    const authority = createAuthority(name, authoritySettings.parse({}), { clock: systemClock });
    checkChain(chain, await readCsr(pem), await authority.roots(chain), Date.now());
  };
  await check("lets_encrypt_staging");
  await expect(check("lets_encrypt")).rejects.toThrow(/root/);
});
