import { X509Certificate } from "node:crypto";
import { expect, test } from "vitest";
import { hex } from "../lab/cli.js";
import { BROKEN, MARKUP } from "./site.js";
import { openTab } from "./tab.js";

const WEB = "web1.example.com";

export function rotation(site) {
  const servedBy = async (name) => hex((await site.lab.served(name)).fingerprint);

  test("rotates by keyboard, shows its progress, and then the chain that is really served", async () => {
    const { page, region, see, audit, button, downloaded } = await openTab(site, "pat", `#/assets/${WEB}`);
    const before = await servedBy(WEB);
    await see(before, region("Served chain"));
    const press = async (...keys) => {
      for (const key of keys) await page.keyboard.press(key);
    };
    const focused = () => page.evaluate("document.activeElement.textContent");
    await press("Tab", "Enter");
    await audit("rotate-dialog", { looks: 2 });
    await press("Escape");
    await expect.poll(focused).toBe("Rotate");
    await press("Enter");
    await page.getByRole("dialog").waitFor();
    await press("Tab", "Tab", "Tab", "Tab", "Enter");
    await page.locator("[aria-current=step]").waitFor();
    await see("A handshake showed the new certificate.");

    const after = await servedBy(WEB);
    expect(after).not.toBe(before);
    await see(after, region("Served chain"));
    await see("Verify", region("History"));
    await button("Run doctor").click();
    await see("Add one under notify.", region("Doctor"));
    await region("Doctor")
      .getByText(/checks passed/)
      .click();
    await see("Nothing forbids lets_encrypt", region("Doctor"));
    await audit("asset");
    const { name, text } = await downloaded(button(/^Download/));
    expect([name, hex(new X509Certificate(text).fingerprint256)]).toEqual([`${WEB}.pem`, after]);
  });

  test("rotates several as one run, and puts the failure and its fix first on the overview", async () => {
    const { field, button, dialog, see, region, link, audit, page } = await openTab(site, "pat", "#/assets?state=due");
    const before = await servedBy(BROKEN);
    await see("9 matching assets");
    await field("Select all on this page").check();
    await button("Rotate").click();
    await see("The lighthouse platform cannot roll back", dialog);
    await button("Rotate", dialog).click();
    await page.getByText("Failed", { exact: true }).nth(1).waitFor({ timeout: 120_000 });
    await expect.poll(() => region("Results").getByText("Rotated", { exact: true }).count()).toBe(8);
    await see("Rollback verified");
    expect(await servedBy(BROKEN)).toBe(before);
    await audit("job");

    await link("Overview").click();
    const [{ error }] = await site.api(`/api/v1/assets/${BROKEN}/history`);
    expect(error.message).toContain(MARKUP);
    for (const text of [BROKEN, MARKUP, error.fix]) await see(text, region("Needs a person today"));
    await see("8 rotated, 1 failed", region("Recent runs"));
    await audit("overview");
    await link(BROKEN).click();
    await see(error.fix, region("History"));
    await audit("asset-failed");
  });

  test("the failure leaves the overview once it is mended", async () => {
    site.mend();
    const { answer, see, link, audit } = await openTab(site, "pat", `#/assets/${BROKEN}`);
    await answer("Rotate");
    await see("A handshake showed the new certificate.");
    expect((await site.lab.served(BROKEN)).authorized).toBe(true);
    await link("Overview").click();
    await see("Nothing needs a person today.");
    await audit("overview-well", { looks: 1 });
    await link(/31 to 90 days/).click();
    await see("249 matching assets");
  });

  test("pauses, holds and releases", async () => {
    const { answer, see, button, audit } = await openTab(site, "pat", `#/assets/${WEB}`);
    const status = async () =>
      (await site.api(`/api/v1/certificates/status?fingerprint=${await servedBy(WEB)}`)).status;
    const usual = await status();
    await answer("Pause", { Reason: MARKUP, "Until (UTC)": "2099-01-02T03:04" });
    await see(`Paused until 2099-01-02 03:04:00: ${MARKUP}`);
    await answer("Hold", { Reason: "Lost" });
    await see(/Held by pat.*: Lost/);
    expect(await status()).not.toBe(usual);
    await answer("Rotate");
    await see("Deferred");
    await audit("asset-paused", { looks: 1 });
    for (const [press, then] of [
      ["Release", "Hold"],
      ["Resume", "Pause"],
    ]) {
      await button(press).click();
      await button(then).waitFor();
    }
    expect(await status()).toBe(usual);
  });

  test("revokes only once the name has been typed, and replaces the certificate first", async () => {
    const { answer, see, field, dialog, button, audit, region } = await openTab(site, "pat", `#/assets/${WEB}`);
    const before = await servedBy(WEB);
    const status = async () => (await site.api(`/api/v1/certificates/status?fingerprint=${before}`)).status;
    await answer("Revoke", { "Type the asset's name": "web2.example.com" });
    await see(`must be ${WEB}`);
    await audit("revoke-dialog");
    expect(await status()).not.toMatch(/revoked/i);
    await field("Type the asset's name").fill(WEB);
    await site.api(`/api/v1/assets/${WEB}/pause`, "POST", { reason: "A freeze" });
    await field(/even if it is paused/).check();
    await button("Revoke", dialog).click();
    await see("Succeeded");
    await see("Revoked", region("History"));
    expect(await status()).toMatch(/revoked/i);
    expect(await servedBy(WEB)).not.toBe(before);
    await site.api(`/api/v1/assets/${WEB}/resume`, "POST");
  });
}
