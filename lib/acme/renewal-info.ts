import { z } from "zod";
import type { RenewalAdvice } from "../rotation/authority.js";
import { DAY, HOUR, MINUTE } from "../runtime/clock.js";
import { jsonOf, retryAfterMs } from "../runtime/http.js";
import type { Chain } from "../x509/chain.js";
import { type Element, readDer, TAG } from "../x509/der.js";
import { AcmeProblem, plain } from "./problem.js";
import type { Transport } from "./transport.js";

const AUTHORITY_KEY_IDENTIFIER = "2.5.29.35";
/** RFC 9773 section 4.3.3. */
const USUAL_WAIT = 6 * HOUR;

const date = z.string().pipe(z.coerce.date());
const answerSchema = z.object({
  suggestedWindow: z.object({ start: date, end: date }).refine(({ start, end }) => start < end),
  explanationURL: z
    .url({ protocol: /^https?$/ })
    .max(500)
    .optional()
    .catch(undefined),
});

/** What ARI and `replaces` call a certificate. `undefined` if it has no authority key identifier. */
export function certificateId(der: Uint8Array): string | undefined {
  const tagged = (element: Element | undefined, tag: number) => element?.children.find((child) => child.tag === tag);
  const [body] = readDer(der)?.children ?? [];
  const extensions = tagged(body, 0xa3)?.children[0]?.children ?? [];
  const value = extensions.find(({ children }) => children[0]?.text === AUTHORITY_KEY_IDENTIFIER)?.children.at(-1);
  // The serial is taken as it is encoded, so one that starts at 0x80 keeps its sign byte.
  const parts = [tagged(value && readDer(value.content), 0x80), tagged(body, TAG.integer)];
  return parts.every((part) => part?.content.length)
    ? parts.map((part) => part?.content.toString("base64url")).join(".")
    : undefined;
}

export async function askRenewalInfo(
  transport: Transport,
  { leaf }: Chain,
  signal: AbortSignal,
): Promise<RenewalAdvice> {
  const after = (wait = USUAL_WAIT) => new Date(transport.clock.now() + Math.min(Math.max(wait, MINUTE), DAY));
  const base = (await transport.directory(signal)).renewalInfo;
  const id = certificateId(leaf.raw);
  if (!base || !id) return { askAfter: after(DAY) };
  try {
    const response = await transport.get({
      what: "renewal information",
      url: `${base.replace(/\/$/, "")}/${id}`,
      signal,
    });
    const { suggestedWindow, explanationURL } = answerSchema.safeParse(jsonOf(response)).data ?? {};
    return {
      askAfter: after(retryAfterMs(response, transport.clock.now())),
      window: suggestedWindow && { ...suggestedWindow, explanationUrl: explanationURL && plain(explanationURL) },
    };
  } catch (error) {
    // A refusal of this one certificate says nothing of the others.
    if (error instanceof AcmeProblem && error.fault === "refused") return { askAfter: after() };
    throw error;
  }
}
