import * as fs from "node:fs";
import { join } from "node:path";
import ssh2 from "ssh2";
import { afterAll, describe, expect, it, onTestFinished } from "vitest";
import { runProgram, startDaemon } from "../../lab/daemon.js";
import { freePort } from "../../lab/ports.js";
import { program } from "../../lab/programs.js";
import { startSshd } from "../../lab/sshd.js";
import { inspect } from "../staging.js";
import { keyLogin, sshDriver } from "./connect.js";
import { scratchFolder } from "./host.js";

const dir = scratchFolder();
const keygen = async (...args: string[]) => runProgram(await program("ssh-keygen"), ["-q", ...args]);
const read = (path) => fs.readFileSync(path, "utf8");
const rsaHostKey = join(dir, "rsa_host_key");
await keygen("-t", "rsa", "-b", "2048", "-N", "", "-f", rsaHostKey);
const sshd = await startSshd({ dir, config: [`HostKey ${rsaHostKey}`] });
afterAll(() => sshd.stop());

const profile = { cert_path: join(dir, "combined.pem") };
const loggedIn = expect.arrayContaining([expect.objectContaining({ check: "login", status: "ok" })]);
const logIn = async ({ credential = keyLogin(sshd), pins = new Map(), settings = {}, address = sshd.address } = {}) =>
  inspect((await sshDriver(pins))(address, credential, { ...profile, ...settings }));

describe("host keys", () => {
  const knownHosts = (text: string) => {
    const known_hosts = join(fs.mkdtempSync(join(dir, "known-")), "known_hosts");
    fs.writeFileSync(known_hosts, text);
    return { known_hosts };
  };
  const name = `[127.0.0.1]:${sshd.port}`;

  it("are pinned on first use, and a changed one stops before any login", async () => {
    const pins = new Map();
    await logIn({ pins });
    const fingerprint = (await keygen("-l", "-f", sshd.knownHostsPath)).split(" ")[1];
    expect([...pins]).toEqual([[`ssh:127.0.0.1:${sshd.port}`, `ssh-ed25519 ${fingerprint}`]]);
    expect(await logIn({ pins })).toEqual(loggedIn);
    await sshd.restart({ newHostKey: true });
    const logged = sshd.log().length;
    await expect(logIn({ pins })).rejects.toMatchObject({
      message: expect.stringContaining("has changed"),
      fix: expect.stringContaining(`certwheel forget-host-key ${sshd.address}`),
    });
    expect(sshd.log().slice(logged)).not.toMatch(/publickey|authenticating user/);
  });

  it("come from a hashed known_hosts, of whichever type it lists, and are then not pinned", async () => {
    const settings = knownHosts(`${name} ${read(`${rsaHostKey}.pub`)}`);
    await keygen("-H", "-f", settings.known_hosts);
    expect(read(settings.known_hosts)).toMatch(/^\|1\|/);
    const pins = new Map();
    expect(await logIn({ settings, pins })).toEqual(loggedIn);
    expect(pins.size).toBe(0);
  });

  it("are refused if known_hosts lacks them, lists another or revokes them", async () => {
    const refusal = (text) => expect(logIn({ settings: knownHosts(text) })).rejects;
    await refusal(`other.example.com ${sshd.hostKey}`).toThrow(/has no host key for/);
    await refusal(`${name} ${read(sshd.authorizedKeysPath)}`).toThrow(/has changed/);
    await refusal(`${name} ${sshd.hostKey}\n@revoked * ${sshd.hostKey}`).toThrow(/is revoked/);
  });
});

describe("keys", () => {
  const { username } = sshd;

  it("may have a passphrase", async () => {
    const path = join(dir, "locked");
    await keygen("-t", "ecdsa", "-a", "1", "-N", "open sesame", "-f", path);
    const credential = { name: "web", username, privateKey: read(path), passphrase: "open sesame" };
    await expect(logIn({ credential })).rejects.toThrow(/refused the login of .* with credential "web"/);
    fs.appendFileSync(sshd.authorizedKeysPath, read(`${path}.pub`));
    expect(await logIn({ credential })).toEqual(loggedIn);
    for (const wrong of [{ passphrase: "wrong" }, { passphrase: undefined }, { privateKey: read(`${path}.pub`) }]) {
      await expect(logIn({ credential: { ...credential, ...wrong } })).rejects.toThrow(/cannot read the private key/);
    }
  });

  it("may be in an ssh-agent", async () => {
    const agent = join(dir, "agent.sock");
    const credential = { name: "web", username, agent };
    await expect(logIn({ credential })).rejects.toThrow(/the ssh-agent at/);
    const daemon = await startDaemon(await program("ssh-agent"), {
      args: ["-D", "-a", agent],
      logPath: join(dir, "agent.log"),
      ready: () => fs.existsSync(agent),
    });
    onTestFinished(() => daemon.stop());
    const add = await program("ssh-add");
    await runProgram({ ...add, env: { ...add.env, SSH_AUTH_SOCK: agent } }, [rsaHostKey, sshd.privateKeyPath]);
    expect(await logIn({ credential })).toEqual(loggedIn);
  });
});

it("names a host that is down", async () => {
  const address = `127.0.0.1:${await freePort()}`;
  await expect(logIn({ address })).rejects.toThrow(`SSH to ${address}: connect ECONNREFUSED`);
});

// OpenSSH checks passwords against the system's accounts, so these use ssh2's own server.
describe.each(["password", "keyboard-interactive"] as const)("a password sent by %s", (method) => {
  async function passwordServer(received: string[]) {
    const server = new ssh2.Server({ hostKeys: [read(rsaHostKey)] }, (client) => {
      client.on("error", () => {});
      client.on("authentication", (login) => {
        const refuse = () => login.reject([method, "keyboard-interactive"]);
        const judge = (password) => {
          received.push(password);
          return password === "right" ? login.accept() : refuse();
        };
        if (login.method === "password") judge(login.password);
        else if (login.method !== "keyboard-interactive") refuse();
        else login.prompt([{ prompt: "Password: ", echo: false }], ([answer]) => judge(answer));
      });
      client.on("session", (accept) =>
        accept().on("exec", (start) => {
          const channel = start();
          channel.resume().on("end", () => channel.end("certwheel:user deploy\ncertwheel:end\n"));
        }),
      );
    });
    await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
    onTestFinished(() => void server.close());
    return `127.0.0.1:${Object(server.address()).port}`;
  }
  const credential = (password) => ({ name: "web", username: "deploy", password });

  it("logs in, but not to a host whose key has changed", async () => {
    const received: string[] = [];
    const address = await passwordServer(received);
    const pins = new Map([[`ssh:${address}`, "ssh-rsa SHA256:another"]]);
    await expect(logIn({ address, credential: credential("right"), pins })).rejects.toThrow(/has changed/);
    expect(received).toEqual([]);
    expect(await logIn({ address, credential: credential("right") })).toEqual(loggedIn);
  });

  it("is tried once for a whole fleet if it is wrong", async () => {
    const received: string[] = [];
    const fleet = await Promise.all([1, 2, 3, 4].map(() => passwordServer(received)));
    const open = await sshDriver();
    const tryOne = (address) =>
      expect(inspect(open(address, credential("wrong"), profile))).rejects.toThrow(/rejected the password/);
    await Promise.all([...fleet, ...fleet].map(tryOne));
    await tryOne(fleet[0]);
    expect(received).toEqual(["wrong"]);
  });
});
