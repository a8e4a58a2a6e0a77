import { expect, test } from "vitest";
import { PASSWORD } from "./site.js";
import { openTab } from "./tab.js";

const WEB = "web2.example.com";

/** Holds the page's requests to `url` until what it returns is called. */
async function holdUp(page, url) {
  let letGo;
  const gate = new Promise((resolve) => (letGo = resolve));
  await page.route(url, (route) => gate.then(() => route.continue()));
  return letGo;
}

export function slowLink(site) {
  test("a form that is on its way cannot be cancelled, and its refusal is never lost", async () => {
    const { page, answer, button, dialog, see, go } = await openTab(site, "pat", `#/assets/${WEB}`);
    const letGo = await holdUp(page, "**/pause");
    await answer("Pause", { Reason: "Too late", "Until (UTC)": "2020-01-01T00:00" });
    await button("Cancel").click({ force: true });
    for (const key of ["Escape", "Escape"]) await page.keyboard.press(key);
    expect(await dialog.count()).toBe(1);
    await go("#/dns");
    letGo();
    await see("has passed already");
  });

  test("a save that ends late leaves the user where they have gone", async () => {
    const { page, field, button, see, go } = await openTab(site, "pat", `#/assets/${WEB}/edit`);
    const letGo = await holdUp(page, "**/api/v1/assets");
    await page.getByText("Group, routing").click();
    await field("Data center").fill("W".repeat(255));
    await button("Save").click();
    await go("#/dns");
    letGo();
    await see(`Saved ${WEB}.`);
    expect(page.url()).toBe(`${site.url}/#/dns`);
  });

  test("long text widens no page, a hold that cannot be read is not shown as none, and the focus is never lost", async () => {
    const { page, see, audit, button, answer, go } = await openTab(site, "pat", "#/assets?q=web");
    await see("2 matching assets");
    await audit("assets-long");
    await page.route("**/hold", (route) => route.abort());
    await go(`#/assets/${WEB}`);
    await see("Whether it is held could not be read.");
    await button("Release").waitFor();
    await audit("asset-long");
    await answer("Pause", { Reason: "A moment" });
    await button("Resume").click();
    await button("Pause").waitFor();
    await expect.poll(() => page.evaluate("document.activeElement.tagName")).toBe("H1");
  });

  test("an old list undoes nothing that was done elsewhere", async () => {
    await site.api("/admin/v1/users", "POST", { username: "bob", password: PASSWORD, role: "ADMIN" });
    const { answer, button, dialog, see, go } = await openTab(site, "ada", "#/users");
    await button("Edit bob").waitFor();
    const demoted = { role: "DEVELOPER", names: ["*.lab.example.com"] };
    await site.api("/admin/v1/users/bob", "PATCH", demoted);
    await answer("Edit bob", { "New password": `new ${PASSWORD}` });
    await dialog.waitFor({ state: "detached" });
    expect((await site.api("/admin/v1/users")).find(({ username }) => username === "bob")).toMatchObject(demoted);

    await go("#/vault");
    await button("Add a secret").waitFor();
    await site.api("/api/v1/vault/secrets/taken", "PUT", { value: "first" });
    await answer("Add a secret", { Name: "taken", Value: "second" });
    await see("is taken");
  });

  test("a check and a doctor's visit to several tell their findings on the asset's page", async () => {
    const [{ system_name: unreachable }] = (await site.api("/api/v1/fleet?q=app0.")).items;
    await site.api("/api/v1/assets", "PUT", { system_name: unreachable, verify_address: "127.0.0.1:1" });
    await site.api("/api/v1/doctor", "POST", { assets: [WEB, unreachable] });
    const { button, see, region } = await openTab(site, "pat", `#/assets/${unreachable}`);
    await see(unreachable, region("Doctor").getByRole("table"));
    expect(await region("Doctor").textContent()).not.toContain(WEB);
    await button("Check").click();
    await see("127.0.0.1:1", region("Check: progress").getByRole("table"));
  });
}
