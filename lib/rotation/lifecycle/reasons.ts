import { quoted } from "../../inventory/names.js";
import { InputError } from "../../runtime/errors.js";

/** RFC 5280 section 5.3.1. */
export const REASON_CODES = {
  unspecified: 0,
  keyCompromise: 1,
  cACompromise: 2,
  affiliationChanged: 3,
  superseded: 4,
  cessationOfOperation: 5,
  certificateHold: 6,
  removeFromCRL: 8,
  privilegeWithdrawn: 9,
  aACompromise: 10,
} as const;
export type RevocationReason = keyof typeof REASON_CODES;

export const REASONS = Object.keys(REASON_CODES).filter((name): name is RevocationReason => name in REASON_CODES);

/** Takes a code, or a name in any case and with any separators. */
export function parseReason(typed: string | number): RevocationReason {
  const text = String(typed).trim();
  const letters = text.toLowerCase().replace(/[\s_-]/g, "");
  const reason = REASONS.find((name) => name.toLowerCase() === letters || String(REASON_CODES[name]) === text);
  if (reason) return reason;
  throw new InputError(`${quoted(text)} is not a reason for revocation.`, {
    fix: `Give one of: ${REASONS.map((name) => `${name} (${REASON_CODES[name]})`).join(", ")}.`,
  });
}
