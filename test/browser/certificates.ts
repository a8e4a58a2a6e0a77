import { execFileSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parseConfig } from "../../lib/config/config.js";
import { MANUAL_ZONE } from "../lab/console.js";
import { openTab } from "./tab.js";

export function certificates(site) {
  function csrFor(name, form = "PEM") {
    const key = site.file(`${name}.key`, "");
    const args = "req -new -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes".split(" ");
    const rest = ["-keyout", key, "-subj", `/CN=${name}`, "-addext", `subjectAltName=DNS:${name}`, "-outform", form];
    return { csr: execFileSync("openssl", [...args, ...rest], { stdio: "pipe" }), key };
  }

  test("signs a CSR, and sends no private key that is given in its place", async () => {
    const name = "service.example.com";
    await site.lab.bind.delegate([name]);
    const { page, field, button, link, see, audit, downloaded } = await openTab(site, "dev", "#/certificates");
    const { csr, key } = csrFor(name, "DER");
    const posted = [];
    page.on("request", (request) => request.method() === "POST" && posted.push(request.url()));
    await link("Submit a CSR").click();
    await field("CSR").fill(readFileSync(key, "utf8"));
    await button("Submit").click();
    await see("holds a private key");
    await field("CSR").fill("");
    await field("Or a file").setInputFiles(
      site.file("key.der", execFileSync("openssl", ["pkey", "-in", key, "-outform", "DER"])),
    );
    await button("Submit").click();
    await expect.poll(() => field("Or a file").getAttribute("aria-invalid")).toBe("true");
    expect(posted).toEqual([]);
    await audit("submit-csr");

    await field("Or a file").setInputFiles(site.file("service.der", csr));
    await button("Submit").click();
    const { text } = await downloaded(button("Download the chain"));
    expect(new X509Certificate(text).checkHost(name)).toBe(name);
    expect(text.match(/BEGIN CERTIFICATE/g).length).toBeGreaterThan(1);
    await audit("order");
  });

  test("a manual challenge shows its record, counts down, and goes on once the record is there", async () => {
    const { page, field, button, link, see, audit, clipboard } = await openTab(site, "dev", "#/submit-csr");
    await field("CSR").fill(csrFor(`kiosk.${MANUAL_ZONE}`).csr.toString());
    await page.getByLabel("I will create the TXT records").check();
    await button("Submit").click();
    const copied = [];
    for (const part of ["name", "value"]) {
      await button(`Copy the record's ${part}`).click();
      copied.push(await clipboard());
    }
    const left = () => page.getByRole("timer").innerText();
    const first = await left();
    expect(first).toMatch(/^(29|30):\d\d$/);
    await audit("order-manual");
    await expect.poll(async () => (await left()) < first).toBe(true);
    await site.lab.bind.update(`add ${copied[0]} 1 TXT "${copied[1]}"`);
    await see("The chain is ready.");
    await link("Certificates", page.getByRole("navigation")).click();
    await expect
      .poll(() => page.locator("tbody .name").allInnerTexts())
      .toEqual([`kiosk.${MANUAL_ZONE}`, "service.example.com"]);
    await audit("certificates");
  });

  test("tests a zone, and shows what the CA's budget has left", async () => {
    const { button, see, audit, region } = await openTab(site, "pat", "#/dns");
    await button("Test acme.example.net").click();
    await see("A test value was written");
    await see(`${100 - site.lab.pebble.issued()} of 100`, region("Certificate authorities"));
    expect(await site.lab.bind.allTxt()).toEqual([]);
    await audit("dns");
  });

  test("detects a provider, puts its secret in the vault, and gives a block that the config takes", async () => {
    await site.lab.bind.update(`add ${MANUAL_ZONE} 1 NS ns1.digitalocean.com.`);
    const { page, field, button, see, audit, clipboard } = await openTab(site, "ada", "#/add-zone");
    await field("Domain").fill(`www.${MANUAL_ZONE}`);
    await button("Detect").click();
    await see("That is digitalocean.");
    await field("Zone").fill("Challenges.example.org");
    await page.locator("textarea.secret").fill("a token that must not be shown");
    await audit("add-zone");
    await field("Domain").fill("example.com");
    await button("Detect").click();
    await see("no known provider's");
    await button("Store the secrets and write the block").click();
    await button("Copy the config block").click();
    const block = JSON.parse(await clipboard());
    const { items } = await site.api("/api/v1/vault/secrets");
    expect(Object.values(block)).toEqual(["challenges.example.org", "digitalocean", `vault:${items[0].name}`]);
    expect(
      parseConfig({ ...site.config, dns: { zones: [block] } }, { directory: site.lab.dir }).settings.dns.zones,
    ).toHaveLength(1);
    await audit("add-zone-block");
  });

  test("draws a plugin's form from the API alone", async () => {
    const { field, button, clipboard, page } = await openTab(site, "pat", "#/add-zone");
    await field("Zone").fill("own.example.org");
    await page.getByRole("combobox", { name: "Provider" }).selectOption({ label: "nsupdate (plugin)" });
    for (const [name, value] of Object.entries({ key_file: "/etc/key", server: "127.0.0.1", port: "5353" }))
      await field(name).fill(value);
    await button("Write the block").click();
    await button("Copy the config block").click();
    expect(JSON.parse(await clipboard())).toEqual({
      name: "own.example.org",
      provider: "plugin",
      plugin: "own",
      settings: { key_file: "/etc/key", server: "127.0.0.1", port: 5353 },
    });
  });
}
