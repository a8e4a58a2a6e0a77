import iconv from "iconv-lite";
import { expect, it } from "vitest";
import { decodeText } from "../../lib/runtime/text.js";

const text = "system_name,data_center\nweb1,Zürich 東京 🔒\n";

it.each(["utf-8", "utf-16le", "utf-16be", "utf-32le", "utf-32be"])("reads %s with and without its mark", (encoding) => {
  expect(decodeText(iconv.encode(text, encoding))).toEqual({ text });
  expect(decodeText(iconv.encode(`\ufeff${text}`, encoding), { encoding: "cp850" })).toEqual({ text });
});

it("says when it had to assume a code page", () => {
  expect(decodeText(iconv.encode("Zürich €", "cp1252"))).toEqual({ text: "Zürich €", guessed: "windows-1252" });
  expect(decodeText(iconv.encode("東京", "shift_jis"), { encoding: "Shift_JIS" })).toEqual({ text: "東京" });
});

it("refuses an unknown encoding, and bytes that contradict the declared one", () => {
  expect(() => decodeText(Buffer.from("a"), { encoding: "klingon" })).toThrow('"klingon" is not a known');
  expect(() => decodeText(Buffer.from([0xef, 0xbb, 0xbf, 0xfc]))).toThrow("not valid utf-8");
  expect(() => decodeText(Buffer.from([0xff, 0xfe, 0x61, 0, 0x62]))).toThrow("not valid utf-16le");
});

it("reads a short or empty file", () => {
  expect(["", "a", "ab"].map((each) => decodeText(Buffer.from(each)).text)).toEqual(["", "a", "ab"]);
});
