import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { onSystem, program } from "../lab/programs.js";

/** The guard of the other tests is Node's, so the browser gets its own: it can look up no name, and has no proxy. */
const LOOPBACK_ONLY = [
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  "--no-proxy-server",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

/** CHROMIUM, else the one on PATH, else the distribution's, unpacked beside the lab's servers. */
export async function startChromium(dir) {
  const { CHROMIUM } = process.env;
  const installed = CHROMIUM ? { path: CHROMIUM, env: {} } : (onSystem("chromium") ?? onSystem("google-chrome"));
  const { path, env, root } = installed ?? (await program("../lib/chromium/chromium"));
  const unpacked = root && {
    FONTCONFIG_FILE: fontsOf(root, dir),
    // PulseAudio keeps a library of its own one folder down.
    LD_LIBRARY_PATH: env.LD_LIBRARY_PATH?.replace(/[^:]+/g, "$&:$&/pulseaudio"),
  };
  const args = [...LOOPBACK_ONLY, "--disable-gpu"];
  return chromium.launch({ executablePath: path, args, env: { ...process.env, ...env, ...unpacked } });
}

function fontsOf(root, dir) {
  const alias = (name, family) =>
    `<alias binding="same"><family>${name}</family><prefer><family>${family}</family></prefer></alias>`;
  const aliases = [
    ...["system-ui", "sans-serif", "sans"].map((name) => alias(name, "Inter")),
    alias("monospace", "DejaVu Sans Mono"),
  ];
  const path = join(dir, "fonts.conf");
  writeFileSync(
    path,
    `<fontconfig><dir>${root}/usr/share/fonts</dir><cachedir>${dir}/fonts</cachedir>${aliases.join("")}</fontconfig>`,
  );
  return path;
}
