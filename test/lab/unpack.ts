// Unpacks every program at once, which reads the package lists once rather than for each that a test asks for.
import { messageOf } from "../../lib/runtime/errors.js";
import { BUNDLES, unpackPrograms } from "./programs.js";

// A test that needs what is missing says so.
await unpackPrograms(Object.keys(BUNDLES)).catch((error) => console.error(messageOf(error)));
