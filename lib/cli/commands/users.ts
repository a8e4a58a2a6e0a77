import type { Command } from "commander";
import { print, printJson, table } from "../output.js";
import { examples, type Session } from "../session.js";

const ROLES = "DEVELOPER, PRIVILEGED or ADMIN";
const STDIN = "read the password from standard input";
const NAMES = "limit the user to these name patterns";

export function addUserCommands(program: Command, session: Session): void {
  const users = program.command("users").description("who may sign in to the API");
  examples(users, "users add alice --role ADMIN --password-stdin", "users list");

  const add = users
    .command("add")
    .description("add a user; there is none until the first is added")
    .argument("<name>", "the user name")
    .requiredOption("--role <role>", ROLES)
    .requiredOption("--password-stdin", STDIN)
    .option("--names <pattern...>", NAMES)
    .action(async (username: string, { role, names }: { role: string; names?: string[] }) => {
      const { checked, newUser, pipedPassword, withIdentity } = await import("../access.js");
      const user = checked(
        newUser,
        { username, role: role.toUpperCase(), names, password: await pipedPassword() },
        "user",
      );
      await withIdentity(session, async ({ users }, author) => {
        await users.add(user, author);
        print(`Added ${user.username} as ${user.role}.`);
      });
    });
  examples(add, "users add alice --role ADMIN --password-stdin < password.txt");

  const list = users
    .command("list")
    .description("list the users")
    .option("--json", "print an array of users")
    .action(async ({ json }: { json?: boolean }) => {
      const { withIdentity } = await import("../access.js");
      await withIdentity(session, async ({ users }, { reach }) => {
        const found = await users.list(reach);
        const rows = found.map((user) => [user.username, user.role, user.names?.join(" ") ?? "*", user.timestamp]);
        if (json) printJson(found);
        else print(table(["NAME", "ROLE", "NAMES", "ADDED"], rows));
      });
    });
  examples(list, "users list --json");

  const remove = users
    .command("remove")
    .description("remove a user, with their sessions and API tokens")
    .argument("<name>", "the user name")
    .action(async (name: string) => {
      const { checked, userName, withIdentity } = await import("../access.js");
      await withIdentity(session, async ({ users }, author) => {
        await users.remove(checked(userName, name, "user name"), author);
        print(`Removed ${name}.`);
      });
    });
  examples(remove, "users remove bob");

  const setRole = users
    .command("set-role")
    .description("change a user's role or names; taking any away ends their sessions and API tokens")
    .argument("<name>", "the user name")
    .argument("<role>", ROLES)
    .option("--names <pattern...>", `${NAMES}; '*' for all (default: as they are)`)
    .action(async (name: string, role: string, { names }: { names?: string[] }) => {
      await change(session, name, { role: role.toUpperCase(), names: names?.includes("*") ? null : names });
    });
  examples(setRole, "users set-role bob PRIVILEGED --names '*.lab.example.com'");

  const passwd = users
    .command("passwd")
    .description("set a user's password, which ends their sessions and API tokens")
    .argument("<name>", "the user name")
    .requiredOption("--password-stdin", STDIN)
    .action(async (name: string) => {
      const { pipedPassword } = await import("../access.js");
      await change(session, name, { password: await pipedPassword() });
    });
  examples(passwd, "users passwd bob --password-stdin < password.txt");
}

async function change(session: Session, name: string, asked: unknown): Promise<void> {
  const { checked, userChange, userName, withIdentity } = await import("../access.js");
  await withIdentity(session, async ({ users }, author) => {
    await users.change(checked(userName, name, "user name"), checked(userChange, asked, "change"), author);
    print(`Changed ${name}.`);
  });
}
