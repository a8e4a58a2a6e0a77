import type { Csr } from "../../x509/csr.js";
import type { Signed } from "../issuing/sign.js";
import { concerning, type Trail } from "./audit.js";

const ACTION = "certificate.sign";
const namesIn = (csrs: readonly Csr[]) => [...new Set(csrs.flatMap(({ names }) => names))];

/** One event for all the CSRs. If only some fail, a second one names those. */
export async function recordSigning(
  trail: Trail,
  csrs: readonly Csr[],
  certificate_authority: string,
  sign: () => Promise<Signed[]>,
): Promise<Signed[]> {
  const actOf = (some: readonly Csr[], error?: string) =>
    concerning(ACTION, namesIn(some), "names", { certificate_authority, csrs: some.length, error });
  const failures = (results: Signed[]) => results.flatMap((each) => ("error" in each ? [each] : []));
  const results = await trail.record(actOf(csrs), sign, (all) => {
    const signed = all.flatMap((each) => ("error" in each ? [] : [each]));
    const [first] = failures(all);
    if (first && signed.length === 0) return { outcome: "failure", details: { error: first.error.message } };
    const fingerprint = signed.length === 1 ? signed[0]?.chain.fingerprint : undefined;
    return { resources: namesIn(signed.map(({ csr }) => csr)), details: { signed: signed.length, fingerprint } };
  });
  const failed = failures(results);
  if (failed.length > 0 && failed.length < results.length) {
    const act = actOf(
      failed.map(({ csr }) => csr),
      failed[0]?.error.message,
    );
    // The certificates exist by now, and their callers must get them.
    await trail.note(act, "failure").catch(() => {});
  }
  return results;
}
