// What was pasted or chosen, as the API takes it. A private key given by mistake never leaves the browser.
import { fieldProblem } from "../../client/problem.js";

const MAX_FILE_BYTES = 64 << 10;
const DER_SEQUENCE = 0x30;
const DER_INTEGER = 0x02;
const NO_KEY = "holds a private key, so it was not sent. Give only the CSR; the key stays with you.";

const isNamedKey = (text: string) => /PRIVATE\s+KEY|PuTTY-User-Key/i.test(text);

/** A key, or a PKCS#12 file, starts with a version number where a CSR has another sequence. */
function isDerKey(binary: string): boolean {
  const byte = (index: number) => binary.charCodeAt(index);
  return byte(0) === DER_SEQUENCE && byte(2 + Math.max(0, byte(1) - 0x80)) === DER_INTEGER;
}

export function pastedCsr(text: string, field = "csr"): string {
  const start = /^[A-Za-z0-9+/]{8}/.exec(text.trim())?.[0];
  if (isNamedKey(text) || (start && isDerKey(atob(start)))) throw fieldProblem(field, NO_KEY);
  return text;
}

export async function csrInFile(file: Blob): Promise<string> {
  if (file.size > MAX_FILE_BYTES) throw fieldProblem("file", "is larger than 64 KiB, so it is no CSR");
  const bytes = new Uint8Array(await file.arrayBuffer());
  const [first, second = 0] = bytes;
  if (first === DER_SEQUENCE && (second > 0x80 || bytes[2] === DER_INTEGER))
    return pastedCsr(btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join("")), "file");
  const encoding = first === 0xfe || first === 0 ? "utf-16be" : first === 0xff || second === 0 ? "utf-16le" : "utf-8";
  return pastedCsr(new TextDecoder(encoding).decode(bytes), "file");
}
