import type { AnyRoute } from "../route.js";

/** Every route. A fixed path must come before one with a parameter in its place. */
export const routes: readonly AnyRoute[] = [];
