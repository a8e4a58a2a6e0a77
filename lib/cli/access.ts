import type { z } from "zod";
import { type Identity, identityOf } from "../api/identity/identity.js";
import { OPERATOR } from "../api/identity/tokens.js";
import type { Author } from "../api/identity/users.js";
import { Problem } from "../api/problem.js";
import { describeIssues, plainWords } from "../config/problems.js";
import { localActor } from "../engine/actor.js";
import { InputError } from "../runtime/errors.js";
import { readUserFile } from "../runtime/files.js";
import { decodeText } from "../runtime/text.js";
import type { Session } from "./session.js";

export { userName } from "../api/identity/accounts.js";
export { newToken, OPERATOR, tokenId } from "../api/identity/tokens.js";
export { newUser, userChange } from "../api/identity/users.js";

/** What the API would refuse with a 4xx is bad input here. */
export function withIdentity(session: Session, work: (identity: Identity, author: Author) => Promise<void>) {
  return session.withEngine((_engine, wiring) =>
    work(identityOf(wiring), { actor: localActor("cli"), reach: OPERATOR.principal }).catch((error) => {
      throw error instanceof Problem && error.status < 500 ? new InputError(error.message, { fix: error.fix }) : error;
    }),
  );
}

export function checked<T>(schema: z.ZodType<T>, input: unknown, what: string): T {
  const parsed = schema.safeParse(input, { error: plainWords() });
  if (parsed.success) return parsed.data;
  throw new InputError([`The ${what} is not valid:`, ...describeIssues(parsed.error.issues)].join("\n  "));
}

/** Without the line end that `echo` adds, or the byte-order mark and UTF-16 that PowerShell may. */
export async function pipedPassword(): Promise<string> {
  if (process.stdin.isTTY) {
    throw new InputError("A password typed here would show on the screen.", {
      fix: 'Pipe it in: read -rs PASSWORD && echo "$PASSWORD" | certwheel users ...',
    });
  }
  return decodeText(await readUserFile("-", { maxBytes: 8 << 10 })).text.replace(/[\r\n]+$/, "");
}
