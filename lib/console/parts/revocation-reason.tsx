import { words } from "../format.js";
import { Select } from "./fields.js";

/** The other reasons of RFC 5280 are a CA's to give. */
const REASONS = ["unspecified", "keyCompromise", "affiliationChanged", "superseded", "cessationOfOperation"];

export function RevocationReason() {
  return <Select name="reason" label="Reason" options={REASONS.map((reason) => [reason, words(reason)])} />;
}
