import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { expect, it } from "vitest";
import { layoutOf } from "../../../lib/platforms/linux/layout.js";
import { sshSettings } from "../../../lib/platforms/linux/settings.js";
import { assignments } from "../../../lib/platforms/shell-variables.js";

const asset = { system_name: "web1.example.com", common_name: "www.example.com" };

it.each([
  [{ cert_path: "certs/a.pem" }, "cert_path", /absolute/],
  [{ cert_path: "/a/{hostname}.pem" }, "cert_path", /unknown placeholder \{hostname\}/],
  [{ cert_path: "/a/{system_name.pem" }, "cert_path", /unknown placeholder/],
  [{ cert_path: "/a/" }, "cert_path", /must not end/],
  [{ cert_path: "/a/../b" }, "cert_path", /must not end/],
  [{ cert_path: "/a\nb" }, "cert_path", /control/],
  [{ cert_path: "/a/.certwheel/b" }, "cert_path", /its own files/],
  [{ key_path: "/a/key.pem" }, "key_path", /needs cert_path/],
  [{ cert_path: "/a", key_path: "/b", leaf_path: "/b" }, "leaf_path", /must differ/],
  [{ key_mode: "rw" }, "key_mode", /octal/],
  [{ owner: "-R root" }, "owner", /user:group/],
])("refuses %j", (settings, key, message) => {
  expect(sshSettings.safeParse(settings).error?.issues).toMatchObject([
    { path: [key], message: expect.stringMatching(message) },
  ]);
});

it("uses Ottr's layout when no path is set, and none of it otherwise", () => {
  expect(layoutOf(sshSettings.parse({}), asset)).toEqual({
    cert_path: "/opt/otter/certs/fullchain.cer",
    key_path: "/opt/otter/certs/www.example.com.key",
    leaf_path: "/opt/otter/certs/www.example.com.cer",
    ca_path: "/opt/otter/certs/ca.cer",
    pre_hooks: "/opt/otter/hooks/pre",
    post_hooks: "/opt/otter/hooks/post",
  });
  const own = layoutOf(sshSettings.parse({ cert_path: "/{system_name}/{common_name}" }), asset);
  expect(Object.values(own).filter(Boolean)).toEqual(["/web1.example.com/www.example.com"]);
});

it("refuses paths that placeholders make the same", () => {
  const settings = sshSettings.parse({ cert_path: "/{common_name}", leaf_path: "/www.example.com" });
  expect(() => layoutOf(settings, asset)).toThrow(/two of the profile's paths/);
});

it("gets any text through a real shell unchanged", () => {
  const special = fc.constantFrom(..."'\"\\$`!*?~#&|;<>(){}[] \t\n\r-=%", "$(echo x)", "'\\''");
  const text = fc.string({ unit: fc.oneof(special, fc.string({ unit: "binary", maxLength: 1 })) });
  const texts = fc.array(
    text.filter((value) => !value.includes("\0")),
    { minLength: 20, maxLength: 20 },
  );
  const property = fc.property(texts, (values) => {
    const inputs = Object.fromEntries(values.map((value, index) => [`v${index}`, value]));
    const input = `${assignments(inputs)}printf '%s\\0' ${values.map((_, index) => `"$v${index}"`).join(" ")}`;
    expect(execFileSync("sh", ["-s"], { input, encoding: "utf8" }).split("\0").slice(0, -1)).toEqual(values);
  });
  fc.assert(property, { seed: 22, numRuns: 50 });
  expect(() => assignments({ v: "a\0b" })).toThrow(/NUL/);
});
