import { messageOf } from "../../lib/runtime/errors.js";
import { unpackPrograms } from "./programs.js";

export default async function setup() {
  // Tests that need no server still run; the others fail with what to install.
  await unpackPrograms().catch((error) => console.error(messageOf(error)));
}
