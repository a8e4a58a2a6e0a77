import type { Command } from "commander";
import type { Actor } from "../../rotation/audit/audit.js";
import { InputError } from "../../runtime/errors.js";
import type { Vault } from "../../secrets/vault/vault.js";
import { print, printJson, table } from "../output.js";
import { examples, type Session } from "../session.js";

export function addVaultCommands(program: Command, session: Session): void {
  const withVault = (work: (vault: Vault, actor: Actor) => Promise<void>) =>
    session.withEngine(async (_engine, wiring) => work(await wiring.vault(), wiring.trail.actor));
  const group = program.command("vault").description("keep secrets in the store, encrypted");
  examples(group, "vault set dns-token", "vault list");

  const set = group
    .command("set")
    .description("store a secret from standard input, or from a hidden prompt")
    .argument("<name>", "the config refers to it as vault:NAME")
    .allowExcessArguments()
    .action((name: string, _flags: unknown, { args }: Command) => {
      if (args.length > 1) {
        throw new InputError("A value is never taken from an argument, which other users can see.", {
          fix: "Pipe it in, or type it at the prompt. Clear it from your shell's history.",
        });
      }
      return withVault(async (vault, actor) => {
        const { checkName, MAX_VALUE_BYTES } = await import("../../secrets/vault/vault.js");
        checkName(name);
        const value = process.stdin.isTTY ? await ask(`Value of ${name}: `) : await readPiped(MAX_VALUE_BYTES);
        await vault.set(name, value, actor);
        print(`Set vault:${name}.`);
      });
    });
  examples(set, "vault set dns-token", "vault set ssh-key < id_ed25519");

  const list = group
    .command("list")
    .description("list the names of the secrets; values are never shown")
    .option("--json", "print them as JSON")
    .action(({ json }: { json?: boolean }) =>
      withVault(async (vault) => {
        const entries = await vault.list();
        const rows = entries.map(({ name, updated_at, key }) => [name, updated_at, key]);
        if (json) printJson(entries);
        else print(rows.length > 0 ? table(["NAME", "SET", "DATA KEY"], rows) : "The vault is empty.");
      }),
    );
  examples(list, "vault list --json");

  const remove = group
    .command("remove")
    .description("delete a secret")
    .argument("<name>", "its name")
    .action((name: string) =>
      withVault(async (vault, actor) => {
        await vault.remove(name, actor);
        print(`Removed vault:${name}.`);
      }),
    );
  examples(remove, "vault remove dns-token");

  const rotate = group
    .command("rotate-key")
    .description("encrypt everything under a new data key; safe while a run is going")
    .action(() => withVault(async (vault, actor) => print(`The data key is now ${await vault.rotateKey(actor)}.`)));
  examples(rotate, "vault rotate-key");
}

async function readPiped(maxBytes: number): Promise<string> {
  const [{ readUserFile }, { decodeText }] = await Promise.all([
    import("../../runtime/files.js"),
    import("../../runtime/text.js"),
  ]);
  const { text, guessed } = decodeText(await readUserFile("-", { maxBytes: maxBytes * 2 + 8 }));
  if (guessed) throw new InputError("The value is not Unicode text.", { fix: "Convert it to UTF-8, or to base64." });
  return text.replace(/\r?\n$/, "");
}

async function ask(question: string): Promise<string> {
  const { createInterface } = await import("node:readline");
  // With no output, nothing that is typed is echoed.
  const lines = createInterface({ input: process.stdin, terminal: true, historySize: 0 });
  process.stderr.write(question);
  const typed: string[] = [];
  // The lines of a paste arrive together.
  lines.on("line", (line) => typed.push(line) === 1 && setTimeout(() => lines.close(), 50));
  await new Promise((resolve) => lines.once("close", resolve));
  process.stderr.write("\n");
  if (typed.length > 1 || (typed.length === 1 && lines.line)) {
    throw new InputError("The prompt takes one line.", { fix: "Pipe in a value of several lines." });
  }
  if (typed[0] === undefined) throw new InputError("Nothing was entered, and nothing was changed.");
  return typed[0];
}
