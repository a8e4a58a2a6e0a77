import { BaseSequencer } from "vitest/node";

/** The files that take over half a minute, slowest first. */
const LONGEST = [
  "e2e/aws",
  "crash/dynamodb",
  "crash/sqlite",
  "e2e/linux",
  "e2e/step-failures",
  "infra/app",
  "platforms/linux/script",
  "platforms/linux/ssh",
  "e2e/authorities",
  "project/package",
  "platforms/f5/contract",
  "e2e/revocation",
  "platforms/linux/ssm",
  "platforms/linux/files",
].map((name) => `/test/${name}.test.ts`);

/** On a clean checkout Vitest goes by a file's size, and a short file that runs long would be left to run alone. */
export class LongestFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => {
      const index = LONGEST.findIndex((name) => moduleId.endsWith(name));
      return index < 0 ? LONGEST.length : index;
    };
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}
