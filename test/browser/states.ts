import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { openTab } from "./tab.js";

/** From the console's own table, so that a new view cannot be left out. */
const PATHS = [...readFileSync("lib/console/views/index.ts", "utf8").matchAll(/\bpath: "(\/[^"]*)"/g)].map(
  ([, path]) => path,
);
const DATA = /\/(api|admin)\/v1\/(?!me$)/;

export function states(site) {
  test("shows that it is loading, and then an error that can be tried again", async () => {
    const { page, go, see, audit, button } = await openTab(site, "ada", "#/nowhere");
    await see("There is no view at this address.");
    const [[job], [order]] = await Promise.all([site.api("/api/v1/jobs"), site.api("/api/v1/orders")]);
    const ids = { assets: "web1.example.com", jobs: job.id, certificates: order.id };
    let outage;
    await page.route(DATA, async (route) => {
      if (!outage) return route.continue();
      await outage;
      await route.fulfill({ status: 502, body: "<h1>Bad Gateway</h1>" }).catch(() => {});
    });
    expect(PATHS).toContain("/vault");
    // The import reads nothing until it has a file.
    for (const path of PATHS.filter((each) => each !== "/import")) {
      const name = path.replace(/\W+/g, "-");
      let fail;
      outage = new Promise((resolve) => (fail = resolve));
      await go(`#${path.replace("*", ids[path.split("/")[1]])}`);
      await page.locator(".loading").first().waitFor();
      await audit(`loading${name}`, { loading: true, looks: 1 });
      fail();
      await see("The server answered 502.");
      await audit(`error${name}`, { looks: 1 });
      outage = undefined;
      for (let left = await button("Try again").count(); left > 0; left--) {
        await button("Try again").first().click();
        await expect.poll(() => button("Try again").count()).toBeLessThan(left);
      }
    }
  });

  test("a wall display says so when what it shows is out of date, and recovers by itself", async () => {
    const { page, see, audit } = await openTab(site, "dev", "#/nowhere");
    await page.clock.install();
    await page.goto(`${site.url}/#/`);
    await see("Nothing needs a person today.");
    await page.route(DATA, (route) => route.abort());
    await page.clock.fastForward(31_000);
    await see("Out of date");
    await expect.poll(() => page.getByText("Nothing needs a person today.").count()).toBe(0);
    await audit("overview-stale", { looks: 1 });
    await page.unroute(DATA);
    await page.clock.fastForward(31_000);
    await see("Nothing needs a person today.");
    await expect.poll(() => page.getByRole("alert").count()).toBe(0);
  });

  test("keeps the theme that was chosen, and has its menu on a phone", async () => {
    const { page, button, link, see } = await openTab(site, "dev");
    const ground = () => page.evaluate("getComputedStyle(document.body).backgroundColor");
    const light = await ground();
    await page.getByLabel("Theme").selectOption("dark");
    await page.reload();
    await see("Recent runs");
    expect(await ground()).not.toBe(light);
    await page.setViewportSize({ width: 375, height: 740 });
    await button("Menu").click();
    await link("API tokens").click();
    await see("Your own.");
    await link("Overview").waitFor({ state: "hidden" });
  });

  test("works below a prefix, as behind a gateway's stage", async () => {
    const { page, field, button, see } = await openTab(site);
    const outside = [];
    await page.route("**", async (route) => {
      const url = route.request().url();
      if (!url.includes("/live/")) outside.push(url);
      await route.fulfill({ response: await route.fetch({ url: url.replace("/live/", "/") }) }).catch(() => {});
    });
    await page.goto(`${site.url}/live/#/audit`);
    await button("Use an API token").click();
    await field("API token").fill(await site.tokenOf("ada"));
    await button("Sign in").click();
    await button("Show more").click();
    await expect.poll(() => page.locator("tbody tr").count()).toBeGreaterThan(50);
    await page.goto(`${site.url}/live/#/assets/web1.example.com`);
    await see("by a handshake");
    expect(outside).toEqual([]);
    await page.unrouteAll({ behavior: "ignoreErrors" });
  });
}
