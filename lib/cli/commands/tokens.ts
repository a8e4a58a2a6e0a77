import type { Command } from "commander";
import { note, print, printJson, table } from "../output.js";
import { examples, type Session } from "../session.js";

interface Flags {
  readonly role: string;
  readonly scopes: string[];
  readonly names?: string[];
  readonly days: string;
}

export function addTokenCommands(program: Command, session: Session): void {
  const tokens = program.command("tokens").description("API tokens for scripts");
  examples(tokens, "tokens add radius --role DEVELOPER --scopes status", "tokens list");

  const add = tokens
    .command("add")
    .description("make an API token and print it, this once")
    .argument("<name>", "what the audit log calls it")
    .requiredOption("--role <role>", "DEVELOPER, PRIVILEGED or ADMIN")
    .requiredOption("--scopes <scope...>", "of read, write, rotate, revoke, sign, status, hold and admin")
    .option("--names <pattern...>", "limit it to these name patterns")
    .option("--days <days>", "how long it lasts, up to 366", "90")
    .action(async (name: string, { role, scopes, names, days }: Flags) => {
      const { checked, newToken, OPERATOR, withIdentity } = await import("../access.js");
      const given = { name, names, role: role.toUpperCase(), scopes: scopes.flatMap((list) => list.split(",")) };
      const asked = checked(newToken, { ...given, expires_in_days: Number(days) }, "token");
      await withIdentity(session, async ({ tokens }, { actor }) => {
        const { token, expires } = await tokens.create(asked, OPERATOR, actor);
        print(token);
        note(`Send it as "Authorization: Bearer TOKEN" until ${expires}. It cannot be shown again.`);
      });
    });
  examples(add, "tokens add ci --role PRIVILEGED --scopes read rotate --names '*.lab.example.com' --days 30");

  const list = tokens
    .command("list")
    .description("list everyone's API tokens")
    .option("--json", "print an array of tokens")
    .action(async ({ json }: { json?: boolean }) => {
      const { OPERATOR, withIdentity } = await import("../access.js");
      await withIdentity(session, async ({ tokens }) => {
        const found = await tokens.list(OPERATOR);
        const rows = found.map(({ id, role, scopes, names = ["*"], expires }) => [
          id,
          role,
          scopes.join(" "),
          names.join(" "),
          expires,
        ]);
        if (json) printJson(found);
        else print(table(["ID", "ROLE", "SCOPES", "NAMES", "EXPIRES"], rows));
      });
    });
  examples(list, "tokens list --json");

  const remove = tokens
    .command("remove")
    .description("end an API token, and those that it made")
    .argument("<id>", "as `tokens list` shows it")
    .action(async (id: string) => {
      const { checked, OPERATOR, tokenId, withIdentity } = await import("../access.js");
      await withIdentity(session, async ({ tokens }, { actor }) => {
        await tokens.remove(checked(tokenId, id, "id"), OPERATOR, actor);
        print(`Removed ${id}.`);
      });
    });
  examples(remove, "tokens remove alice:ci");
}
