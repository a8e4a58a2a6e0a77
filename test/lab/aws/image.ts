import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, mkdirSync, readdirSync, readFileSync, statSync } from "node:fs";
import { basename, join, posix } from "node:path";

const NOBODY = { uid: 65534, gid: 65534 };

/** Only root can be someone else, and only if that user can run this Node. */
export const unprivileged =
  process.getuid?.() === 0 && spawnSync(process.execPath, ["-v"], { ...NOBODY, cwd: "/" }).status === 0 ? NOBODY : {};

export function setModes(root: string, folders: number, files: number) {
  for (const path of [root, ...readdirSync(root, { recursive: true }).map((name) => join(root, name))]) {
    chmodSync(path, statSync(path).isDirectory() ? folders : files);
  }
}

/** Follows a Dockerfile without Docker: `root` gets what it copies and nothing else, and is made read-only. */
export function buildImage({ context, dockerfile }, root: string) {
  const image = { root, workdir: "/", env: {}, user: "root", entrypoint: [], command: [] };
  const inRoot = (path: string) => join(root, posix.resolve(image.workdir, path));
  const instructions = {
    FROM(rest) {
      if (!/node/.test(rest)) throw new Error(`the lab runs only images of Node, not ${rest}`);
    },
    LABEL() {},
    WORKDIR(rest) {
      image.workdir = posix.resolve(image.workdir, rest);
      mkdirSync(inRoot("."), { recursive: true });
    },
    ENV(rest) {
      for (const [, name, quoted, bare] of rest.matchAll(/(\w+)=(?:"([^"]*)"|(\S*))/g))
        image.env[name] = quoted ?? bare;
    },
    COPY(rest) {
      const sources = rest.split(/\s+/).filter((word) => !/^--(chown|chmod|link)/.test(word));
      const target = sources.pop();
      for (const source of sources.map((name) => join(context, name))) {
        const intoFolder = /(^\.|\/)$/.test(target) && statSync(source).isFile();
        cpSync(source, inRoot(intoFolder ? posix.join(target, basename(source)) : target), { recursive: true });
      }
    },
    USER: (rest) => Object.assign(image, { user: rest }),
    ENTRYPOINT: (rest) => Object.assign(image, { entrypoint: JSON.parse(rest) }),
    CMD: (rest) => Object.assign(image, { command: JSON.parse(rest) }),
  };
  mkdirSync(root, { recursive: true });
  const text = readFileSync(dockerfile, "utf8").replace(/^\s*#.*$/gm, "");
  for (const [, name, rest] of text.replaceAll("\\\n", " ").matchAll(/^[ \t]*(\w+)[ \t]+(.*)$/gm)) {
    if (!instructions[name]) throw new Error(`the lab cannot follow ${name} in a Dockerfile`);
    instructions[name](rest.trim());
  }
  setModes(root, 0o555, 0o444);

  const [program, ...args] = [...image.entrypoint, ...image.command];
  if (basename(program ?? "") !== "node") throw new Error(`the lab starts only node, not ${program}`);
  return { ...image, cwd: inRoot("."), args: args.map((word) => (word.startsWith("/") ? inRoot(word) : word)) };
}
