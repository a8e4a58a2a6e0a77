import { parse, printParseErrorCode, visit } from "jsonc-parser";
import { InputError } from "./errors.js";
import { decodeText } from "./text.js";

const MAX_DEPTH = 32;

/** Reads JSON that someone typed: any text encoding, comments and trailing commas, but no key twice. */
export function parseJsonFile(bytes: Uint8Array): unknown {
  const { text } = decodeText(bytes);
  const options = { allowTrailingComma: true };
  const open: Set<string>[] = [];
  const begin = () => {
    if (open.push(new Set()) > MAX_DEPTH) throw new InputError(`nested more than ${MAX_DEPTH} deep`);
  };
  visit(
    text,
    {
      onObjectBegin: begin,
      onArrayBegin: begin,
      onObjectEnd: () => open.pop(),
      onArrayEnd: () => open.pop(),
      onObjectProperty(key, _offset, _length, line) {
        const folded = key.trim().toLowerCase();
        if (open.at(-1)?.has(folded))
          throw new InputError(`line ${line + 1}: ${JSON.stringify(key.slice(0, 80))} is given twice`);
        open.at(-1)?.add(folded);
      },
      onError(code, _offset, _length, line) {
        throw new InputError(`line ${line + 1}: not valid JSON (${printParseErrorCode(code)})`);
      },
    },
    options,
  );
  return parse(text, [], options);
}
