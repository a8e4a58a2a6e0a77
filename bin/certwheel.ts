import { main } from "../lib/cli/program.js";

void main(process.argv.slice(2)).then((status) => {
  process.exitCode = status;
});
