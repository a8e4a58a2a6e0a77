import { CertwheelError } from "../runtime/errors.js";

function quote(text: string): string {
  if (text.includes("\0")) throw new CertwheelError("a shell cannot be given text with a NUL character in it");
  return `'${text.replaceAll("'", "'\\''")}'`;
}

/** The lines that go before a script, so that its inputs stay text. */
export function assignments(variables: Readonly<Record<string, string>>): string {
  return Object.entries(variables)
    .map(([name, value]) => `${name}=${quote(value)}\n`)
    .join("");
}
