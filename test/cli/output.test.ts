import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { printJson } from "../../lib/cli/output.js";

test("JSON that is printed in pieces is the same as JSON.stringify's", () => {
  const printed = (value) => {
    const write = vi.spyOn(process.stdout, "write").mockReturnValue(true);
    printJson(value);
    const text = write.mock.calls.map(([piece]) => piece).join("");
    write.mockRestore();
    return text;
  };
  const large = { absent: undefined, assets: Array.from({ length: 5000 }, (_, n) => ({ n, names: ["a\nb"] })) };
  fc.assert(
    fc.property(fc.jsonValue(), (value) => void expect(printed(value)).toBe(`${JSON.stringify(value, null, 2)}\n`)),
    { seed: 7, examples: [[large]] },
  );
});
