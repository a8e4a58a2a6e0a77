import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { streamJson } from "../../lib/cli/output.js";

const large = { absent: undefined, assets: Array.from({ length: 5000 }, (_, n) => ({ n, names: ["a\nb"] })) };

/** Prints to a reader that takes each piece a moment after it was written. */
async function printed(value) {
  const pieces = [];
  let [waiting, mostWaiting] = [0, 0];
  const write = vi.spyOn(process.stdout, "write").mockImplementation((piece, taken) => {
    pieces.push(piece);
    mostWaiting = Math.max(mostWaiting, ++waiting);
    setImmediate(() => {
      waiting--;
      taken();
    });
    return false;
  });
  await streamJson(value).finally(() => write.mockRestore());
  return { pieces, mostWaiting };
}

test("JSON that is printed in pieces is the same as JSON.stringify's", () =>
  fc.assert(
    fc.asyncProperty(fc.jsonValue(), async (value) => {
      expect((await printed(value)).pieces.join("")).toBe(`${JSON.stringify(value, null, 2)}\n`);
    }),
    { seed: 7, examples: [[large]] },
  ));

test("a piece is not written until the reader has taken the last", async () => {
  const { pieces, mostWaiting } = await printed(large);
  expect(pieces.length).toBeGreaterThan(3);
  expect(mostWaiting).toBe(1);
});
