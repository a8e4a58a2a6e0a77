import { z } from "zod";

/** The config's `api` object. */
export const apiSettings = z.strictObject({});
