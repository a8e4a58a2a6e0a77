import type { Command } from "commander";
import { createProgram } from "../../../lib/cli/program.js";
import manifest from "../../../package.json" with { type: "json" };
import { type Code, codeIn, faultAt, type Page } from "./markdown.js";

const { program } = createProgram();
const subcommand = (command: Command, name: string) => command.commands.find((each) => each.name() === name);

/** The words after each `certwheel` that stands where a shell or systemd would run it. */
export function commandLinesIn({ text, inline, language }: Code): string[][] {
  if (!["", "sh", "ini"].includes(language)) return [];
  // Prose often leaves the program's name out.
  const script = inline && subcommand(program, text.split(" ")[0]) ? `certwheel ${text}` : text;
  const run = /(?:^ *|\$ |[|;&(] *|ExecStart=\S*?|npx |sudo (?:-\w+ \w+ )?|^\w+=\S+ )certwheel +([^\n#|;&<>)]*)/gm;
  const plain = script
    .replace(/ *\\\n\s*/g, " ")
    .replace(/<([\w.]+)>/g, "$1")
    .replace(/[[\]]/g, "");
  return [...plain.matchAll(run)].map(([, words]) => words.match(/"[^"]*"|'[^']*'|\S+/g) ?? []);
}

/** Prose may name a command or flag without what it needs. A line that is to be run must be `whole`. */
function faultOf(words: readonly string[], whole: boolean): string | undefined {
  const [rest, given, operands] = [[...words], new Set<unknown>(), [] as string[]];
  let command = program;
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    if (word === "--help") return undefined;
    if (/^-./.test(word)) {
      const [flag, attached] = word.split("=");
      const option = [...command.options, ...program.options].find(({ long, short }) => [long, short].includes(flag));
      if (!option) return `${command.name()} has no option ${flag}`;
      given.add(option);
      const takesNext = (option.required || option.optional) && attached === undefined && !rest[0]?.startsWith("--");
      const value = takesNext ? rest.shift() : attached;
      while (option.variadic && rest[0] && !rest[0].startsWith("-")) rest.shift();
      if (value === undefined && option.required && whole) return `${flag} needs a value`;
      if (value && /^[a-z]/.test(value) && option.argChoices?.includes(value) === false)
        return `${flag} takes no ${value}`;
    } else if (command.commands.length === 0) {
      operands.push(word);
    } else {
      const next = subcommand(command, word);
      if (!next) return `${command.name()} has no command ${word}`;
      command = next;
    }
  }
  const expected = command.registeredArguments;
  if (operands.length > expected.length && !expected.at(-1)?.variadic)
    return `${command.name()} has too many arguments`;
  if (!whole) return undefined;
  const missing =
    expected
      .slice(operands.length)
      .find(({ required }) => required)
      ?.name() ?? command.options.find((option) => option.mandatory && !given.has(option))?.long;
  return missing && `${command.name()} needs its ${missing}`;
}

export function commandFaults(page: Page): string[] {
  return codeIn(page).flatMap((code) => {
    const scripts = [...code.text.matchAll(/\bnpm run (?:-s )?([\w:-]+)/g)].map(([, name]) => name);
    return [
      ...commandLinesIn(code).flatMap((words) => faultOf(words, !code.inline) ?? []),
      ...scripts.filter((name) => !(name in manifest.scripts)).map((name) => `there is no npm script ${name}`),
    ].map((fault) => faultAt(code, fault));
  });
}

/** The examples at the end of each command's `--help`. */
export function helpPages(command = program): Page[] {
  let help = "";
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  const examples = help.match(/^ {2}certwheel .*/gm) ?? [];
  const page = { path: `${command.name()} --help`, text: ["```sh", ...examples, "```"].join("\n") };
  return [page, ...command.commands.flatMap((each) => helpPages(each))];
}
