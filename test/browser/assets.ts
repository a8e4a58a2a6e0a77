import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { bystanders, MARKUP } from "./site.js";
import { openTab } from "./tab.js";

const namesOn = (page) => page.locator("tbody .name").allInnerTexts();

export function assets(site) {
  test("a new site says what is missing in each view", async () => {
    const { go, see, audit } = await openTab(site, "ada");
    const empty = {
      "": "Nothing needs a person today.",
      assets: "no assets yet",
      certificates: "No CSR",
      tokens: "no tokens",
      vault: "is empty",
      "audit?actor=nobody": "No event",
    };
    for (const [view, text] of Object.entries(empty)) {
      await go(`#/${view}`);
      await see(text);
      await audit(`empty-${view.split("?")[0] || "overview"}`, { looks: 1 });
    }
  });

  test("an import shows bad rows by line, and changes nothing until its preview is accepted", async () => {
    const { link, field, button, see, audit, page } = await openTab(site, "ada");
    await link("Import an inventory").click();
    const good = readFileSync(site.lab.inventoryPath, "utf8");
    await field("Inventory file").setInputFiles(site.file("bad.csv", good.replace("ec384", "dsa")));
    await see("This file cannot be imported.");
    expect(await page.locator("tbody tr").allInnerTexts()).toEqual([expect.stringMatching(/^\s*4\s+key_type/)]);
    await audit("import-refused");

    await field("Inventory file").setInputFiles(site.lab.inventoryPath);
    await see("10 to add, 0 to update");
    await audit("import-preview");
    expect(await site.api("/api/v1/search")).toEqual([]);
    await button("Import 10 assets").click();
    await expect
      .poll(async () => (await namesOn(page)).sort())
      .toEqual(site.lab.assets.map(({ system_name }) => system_name).sort());
  });

  test("search, filters, order and page are kept in the URL", async () => {
    await site.cli(["assets", "import", "-"], bystanders(240));
    const { page, field, button, see, audit } = await openTab(site, "pat", "#/assets");
    await see("250 assets");
    await audit("assets");
    await button("Name").click();
    await button("Name").click();
    await button("Next").click();
    await see("51 to 100 of 250");
    const descending = (await site.api("/api/v1/search"))
      .map(({ system_name }) => system_name)
      .sort()
      .reverse();
    await expect.poll(() => namesOn(page)).toEqual(descending.slice(50, 100));

    await field("Search").pressSequentially("FRA.example");
    await see("48 matching assets");
    await page.getByRole("combobox", { name: "Platform" }).selectOption("f5");
    const wanted = descending.filter((name) => /^lb\d+\.fra/.test(name));
    await expect.poll(() => namesOn(page)).toEqual(wanted);
    await page.reload();
    await expect.poll(() => namesOn(page)).toEqual(wanted);
    expect(await field("Search").inputValue()).toBe("FRA.example");
    await page.goBack();
    await see("48 matching assets");
    await button("Clear").click();
    await see("250 assets");
    expect(await field("Search").inputValue()).toBe("");
  });

  test("the form puts an error beside its field, saves only what was changed, and keeps text as text", async () => {
    const { page, field, button, link, see, audit, region, answer, clipboard } = await openTab(
      site,
      "pat",
      "#/add-asset",
    );
    await field("System name").fill("new.example.com");
    await field("Platform").fill("linux");
    await field("Profile").selectOption("web");
    await field("Address").fill("127.0.0.1:99999");
    await page.getByText("Group, routing").click();
    await field("Data center").fill(MARKUP);
    await button("Save").click();
    await see("Correct the marked field.");
    expect(
      await field("Address").evaluate((input) => [
        input === document.activeElement,
        input.ariaInvalid,
        input.nextSibling.textContent,
      ]),
    ).toEqual([true, "true", expect.stringMatching(/port/)]);
    await audit("add-asset");
    await field("Address").fill("127.0.0.1:1");
    await button("Save").click();
    await see(MARKUP);

    const delegation = region("Delegation");
    await see("Missing", delegation);
    await button("Copy _acme-challenge.new.example.com").click();
    expect(await clipboard()).toBe("_acme-challenge.new.example.com.");
    await audit("asset-new");
    await site.lab.bind.delegate(["new.example.com"]);
    await see("Delegated", delegation);

    await link("Edit").click();
    await field("Further names").fill("a.example.com, b.example.com");
    await audit("edit-asset");
    await site.api("/api/v1/assets", "PUT", { system_name: "new.example.com", group: "set meanwhile" });
    await button("Save").click();
    await see("new.example.com, a.example.com, b.example.com");
    expect(await site.api("/api/v1/assets/new.example.com")).toMatchObject({
      group: "set meanwhile",
      data_center: MARKUP,
    });
    await answer("Remove");
    await see("250 assets");
  });

  test("pauses several at once, and names the one that it could not", async () => {
    const { page, field, button, see, answer, dialog, audit } = await openTab(
      site,
      "pat",
      "#/assets?q=syd&host_platform=f5",
    );
    await see("6 matching assets");
    const [gone, ...rest] = await namesOn(page);
    await field("Select all on this page").check();
    await site.api(`/api/v1/assets/delete/${gone}`, "DELETE");
    await answer("Pause", {
      Reason: "Change freeze",
      "Until (UTC)": new Date(Date.now() + 86_400_000).toISOString().slice(0, 16),
    });
    await see(`${gone} is not in the inventory`, dialog);
    await audit("assets-pause");
    await button("Cancel").click();
    await see("1 selected");
    const paused = await site.api("/api/v1/fleet?state=paused");
    expect(paused.items.map(({ system_name }) => system_name).sort()).toEqual(rest.sort());
  });
}
