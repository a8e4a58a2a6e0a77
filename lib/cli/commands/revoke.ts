import { type Command, Option } from "commander";
import type { Engine } from "../../engine/engine.js";
import type { Wiring } from "../../engine/wiring.js";
import type { RevocationTarget } from "../../rotation/lifecycle/requests.js";
import type { RevokeResult } from "../../rotation/lifecycle/revocation-command.js";
import { InputError } from "../../runtime/errors.js";
import { describeFailure, describeOutcome } from "../outcomes.js";
import { note, print, printJson, withFix } from "../output.js";
import { examples, type Session } from "../session.js";

interface Flags {
  readonly reason?: string;
  readonly replace?: boolean;
  readonly force?: boolean;
  readonly at?: string;
  readonly cancel?: boolean;
  readonly remote?: boolean;
  readonly yes?: boolean;
  readonly json?: boolean;
}

export function addRevokeCommand(program: Command, session: Session): void {
  const option = (flags: string, description: string, ...conflicts: string[]) =>
    new Option(flags, description).conflicts(conflicts);
  const command = program
    .command("revoke")
    .description("revoke an asset's certificate at the CA that signed it; the next run replaces it")
    .argument("<name>", "its system name")
    .option("--reason <reason>", "such as keyCompromise or superseded, or its RFC 5280 code (default: unspecified)")
    .option("--replace", "rotate first, and revoke only once the new certificate is served")
    .addOption(option("--force", "rotate even if it is paused or outside its maintenance windows", "at"))
    .option("--at <time>", "leave it to the first run from this time, such as 2027-03-21T18:00+01:00 or 3d")
    .addOption(option("--cancel", "drop a revocation that is not yet done", "reason", "replace", "force", "at"))
    .addOption(option("--remote", "have the deployment on AWS revoke and replace it now", "at", "cancel"))
    .option("-y, --yes", "do not ask")
    .option("--json", "print the result as JSON")
    .action((name: string, flags: Flags) =>
      session.withEngine(async (engine, wiring) => {
        if (flags.cancel) return cancel(name, flags, engine);
        const result = await revoke(name, flags, engine, wiring, session);
        session.failIf(result.status === "pending" || result.error !== undefined);
        if (flags.json) printJson(result);
        else await printResult(result);
      }),
    );
  examples(
    command,
    "revoke web1.example.com --reason key-compromise --replace",
    "revoke web1.example.com --at 2027-03-21 --yes",
    "revoke web1.example.com --cancel",
  );
}

async function revoke(name: string, flags: Flags, engine: Engine, wiring: Wiring, session: Session) {
  const { reason, replace, force, remote, yes } = flags;
  if (force && !replace && !remote) throw new InputError("--force needs --replace or --remote.");
  const { parseTime } = await import("../time.js");
  const request = { reason, replace, at: flags.at === undefined ? undefined : parseTime(flags.at, Date.now()) };
  const rotate = remote ? await remoteRotation(wiring, force) : undefined;
  // Asked before Ctrl-C is taken over, so that it ends the question as it does anywhere.
  const shown = await engine.revocationTarget(name, request);
  if (!yes) await ask(shown, flags, request.at);
  const confirm = async ({ fingerprint }: RevocationTarget) => {
    if (fingerprint === shown.fingerprint) return;
    throw new InputError(`${shown.system_name} was rotated meanwhile, so nothing was revoked.`);
  };
  return session.interruptible((signal) =>
    engine.revoke(name, { ...request, confirm, override: force, rotate, signal }),
  );
}

async function remoteRotation(wiring: Wiring, force: boolean | undefined) {
  const [{ deploymentOf }, { runRemotely }] = await Promise.all([
    import("../../cloud/deployment.js"),
    import("../../cloud/remote.js"),
  ]);
  deploymentOf(wiring.config);
  return (name: string, signal: AbortSignal) =>
    runRemotely(wiring, { assets: [name], force, onStarted: (arn) => note(`Started ${arn}`) }, { signal });
}

async function ask(target: RevocationTarget, { replace, remote }: Flags, at: Date | undefined): Promise<void> {
  const { system_name, names, serial, fingerprint, certificate_authority, not_after, reason } = target;
  const then = at ? "that run" : remote ? "the deployment" : "the next `certwheel run`";
  note(`This revokes the certificate of ${system_name} ${at ? `at the first run from ${at.toISOString()}` : "now"}.
  Names:     ${names.join(", ")}
  Serial:    ${serial}
  SHA-256:   ${fingerprint}
  Signed by: ${certificate_authority}
  Expires:   ${not_after}
  Reason:    ${reason}`);
  note(
    replace
      ? "It is replaced first, and is revoked only once the new one is served. A revocation cannot be undone."
      : `The device will serve a revoked certificate until ${then} has replaced it; --replace avoids that. A revocation cannot be undone.`,
  );
  if (!process.stdin.isTTY) {
    throw new InputError("Nothing was revoked: there is no terminal to ask on.", { fix: "Add --yes." });
  }
  const { createInterface } = await import("node:readline");
  process.stderr.write("Revoke it? [y/N] ");
  const lines = createInterface({ input: process.stdin });
  const answer = await new Promise<string>((resolve) => lines.once("line", resolve).once("close", () => resolve("")));
  lines.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new InputError("Nothing was revoked.");
}

async function printResult(result: RevokeResult): Promise<void> {
  const { describeRevocation } = await import("../../rotation/lifecycle/pending.js");
  const { system_name, serial, status, rotation, error } = result;
  if (rotation) print(describeOutcome(rotation));
  if (error && !rotation?.error) print(`${system_name}: ${describeFailure(error)}`);
  const advice =
    status !== "revoked"
      ? `To call that off: certwheel revoke ${system_name} --cancel`
      : rotation?.status === "rotated"
        ? undefined
        : "`certwheel run` replaces it. Until then the device serves a revoked certificate.";
  const verb = status === "revoked" ? "was" : "is";
  print(
    withFix(`${system_name}: the certificate with serial ${serial} ${verb} ${describeRevocation(result)}.`, advice),
  );
}

async function cancel(name: string, { json }: Flags, engine: Engine): Promise<void> {
  const cancelled = await engine.cancelRevocation(name);
  if (json) return printJson({ cancelled });
  for (const { system_name, fingerprint, tried } of cancelled) {
    const doubt = tried ? "It had been tried, and may have reached the CA. `certwheel check` can tell." : undefined;
    print(withFix(`${system_name}: cancelled the revocation of SHA-256 ${fingerprint}.`, doubt));
  }
}
