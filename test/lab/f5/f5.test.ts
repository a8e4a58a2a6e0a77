import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect } from "node:tls";
import { afterAll, beforeAll, expect, it } from "vitest";
import { startF5 } from "./f5.js";

const dir = mkdtempSync(join(tmpdir(), "f5-lab-"));
let unit;
beforeAll(async () => {
  unit = await startF5({ dir, bindings: [{ name: "www", keys: ["rsa", "ec"] }] });
});
afterAll(async () => {
  await unit.stop();
  rmSync(dir, { recursive: true });
});

it("serves the entry whose key type the client takes", async () => {
  const port = Number(unit.asset("www", { binding: "www" }).verify_address.split(":")[1]);
  for (const [type, sigalgs] of [
    ["rsa", "RSA-PSS+SHA256"],
    ["ec", "ECDSA+SHA256"],
  ]) {
    const socket = connect({ host: "127.0.0.1", port, sigalgs, rejectUnauthorized: false });
    await once(socket, "secureConnect");
    expect(socket.getPeerX509Certificate().publicKey.asymmetricKeyType).toBe(type);
    socket.destroy();
  }
});

it("refuses a mismatched pair, two entries of one type, and deleting what is in use", () => {
  const [rsa, ec] = unit.config.entries("/Common/www");
  const bind =
    (...certKeyChain) =>
    () =>
      unit.config.patchProfile("/Common/www", { certKeyChain });
  expect(bind({ ...rsa, key: ec.key })).toThrow(/01070317:3/);
  expect(bind(rsa, { ...rsa, name: "again" })).toThrow(/more than one/);
  expect(() => unit.config.remove("key", rsa.key)).toThrow(/in use/);
});

it("moves a script's paths into the scratch root", async () => {
  // It writes only once it has seen a file that exists nowhere but there.
  const script = "[ -e /etc/httpd/conf/ssl.key/server.key ] && cd /config/httpd && echo moved >seen && pwd";
  expect(await unit.shell.run(`echo ${Buffer.from(script).toString("base64")} | base64 -d | bash`)).toBe(
    "/config/httpd\n",
  );
  expect(readFileSync(unit.shell.onBox("/config/httpd/seen"), "utf8")).toBe("moved\n");
});

it("keeps a script from files outside that root, and has nothing that signals", async () => {
  const file = join(dir, "outside");
  writeFileSync(file, "");
  for (const script of [
    `rm ${file}`,
    `f=${file}; rm $f`,
    `echo x >${file}`,
    `f=${file}; echo x >"$f"`,
    `rm ../..${file}`,
  ]) {
    expect(await unit.shell.run(script)).toContain("outside the scratch root");
  }
  expect(existsSync(file) && readFileSync(file, "utf8")).toBe("");
  expect(await unit.shell.run("type -t kill pkill killall")).toBe("function\n");
});
