import { createRequire } from "node:module";

// Node's own loader, since the guard must see the real built-in modules and its own path.
createRequire(import.meta.url)("./guard.cjs");
