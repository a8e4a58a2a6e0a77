import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import axe from "axe-core";
import { expect, onTestFinished } from "vitest";

const WIDE = { width: 1360, height: 860 };
const LOOKS = [
  { name: "light", colorScheme: "light", viewport: WIDE },
  // Only its colours differ from the first.
  { name: "dark", colorScheme: "dark", viewport: WIDE, rules: { runOnly: ["color-contrast", "link-in-text-block"] } },
  { name: "phone", colorScheme: "light", viewport: { width: 375, height: 740 } },
];
const { CERTWHEEL_SCREENSHOTS } = process.env;

/**
 * A tab of a new browser profile, signed in as `user` if one is given. The test fails if its page throws, breaks its
 * content security policy, opens an alert or asks another origin for anything.
 */
export async function openTab(site, user = undefined, fragment = "#/") {
  const context = await site.browser.newContext({
    viewport: WIDE,
    reducedMotion: "reduce",
    permissions: ["clipboard-read", "clipboard-write"],
  });
  context.setDefaultTimeout(30_000);
  const page = await context.newPage();
  const faults = [];
  const fault = (text) => page.url().startsWith(site.url) && faults.push(text);
  page.on("pageerror", (error) => fault(error.stack));
  page.on("console", (message) => /Content.Security.Policy|Trusted/i.test(message.text()) && fault(message.text()));
  page.on("dialog", (dialog) => fault(`a dialog: ${dialog.message()}`) && dialog.dismiss());
  page.on(
    "request",
    (request) => request.isNavigationRequest() || request.url().includes(site.url) || fault(request.url()),
  );
  onTestFinished(async ({ task }) => {
    if (task.result?.state === "fail") await screenshot(`failed ${task.name}`.replace(/\W+/g, "-").slice(0, 60));
    await context.close();
    expect(faults).toEqual([]);
  });

  const role =
    (kind) =>
    (name, within = page) =>
      within.getByRole(kind, { name, exact: typeof name === "string" });
  const [button, link, region] = [role("button"), role("link"), role("region")];
  const field = (label, within = page) => within.getByLabel(label, { exact: true });
  const dialog = page.getByRole("dialog");
  const see = (text, within = page) => within.getByText(text).first().waitFor();

  async function screenshot(name) {
    if (!CERTWHEEL_SCREENSHOTS) return;
    mkdirSync(CERTWHEEL_SCREENSHOTS, { recursive: true });
    await page.screenshot({ path: join(CERTWHEEL_SCREENSHOTS, `${name}.png`), fullPage: (await dialog.count()) === 0 });
  }

  async function violations(options = {}) {
    if (!(await page.evaluate("Boolean(window.axe)"))) await page.evaluate(axe.source);
    const found = await page.evaluate(
      (more) =>
        window.axe.run({ resultTypes: ["violations"], preload: false, ...more }).then((result) => result.violations),
      options,
    );
    return found.flatMap(({ id, nodes }) =>
      nodes.map(({ html, failureSummary }) => `${id}: ${html}\n${failureSummary}`),
    );
  }

  /** Has axe look at what is on show, in both themes and at a phone's width. Nothing may be cut off or scroll sideways. */
  async function audit(name, { loading = false, looks = LOOKS.length } = {}) {
    if (!loading) await expect.poll(() => page.locator(".loading").count()).toBe(0);
    for (const { name: look, colorScheme, viewport, rules } of LOOKS.slice(0, looks)) {
      await page.emulateMedia({ colorScheme });
      await page.setViewportSize(viewport);
      await screenshot(`${name}.${look}`);
      expect.soft(await violations(rules), `${name}, ${look}`).toEqual([]);
      expect.soft(await page.evaluate(TOO_WIDE), `${name}, ${look}: too wide`).toEqual([]);
    }
    await page.setViewportSize(WIDE);
  }

  async function downloaded(press) {
    const [download] = await Promise.all([page.waitForEvent("download"), press.click()]);
    return { name: download.suggestedFilename(), text: readFileSync(await download.path(), "utf8") };
  }

  /** Opens a button's dialog, fills it in, and presses its submit button. */
  async function answer(opener, values = {}) {
    await (typeof opener === "string" ? button(opener) : opener).click();
    for (const [label, value] of Object.entries(values)) await field(label, dialog).fill(value);
    await dialog.locator("[type=submit]").click();
  }

  if (user) {
    await page.goto(`${site.url}/console/icon.svg`);
    const token = user.startsWith("Bearer ") ? user : await site.tokenOf(user);
    await page.evaluate((value) => sessionStorage.setItem("certwheel.token /", value), token);
  }
  await page.goto(`${site.url}/${fragment}`);
  await page.locator("h1").waitFor();
  async function go(to) {
    await page.goto(`${site.url}/${to}`);
    await page.evaluate("new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)))");
  }
  const clipboard = () => page.evaluate("navigator.clipboard.readText()");
  return {
    page,
    context,
    button,
    link,
    region,
    field,
    dialog,
    see,
    audit,
    violations,
    downloaded,
    answer,
    go,
    clipboard,
  };
}

const TOO_WIDE = `[document.documentElement, ...document.querySelectorAll(".panel, dialog")]
  .filter((element) => element.scrollWidth > element.clientWidth + 1)
  .map((element) => element.tagName + " " + element.textContent.slice(0, 40))`;
