import { fixOf, messageOf } from "../runtime/errors.js";
import type { Failure, Stage } from "./outcome.js";

const LONGEST_MESSAGE = 2000;

/** For an error that brings no fix of its own. */
const FIXES: Record<Stage, string> = {
  route: "Correct the asset, its profile or the routing file.",
  claim: "Check that the store can be read and written.",
  preflight: "Run `certwheel doctor` for this asset.",
  request: "Run `certwheel doctor` for this asset, and check that the device can make a key.",
  issue: "Run `certwheel doctor` to check the CA and the challenge zone.",
  install: "Mend the device. The next try installs the certificate that was already issued.",
  activate: "Mend the device. The next try installs the certificate that was already issued.",
  verify: "Check verify_address, and that the service loads the new certificate.",
  rollback: "Check the device by hand now.",
  record: "Check that the store can be written. The next run records the certificate.",
  cleanup: "The next rotation cleans up again.",
  revoke: "Every run tries again.",
  check: "Check the store and the CAs' roots files, then run `certwheel check` again.",
};

export function failureOf(stage: Stage, error: unknown, redact: (text: string) => string = String): Failure {
  return {
    stage,
    message: redact(messageOf(error)).slice(0, LONGEST_MESSAGE),
    fix: redact(fixOf(error) ?? FIXES[stage]).slice(0, LONGEST_MESSAGE),
  };
}
