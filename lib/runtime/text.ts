import { isUtf8 } from "node:buffer";
import { createRequire } from "node:module";
import { InputError } from "./errors.js";

export interface DecodedText {
  readonly text: string;
  /** The code page that was assumed, when nothing in the bytes settles it. */
  readonly guessed?: string;
}

const LIKELIEST_CODE_PAGE = "windows-1252";

// The mark of UTF-32LE begins with that of UTF-16LE.
const MARKS = [
  { mark: [0xff, 0xfe, 0, 0], encoding: "utf-32le" },
  { mark: [0, 0, 0xfe, 0xff], encoding: "utf-32be" },
  { mark: [0xff, 0xfe], encoding: "utf-16le" },
  { mark: [0xfe, 0xff], encoding: "utf-16be" },
  { mark: [0xef, 0xbb, 0xbf], encoding: "utf-8" },
];

/** Text that is mostly ASCII shows its width and byte order by where its zero bytes are. */
function wideEncoding(bytes: Buffer): string | undefined {
  const sample = bytes.subarray(0, 4096);
  const mostlyZero = (place: number) => {
    const column = sample.filter((_, index) => index % 4 === place);
    return column.filter((byte) => byte === 0).length > column.length / 2;
  };
  const shape = [0, 1, 2, 3].map((place) => (mostlyZero(place) ? "0" : "x")).join("");
  return { x000: "utf-32le", "000x": "utf-32be", x0x0: "utf-16le", "0x0x": "utf-16be" }[shape];
}

function decode(bytes: Buffer, encoding: string): string {
  const refuse = () =>
    new InputError(`the file is not valid ${encoding} text`, { fix: "Save it again as UTF-8, or name its encoding." });
  if (/^utf-?8$/i.test(encoding)) {
    if (!isUtf8(bytes)) throw refuse();
    return bytes.toString("utf8");
  }
  // Its tables are large and few files need them.
  const iconv: typeof import("iconv-lite") = createRequire(import.meta.url)("iconv-lite");
  if (/^(base64|hex)$/i.test(encoding) || !iconv.encodingExists(encoding)) {
    throw new InputError(`${JSON.stringify(encoding)} is not a known text encoding`, {
      fix: "Use a name such as utf-8, utf-16le, windows-1252, cp850, macintosh or shift_jis.",
    });
  }
  if (/^utf-?(16|32)/i.test(encoding) && bytes.length % 2 !== 0) throw refuse();
  return iconv.decode(bytes, encoding);
}

/** Decodes a user's file. A byte-order mark wins over `encoding`, and is dropped. */
export function decodeText(bytes: Uint8Array, { encoding }: { encoding?: string | undefined } = {}): DecodedText {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const marked = MARKS.find(({ mark }) => mark.every((byte, index) => buffer[index] === byte));
  const known = marked?.encoding ?? encoding ?? wideEncoding(buffer) ?? (isUtf8(buffer) ? "utf-8" : undefined);
  if (known === undefined) return { text: decode(buffer, LIKELIEST_CODE_PAGE), guessed: LIKELIEST_CODE_PAGE };
  return { text: decode(buffer.subarray(marked?.mark.length), known).replace(/^\ufeff+/, "") };
}
