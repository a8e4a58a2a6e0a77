import { expect, test } from "vitest";
import { CHAINS, KILL_POINTS } from "./matrix.js";

test("the short matrix leaves out no kill point", () => {
  expect(Object.values(CHAINS).flat(2).sort()).toEqual(KILL_POINTS.map(({ point }) => point).sort());
});
