import { access, constants, mkdir } from "node:fs/promises";
import { join, parse, resolve } from "node:path";
import type { Command } from "commander";
import type { Signed } from "../../rotation/issuing/sign.js";
import type { Failure } from "../../rotation/outcome.js";
import { InputError, messageOf } from "../../runtime/errors.js";
import { fileProblem, holdsPrivateKey, readUserFile, replaceFile } from "../../runtime/files.js";
import type { Csr } from "../../x509/csr.js";
import { addAttendanceOptions, attendanceOf } from "../attendance.js";
import { describeFailure } from "../outcomes.js";
import { describeError, note, print, printJson } from "../output.js";
import { examples, type Session } from "../session.js";

interface Flags {
  readonly ca?: string;
  readonly out: string;
  readonly json?: boolean;
  readonly attended?: boolean;
}

interface Request {
  readonly file: string;
  readonly output: string;
  readonly csr: Csr;
}

type Result = { readonly csr: string; readonly names: readonly string[] } & (
  | { readonly status: "signed"; readonly chain: string; readonly expires: string; readonly fingerprint: string }
  | { readonly status: "failed"; readonly error: Failure }
);

export function addSignCommand(program: Command, session: Session): void {
  const command = program
    .command("sign")
    .description("have CSR files signed; x.csr gives DIR/x.pem, the full chain")
    .argument("<csr...>", "CSR files, PEM or DER")
    .option("--ca <name>", "key in the config's certificate_authorities (default: the only one)")
    .option("--out <dir>", "where to write the chains", ".")
    .option("--json", "print the results as JSON")
    .action((files: string[], { ca, out, json, ...flags }: Flags) =>
      session.withEngine(async (engine) => {
        const authority = engine.authority(ca);
        const requests = await readRequests(files, out);
        await prepareFolder(out);
        const results: Result[] = [];
        const onSigned = async (signed: Signed, index: number) => {
          const request = requests[index];
          if (!request) return;
          const result = await save(request, signed);
          results[index] = result;
          if (!json) print(describe(result));
        };
        const csrs = requests.map(({ csr }) => csr);
        const warn = (message: string) => note(`warning: ${message}`);
        await session.interruptible((signal) =>
          engine.sign(csrs, { authority, signal, warn, onSigned, ...attendanceOf(flags) }),
        );
        if (json) printJson({ results });
        session.failIf(results.some(({ status }) => status === "failed"));
      }),
    );
  addAttendanceOptions(command);
  examples(command, "sign vpn.csr mail.csr --ca lets_encrypt --out certs");
}

/** Reads every file before anything is ordered, and names all that are wrong. */
async function readRequests(files: readonly string[], out: string): Promise<Request[]> {
  const { MAX_CSR_BYTES, readCsr } = await import("../../x509/csr.js");
  const requests: Request[] = [];
  const problems: string[] = [];
  const taken = new Map(files.map((file) => [resolve(file), file]));
  for (const file of new Set(files)) {
    const output = join(out, `${file === "-" ? "stdin" : parse(file).name}.pem`);
    try {
      const bytes = await readUserFile(file, { maxBytes: MAX_CSR_BYTES });
      const csr = await readCsr(bytes).catch((error) => {
        throw new InputError(`${file}: ${describeError(error)}`);
      });
      const other = taken.get(resolve(output));
      if (other !== undefined) {
        throw new InputError(
          `${file}: its chain, ${output}, would overwrite ${resolve(other) === resolve(output) ? "a CSR" : `that of ${other}`}.`,
          {
            fix: "Rename the file, or choose another --out.",
          },
        );
      }
      await refuseToOverwriteKey(file, output);
      taken.set(resolve(output), file);
      requests.push({ file, output, csr });
    } catch (error) {
      problems.push(describeError(error));
    }
  }
  if (problems.length > 0) throw new InputError(`Nothing was ordered.\n${problems.join("\n")}`);
  return requests;
}

/** `x.pem` is as likely a name for the key of `x.csr` as for its certificate. */
async function refuseToOverwriteKey(file: string, output: string): Promise<void> {
  if (!(await holdsPrivateKey(output))) return;
  throw new InputError(`${file}: its chain would overwrite ${output}, which holds a private key.`, {
    fix: "Choose another --out.",
  });
}

async function prepareFolder(out: string): Promise<void> {
  try {
    await mkdir(out, { recursive: true });
    await access(out, constants.W_OK);
  } catch (error) {
    throw new InputError(`The folder ${out} cannot be written to: ${fileProblem(error)}.`);
  }
}

async function save({ file, output, csr }: Request, signed: Signed): Promise<Result> {
  const known = { csr: file, names: csr.names };
  if ("error" in signed) return { ...known, status: "failed", error: signed.error };
  const { pem, notAfter, fingerprint } = signed.chain;
  try {
    await replaceFile(output, pem);
    return { ...known, status: "signed", chain: output, expires: notAfter.toISOString().slice(0, 19), fingerprint };
  } catch (error) {
    const fix = `The certificate was issued. Save it from here:\n${pem}`;
    return { ...known, status: "failed", error: { stage: "record", message: messageOf(error), fix } };
  }
}

function describe(result: Result): string {
  return result.status === "signed"
    ? `${result.csr}: signed into ${result.chain}; expires ${result.expires}`
    : `${result.csr}: ${describeFailure(result.error)}`;
}
