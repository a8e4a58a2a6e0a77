import { execFile } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { program } from "../../lab/programs.js";
import { NAME, panosBench } from "./bench.js";

const run = promisify(execFile);
const bench = panosBench();

it("serves a certificate that acme.sh's own panos hook deploys", { timeout: 300_000 }, async () => {
  const { path } = await program("../share/acme.sh/acme.sh");
  // The hook does not encode the password.
  const fw = await bench.start({ bindings: ["gp"], password: "plain" });
  const [home, bin] = [join(bench.dir, "acme"), join(bench.dir, "bin")];
  const folder = join(home, `${NAME}_ecc`);
  for (const each of [folder, bin]) mkdirSync(each, { recursive: true });
  const key = [
    "-newkey",
    "ec",
    "-pkeyopt",
    "ec_paramgen_curve:P-256",
    "-nodes",
    "-keyout",
    join(folder, `${NAME}.key`),
  ];
  const csr = await run("openssl", [
    "req",
    "-new",
    ...key,
    "-subj",
    `/CN=${NAME}`,
    "-addext",
    `subjectAltName=DNS:${NAME}`,
  ]);
  const chain = await bench.ca.sign(csr.stdout);
  writeFileSync(join(folder, "fullchain.cer"), chain);

  // acme.sh reaches the network through curl alone, and this one connects to the simulator whatever the URL.
  const curl = (await run("sh", ["-c", "command -v curl"])).stdout.trim();
  const urls = join(bench.dir, "urls");
  const script = `for word; do case $word in http://*|https://*) echo "$word" >>'${urls}';; esac; done
exec '${curl}' -q --noproxy '*' --connect-to ::${fw.address} "$@"`;
  writeFileSync(join(bin, "curl"), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  const env = {
    PATH: `${bin}:${process.env.PATH}`,
    HOME: home,
    ACME_PACKAGED: "1",
    PANOS_HOST: fw.address,
    PANOS_USER: fw.credential.username,
    PANOS_PASS: fw.credential.password,
    PANOS_CERTNAME: "original",
  };
  await run(path, ["--home", home, "--deploy", "--deploy-hook", "panos", "--domain", NAME, "--ecc", "--insecure"], {
    env,
  });

  const { fingerprint256: fingerprint } = new X509Certificate(chain);
  await expect.poll(() => bench.served(fw, "gp")).toMatchObject({ fingerprint, authorized: true });
  const origins = readFileSync(urls, "utf8")
    .trim()
    .split("\n")
    .map((url) => new URL(url).host);
  expect(origins).toEqual(Array(4).fill(fw.address));
});
