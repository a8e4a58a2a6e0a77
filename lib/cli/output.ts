import { fixOf, messageOf } from "../runtime/errors.js";

/** Text from devices and files must not move the cursor or recolour the terminal. */
export function printable(text: string): string {
  return text.replace(/\r\n/g, "\n").replace(/[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu, "\ufffd");
}

/** Results go to standard output. */
export function print(text: string): void {
  process.stdout.write(`${printable(text)}\n`);
}

export function printJson(value: unknown): void {
  process.stdout.write(`${JSON.stringify(value, null, 2)}\n`);
}

/** The same text as `printJson`, for a whole fleet. It waits for its reader, or a pipe's queue would hold it all. */
export async function streamJson(value: unknown): Promise<void> {
  const write = (text: string) => new Promise((resolve) => process.stdout.write(text, resolve));
  let piece = "";
  for (const part of jsonParts(value, "")) {
    piece += part;
    if (piece.length < 1 << 16) continue;
    await write(piece);
    piece = "";
  }
  await write(`${piece}\n`);
}

/** What `JSON.stringify` gives, with a fleet's list item by item, so that its text is never all in memory. */
function* jsonParts(value: unknown, indent: string): Generator<string> {
  const isList = Array.isArray(value);
  const splits = isList || (indent === "" && value !== null && typeof value === "object");
  const members = splits ? Object.entries(value).filter(([, member]) => member !== undefined) : [];
  if (members.length === 0) {
    yield JSON.stringify(value, null, 2).replaceAll("\n", `\n${indent}`);
    return;
  }
  for (const [index, [key, member]] of members.entries()) {
    yield `${index > 0 ? "," : isList ? "[" : "{"}\n${indent}  ${isList ? "" : `${JSON.stringify(key)}: `}`;
    yield* jsonParts(member, `${indent}  `);
  }
  yield `\n${indent}${isList ? "]" : "}"}`;
}

/** Progress, warnings and errors go to standard error. */
export function note(text: string): void {
  process.stderr.write(`${printable(text)}\n`);
}

export function indented(text: string, indent = "  "): string {
  return text.replace(/^/gm, indent);
}

export function withFix(message: string, fix: string | undefined): string {
  return fix ? `${message}\n${indented(fix)}` : message;
}

export function describeError(error: unknown): string {
  return withFix(messageOf(error), fixOf(error));
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

export function table(header: readonly string[], rows: readonly (readonly string[])[]): string {
  const all = [header, ...rows];
  const widths = header.map((_, column) => all.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0));
  const line = (row: readonly string[]) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  ");
  return all.map((row) => line(row).trimEnd()).join("\n");
}
