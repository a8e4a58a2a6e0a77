// Stands where Lambda's Node runtime does: loads the handler once, and calls it for each event from the parent.
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";

const [, file, name] = /^(.*)\.([^.]+)$/.exec(process.env._HANDLER);
const path = [".js", ".mjs", ".cjs"].map((extension) => resolve(file + extension)).find(existsSync);
const loaded = await import(pathToFileURL(path ?? file));
const handler = loaded[name] ?? loaded.default?.[name];

process.on("disconnect", () => process.exit());
process.on("message", async ({ event, deadline, ...context }) => {
  try {
    const result = await handler(event, { ...context, getRemainingTimeInMillis: () => deadline - Date.now() });
    process.send({ payload: JSON.stringify(result ?? null) });
  } catch (thrown) {
    const error = { errorType: thrown.name, errorMessage: thrown.message, trace: thrown.stack?.split("\n") };
    console.error("Invoke Error", JSON.stringify(error));
    process.send({ error });
  }
});
