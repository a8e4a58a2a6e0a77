import { extname } from "node:path";
import { type Command, Option } from "commander";
import type { ExportOptions } from "../../rotation/export.js";
import { fixOf, InputError, messageOf } from "../../runtime/errors.js";
import { holdsPrivateKey, readUserFile, replaceFile } from "../../runtime/files.js";
import type { Secrets } from "../../runtime/services.js";
import { examples, type Session } from "../session.js";

type Format = NonNullable<ExportOptions["format"]>;

const FORMATS: readonly Format[] = ["pem", "der", "pkcs7", "pkcs7-der", "pkcs12"];
const BY_ENDING: Readonly<Record<string, Format>> = {
  ".der": "der",
  ".p7b": "pkcs7",
  ".p12": "pkcs12",
  ".pfx": "pkcs12",
};

interface Flags {
  readonly format?: Format;
  readonly leaf?: boolean;
  readonly chain?: boolean;
  readonly out?: string;
  readonly passwordFrom?: string;
  readonly passwordStdin?: boolean;
}

export function addExportCommand(program: Command, session: Session): void {
  const command = program
    .command("export")
    .description("write an asset's certificate or chain as PEM, DER, PKCS#7 or a PKCS#12 trust store")
    .argument("<name>", "its system name")
    .addOption(new Option("--format <format>", "default: by the file's ending, else pem").choices(FORMATS))
    .addOption(new Option("--leaf", "the certificate alone; the default for der").conflicts("chain"))
    .option("--chain", "with its issuers; the default otherwise")
    .option("--out <file>", "where to write it (default: standard output)")
    .option("--password-from <secret>", "for pkcs12: a reference such as env:NAME or file:PATH")
    .addOption(new Option("--password-stdin", "for pkcs12: read it from standard input").conflicts("passwordFrom"))
    .action((name: string, flags: Flags) =>
      session.withEngine(async (engine, { services }) => {
        const out = flags.out === "-" ? undefined : flags.out;
        const format = flags.format ?? BY_ENDING[extname(out ?? "").toLowerCase()] ?? "pem";
        if (out !== undefined) await refuseToLoseKey(out);
        else if (process.stdout.isTTY && format !== "pem" && format !== "pkcs7") {
          throw new InputError(`${format} is binary, and this is a terminal.`, { fix: "Add --out FILE, or a pipe." });
        }
        const password = await passwordOf(flags, services.secrets);
        const bytes = await engine.exportCertificate(name, {
          format,
          chain: flags.leaf ? false : flags.chain,
          password,
        });
        if (out === undefined) process.stdout.write(bytes);
        else await replaceFile(out, bytes);
      }),
    );
  examples(
    command,
    "export web1.example.com --leaf",
    "export web1.example.com --out trust.p12 --password-from env:STOREPASS",
  );
}

async function passwordOf({ passwordFrom, passwordStdin }: Flags, secrets: Secrets): Promise<string | undefined> {
  const [{ decodeText }, { secretRef }] = await Promise.all([
    import("../../runtime/text.js"),
    import("../../runtime/settings.js"),
  ]);
  if (passwordStdin) return decodeText(await readUserFile("-", { maxBytes: 1 << 10 })).text.replace(/[\r\n]+$/, "");
  if (passwordFrom === undefined) return undefined;
  if (!secretRef.safeParse(passwordFrom).success) {
    throw new InputError("--password-from takes a reference such as env:NAME or file:PATH, never the password itself.");
  }
  return secrets.read(passwordFrom).catch((cause) => {
    throw new InputError(messageOf(cause), { cause, fix: fixOf(cause) });
  });
}

async function refuseToLoseKey(path: string): Promise<void> {
  if (await holdsPrivateKey(path)) {
    throw new InputError(`${path} holds a private key, which would be lost.`, { fix: "Choose another --out." });
  }
}
