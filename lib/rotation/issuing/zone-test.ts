import { randomBytes } from "node:crypto";
import { CertwheelError } from "../../runtime/errors.js";
import { anyOf } from "../../runtime/waiting.js";
import type { TxtValue } from "../challenge-dns.js";
import type { Context } from "../context.js";
import { challengeClaim, publish, withdraw } from "./challenge-values.js";
import { deferIfUnattended } from "./manual.js";

export interface ZoneTest extends TxtValue {
  readonly zone: string;
  /** From the start of the write until the propagation check passed. */
  readonly seen_after_ms: number;
}

/** Takes a probe value the way that a challenge value goes, so that a sweep removes it if this process dies. */
export async function testZone(
  zone: string,
  context: Context,
  { signal, warn }: { readonly signal: AbortSignal; warn(message: string): void },
): Promise<ZoneTest> {
  // No resolver has cached that a new name is absent, and a credential may be limited to challenge names.
  const name = `_acme-challenge.certwheel-test-${randomBytes(4).toString("hex")}.${zone}`;
  const probe = { name, value: randomBytes(32).toString("base64url") };
  const owner = `test ${name}`;
  deferIfUnattended([name], context);

  return context.leases.hold([challengeClaim(name)], { signal, waitMs: 0 }, async (lost) => {
    const started = context.clock.now();
    const remove = () => withdraw(owner, [probe], context, (message) => warn(context.redact(message)));
    await publish(owner, [probe], context, anyOf([signal, lost])).catch(async (error) => {
      await remove();
      throw error;
    });
    const seen_after_ms = context.clock.now() - started;
    if (await remove()) return { zone, ...probe, seen_after_ms };
    throw new CertwheelError(`The value at ${name} was written and seen, but not removed.`, {
      fix: "Check that the zone's credential may delete records. The next run tries again.",
    });
  });
}
