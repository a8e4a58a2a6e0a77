import { expect, test } from "vitest";
import { PASSWORD } from "./site.js";
import { openTab } from "./tab.js";

export function administration(site) {
  test("adds, changes and removes a user", async () => {
    const { page, answer, see, field, dialog, button, audit } = await openTab(site, "ada", "#/users");
    const lee = async () => (await site.api("/admin/v1/users")).find(({ username }) => username === "lee");
    await answer("Add a user", { "User name": "lee", Password: "short" });
    await expect.poll(() => field("Password", dialog).getAttribute("aria-invalid")).toBe("true");
    await audit("user-dialog");
    await field("Password", dialog).fill(PASSWORD);
    await button("Add", dialog).click();
    await answer("Edit lee", { "Limited to names": "*.lab.example.com" });
    await see("*.lab.example.com", page.locator("td > .cell").filter({ hasNot: dialog }));
    expect(await lee()).toMatchObject({ role: "DEVELOPER", names: ["*.lab.example.com"] });
    await audit("users");

    const own = await openTab(site, "lee");
    await own.answer("Password", {
      "Present password": PASSWORD,
      "New password": "another long one",
      "New password again": "another long one",
    });
    await own.see("Your password has been changed.");
    await answer("Remove lee");
    await expect.poll(lee).toBeUndefined();
  });

  test("makes a token once, which signs in a wall display until it is ended", async () => {
    const { answer, button, clipboard, audit, page, see } = await openTab(site, "dev", "#/tokens");
    await answer("Make a token", { Name: "wall" });
    await button("Copy the token").click();
    const token = await clipboard();
    await audit("tokens");
    await page.reload();
    await see("dev:wall");
    expect(await page.content()).not.toContain(token);

    const wall = await openTab(site);
    await wall.button("Use an API token").click();
    await wall.field("API token").fill(token);
    await wall.button("Sign in").click();
    await wall.see("Nothing needs a person today.");
    expect(await wall.page.getByRole("navigation").getByRole("link").allInnerTexts()).toEqual([
      "Overview",
      "Assets",
      "Certificates",
      "DNS and CAs",
    ]);
    await answer("End dev:wall");
    await see("There are no tokens.");
    await wall.link("Assets").click();
    await wall.see("Your session has ended. Sign in");
  });

  test("lists the vault's names, and rotates its key", async () => {
    const { answer, see, audit, page } = await openTab(site, "ada", "#/vault");
    const keys = async () => [...new Set((await site.api("/api/v1/vault/secrets")).items.map(({ key }) => key))];
    await answer("Add a secret", { Name: "firewall", Value: "not to be seen" });
    await see("vault:firewall");
    const [before] = await keys();
    await answer("Rotate the key");
    await see("Everything is now encrypted");
    const [after, ...others] = await keys();
    expect([after === before, others]).toEqual([false, []]);
    await see(after, page.getByRole("table"));
    expect(await page.content()).not.toContain("not to be seen");
    await audit("vault");
    await answer("Delete firewall");
    await page.getByText("vault:firewall").waitFor({ state: "detached" });
  });

  test("filters the audit log, and exports all that matches", async () => {
    const { page, field, button, audit, downloaded, see, dialog } = await openTab(site, "ada", "#/audit");
    const rows = page.locator("tbody tr");
    await expect.poll(() => rows.count()).toBe(50);
    await audit("audit");
    await button("Show more").click();
    await expect.poll(() => rows.count()).toBeGreaterThan(50);

    await field("Action").fill("asset.pause");
    await field("To").fill(new Date().toISOString().slice(0, 10));
    const { events } = await site.api("/api/v1/audit-logs?action=asset.pause");
    expect(events).toHaveLength(7);
    await expect.poll(() => page.url()).toMatch(/through=/);
    await expect.poll(() => rows.count()).toBe(events.length);
    await button(/^Details/)
      .last()
      .click();
    await see("Change freeze", dialog);
    await audit("audit-event", { looks: 1 });
    await button("Close").click();
    const csv = await downloaded(button("Export CSV"));
    expect(
      csv.text
        .trim()
        .split("\r\n")
        .map((line) => line.split(",")[0]),
    ).toEqual(["id", ...events.map(({ id }) => id)]);
    expect(JSON.parse((await downloaded(button("Export JSON"))).text)).toEqual(events);
  });
}
