// A platform: a service on certwheel's own machine, which reads <folder>/current/key.pem and fullchain.pem.
// `current` must be a link to a folder that holds the present pair.
import { execFile } from "node:child_process";
import { createPrivateKey } from "node:crypto";
import {
  access,
  constants,
  mkdir,
  readdir,
  readFile,
  readlink,
  rename,
  rm,
  symlink,
  writeFile,
} from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";

const run = promisify(execFile);

/** @type {import("certwheel").Plugin} */
export default ({ z, definePlatform, StagedKeyLost }) =>
  definePlatform({
    name: "local",
    canRollBack: true,
    usesCredential: false,
    settings: z.strictObject({
      folder: z.string().describe("Holds the link `current`, and a folder for each pair"),
      reload: z.string().describe("Shell command that makes the service load the pair"),
    }),
    load: async () => ({ open: ({ settings }) => device(settings, StagedKeyLost), close: async () => {} }),
  });

function device({ folder, reload }, StagedKeyLost) {
  const pair = ({ id }) => `certwheel-${id}`;
  const at = (...parts) => join(folder, ...parts);
  const live = () => readlink(at("current"));
  const readKey = (staging) =>
    readFile(at(pair(staging), "key.pem"))
      .then(createPrivateKey)
      .catch(() => undefined);
  const remove = (name) => rm(at(name), { recursive: true, force: true });
  async function switchTo(name) {
    await remove("next");
    await symlink(name, at("next"));
    await rename(at("next"), at("current"));
  }

  return {
    async inspect() {
      await access(folder, constants.W_OK);
      return [{ check: "folder", status: "ok", message: `${at("current")} leads to ${await live()}.` }];
    },
    async createRequest(staging) {
      const { names, commonName, keyType } = staging.subject;
      const key = at(pair(staging), "key.pem");
      await mkdir(at(pair(staging)), { recursive: true, mode: 0o700 });
      const size = keyType.replace(/\D+/, "");
      const kind = keyType.startsWith("rsa")
        ? ["RSA", "-pkeyopt", `rsa_keygen_bits:${size}`]
        : ["EC", "-pkeyopt", `ec_paramgen_curve:P-${size}`];
      if (!(await readKey(staging))) await run("openssl", ["genpkey", "-algorithm", ...kind, "-out", key]);
      const subject = [
        "-subj",
        commonName ? `/CN=${commonName}` : "/",
        "-addext",
        `subjectAltName=${names.map((name) => `DNS:${name}`)}`,
      ];
      return (await run("openssl", ["req", "-new", "-key", key, ...subject])).stdout;
    },
    async install(staging, chain) {
      const key = await readKey(staging);
      if (!key || !chain.leaf.checkPrivateKey(key)) throw new StagedKeyLost("No staged key matches the certificate.");
      if ((await live()) === pair(staging)) return;
      await writeFile(at(pair(staging), "fullchain.pem"), chain.pem);
      await staging.remember({ previous: await live() });
    },
    async activate(staging) {
      await switchTo(pair(staging));
      await run("sh", ["-c", reload], { timeout: 60_000 });
    },
    async rollBack({ notes, warn }) {
      if (!notes.previous) return;
      await switchTo(notes.previous);
      await run("sh", ["-c", reload], { timeout: 60_000 }).catch((error) => warn(error.message));
    },
    async cleanUp(staging) {
      const kept = [pair(staging), staging.notes.previous];
      for (const name of await readdir(folder))
        if (name.startsWith("certwheel-") && !kept.includes(name)) await remove(name);
    },
    async discard(staging) {
      if ((await live()) !== pair(staging)) await remove(pair(staging));
    },
    close: async () => {},
  };
}
