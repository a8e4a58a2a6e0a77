import { expect, test } from "vitest";
import { signInAtProvider } from "./signing-in.js";
import { openTab } from "./tab.js";

const EVERYONE = ["Overview", "Assets", "Certificates", "DNS and CAs"];
const CHANGES = ["Rotate", "Check", "Pause", "Hold", "Revoke", "Edit", "Remove"];

const OFFERS = {
  dev: {
    menu: [...EVERYONE, "API tokens"],
    list: ["Export all"],
    asset: [],
    tests: 0,
    barred: ["import", "add-asset", "users", "audit", "vault"],
  },
  pat: {
    menu: [...EVERYONE, "API tokens"],
    list: ["Export all", "Import", "Add an asset"],
    asset: CHANGES,
    tests: 2,
    barred: ["users", "audit", "vault"],
  },
  ada: {
    menu: [...EVERYONE, "Audit log", "Users", "API tokens", "Vault"],
    list: ["Export all", "Import", "Add an asset"],
    asset: CHANGES,
    tests: 2,
    barred: [],
  },
};

const actionsOn = (page) => page.locator(".page-head :is(button, .button)").allInnerTexts();

function refusalsOn(page) {
  const refused = [];
  page.on("response", (reply) => reply.status() >= 400 && refused.push(`${reply.status()} ${reply.url()}`));
  return refused;
}

export function roles(site) {
  test.for(Object.entries(OFFERS))("%s is offered what the role may do, and no more", async ([user, offers]) => {
    const { page, go, see, button, audit } = await openTab(site, user);
    const refused = refusalsOn(page);
    await see("Recent runs");
    expect(await page.getByRole("navigation").getByRole("link").allInnerTexts()).toEqual(offers.menu);
    await go("#/assets");
    await see("249 assets");
    expect(await actionsOn(page)).toEqual(offers.list);
    expect(await page.getByRole("checkbox").count()).toBe(offers.asset.length > 0 ? 51 : 0);
    await go("#/assets/web1.example.com");
    await see("checks passed");
    expect(await actionsOn(page)).toEqual(offers.asset);
    expect(await button("Run doctor").count()).toBe(Math.sign(offers.asset.length));
    await go("#/dns");
    await see("rfc2136");
    expect(await button(/^Test/).count()).toBe(offers.tests);
    for (const view of offers.barred) {
      await go(`#/${view}`);
      expect(await page.locator("h1").innerText()).toBe("Not allowed");
    }
    if (user === "dev") await audit("not-allowed", { looks: 1 });
    expect(refused).toEqual([]);
  });

  test("a caller who is limited to names sees only those", async () => {
    const tab = await openTab(site);
    const { page, go, see, region } = tab;
    const refused = refusalsOn(page);
    await signInAtProvider(tab, "olga");
    await see("2 assets, as of");
    expect(await region("Recent runs").count()).toBe(0);
    await go("#/assets?sort=system_name");
    await expect
      .poll(() => page.locator("tbody .name").allInnerTexts())
      .toEqual(["web1.example.com", "web2.example.com"]);
    await go("#/dns");
    await see("lets_encrypt");
    expect(await region("Zones").count()).toBe(0);
    await go("#/tokens");
    await see("There are no tokens.");
    expect(await actionsOn(page)).toEqual([]);
    expect(refused.filter((line) => line.includes(site.url))).toEqual([]);
    await go("#/assets/shop.example.com");
    await see("outside the names of oidc:olga");
    expect(await actionsOn(page)).toEqual([]);
  });
}
