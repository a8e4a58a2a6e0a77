import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { startApi } from "../api/harness.js";
import { certwheel, scratchFolder } from "../lab/cli.js";

const dir = scratchFolder();
const config = { api: { sign_in: { password_cost: 8 } } };
writeFileSync(join(dir, "certwheel.config.json"), JSON.stringify(config));
const api = await startApi({ config, dir });
afterAll(() => api.close());

const run = (line, input = "") => certwheel(line.split(" "), { cwd: dir, input });
const signIn = async (username, password) =>
  (await api.request("POST", "/user/v1/authenticate", { body: { username, password } })).status;

test("users are added, changed and removed, with passwords as shells pipe them", async () => {
  const password = " p\u00e4ss word ";
  expect((await run("users add alice --role admin --password-stdin", `${password}\n`)).stdout).toBe(
    "Added alice as ADMIN.\n",
  );
  await run("users add bob --role DEVELOPER --password-stdin", `\ufeff${password}\r\n`);
  expect([await signIn("alice", password), await signIn("bob", password)]).toEqual([200, 200]);
  await run("users passwd bob --password-stdin", Buffer.from("\ufeffanother one\r\n", "utf16le"));
  expect(await signIn("bob", "another one")).toBe(200);
  await run("users set-role bob PRIVILEGED --names *.example.com");
  expect((await run("users list")).stdout).toMatch(/^bob +PRIVILEGED +\*\.example\.com/m);
  expect(await run("users remove alice")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("last administrator"),
  });
  const empty = await run("users add carol --role ADMIN --password-stdin", "\n");
  expect(empty).toMatchObject({ code: 2, stderr: expect.stringContaining("at least 8") });
  await run("users remove bob");
  expect(await signIn("bob", "another one")).toBe(401);
});

test("a token is printed alone, and works until it is removed", async () => {
  const { stdout } = await run("tokens add ci --role DEVELOPER --scopes read,status --days 1");
  const me = () => api.request("GET", "/api/v1/me", { as: { authorization: `Bearer ${stdout.trim()}` } });
  expect((await me()).body).toMatchObject({ name: "token:ci", scopes: ["read", "status"] });
  expect((await run("tokens list --json")).json()).toMatchObject([{ id: "ci", role: "DEVELOPER" }]);
  await run("tokens remove ci");
  expect((await me()).status).toBe(401);
});
