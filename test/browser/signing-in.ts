import { expect, test } from "vitest";
import { PASSWORD } from "./site.js";
import { openTab } from "./tab.js";

export async function signInAtProvider({ page, button }, login) {
  await button("Single sign-on").click();
  await page.locator("[name=login]").fill(login);
  await page.locator("[name=password]").fill("any");
  await button("Sign-in").click();
  await button("Continue").click();
}

export function signingIn(site) {
  test("takes a password from the keyboard, and goes to the address that was asked for", async () => {
    const { page, context, see, audit, button } = await openTab(site, undefined, "#/vault");
    await audit("sign-in");
    for (const text of ["ada", "wrong password"]) {
      await page.keyboard.press("Tab");
      await page.keyboard.type(text);
    }
    await page.keyboard.press("Enter");
    await see(/password/i, page.getByRole("alert"));
    await page.keyboard.press("ControlOrMeta+a");
    await page.keyboard.type(`${PASSWORD}\n`);
    await see("The vault is empty.");
    expect(await context.cookies()).toEqual([]);

    const second = await context.newPage();
    await second.goto(`${site.url}/#/users`);
    await see("pat", second);
    const authorization = await page.evaluate("sessionStorage.getItem('certwheel.token /')");
    await button("Sign out").click();
    await see("Sign in to certwheel", second);
    await expect
      .poll(async () => (await fetch(`${site.url}/api/v1/me`, { headers: { authorization } })).status)
      .toBe(401);
  });

  test("goes through the OpenID provider and back, and says why one is refused", async () => {
    const tab = await openTab(site, undefined, "#/certificates");
    await signInAtProvider(tab, "olga");
    await tab.see("No CSR has been submitted yet.");
    await tab.see("oidc:olga");
    expect(tab.page.url()).toBe(`${site.url}/#/certificates`);

    const refused = await openTab(site);
    await signInAtProvider(refused, "nobody");
    await refused.see(/group/, refused.page.getByRole("alert"));
  });

  test("keeps a half-filled form through the end of a session", async () => {
    await site.api("/admin/v1/users", "POST", { username: "kim", password: PASSWORD, role: "PRIVILEGED" });
    const { field, button, dialog, see, audit } = await openTab(site, "kim", "#/add-asset");
    await field("System name").fill("half.example.com");
    await field("Platform").fill("linux");
    await site.api("/admin/v1/users/kim", "PATCH", { password: `new ${PASSWORD}` });
    await button("Save").click();
    await see("Your session has ended. Sign in to carry on", dialog);
    await audit("session-ended", { looks: 1 });
    await field("User name").fill("kim");
    await field("Password", dialog).fill(`new ${PASSWORD}`);
    await button("Sign in").click();
    await dialog.waitFor({ state: "detached" });
    expect(await field("System name").inputValue()).toBe("half.example.com");
  });

  test("runs no inline script and turns no string into markup", async () => {
    const { page } = await openTab(site);
    page.removeAllListeners("console");
    const policy = (await fetch(site.url)).headers.get("content-security-policy");
    expect(policy).toMatch(/^default-src 'none'; script-src 'self';/);
    expect(policy).not.toMatch(/unsafe|\*|https?:/);
    await expect(page.evaluate("document.body.innerHTML = '<b>markup</b>'")).rejects.toThrow(/TrustedHTML/);
  });

  test("axe does find a fault where there is one", async () => {
    const { page, violations } = await openTab(site);
    await page.evaluate("document.querySelector('img').removeAttribute('alt')");
    expect(await violations()).toEqual([expect.stringMatching(/^image-alt/)]);
  });

  test("the browser reaches nothing but 127.0.0.1", async () => {
    const { page } = await openTab(site);
    // The server does listen there, so only the guard can refuse it.
    await expect(page.goto(site.url.replace("127.0.0.1", "localhost"))).rejects.toThrow(/NAME_NOT_RESOLVED/);
  });
}
