import { z } from "zod";
import { CertwheelError } from "../../runtime/errors.js";
import { type HttpResponse, NetworkError } from "../../runtime/http.js";

/** The web server answers, but the API behind it does not. */
export class Unavailable extends CertwheelError {}

export function isOutage(error: unknown): error is CertwheelError {
  return error instanceof NetworkError || error instanceof Unavailable;
}

const failure = z.object({
  error: z.array(
    z.object({
      code: z.number().optional(),
      text: z.string(),
      args: z.object({ uuid: z.string() }).optional().catch(undefined),
    }),
  ),
});

/** Any reply may hold the private key, and a parser's own error would quote it. */
function parse<T>({ body }: HttpResponse, schema: z.ZodType<T>): T | undefined {
  try {
    return schema.parse(JSON.parse(body.toString()));
  } catch {
    return undefined;
  }
}

export function hasCode(response: HttpResponse, code: number): boolean {
  return parse(response, failure)?.error.some((entry) => entry.code === code) ?? false;
}

/** Throws the device's own words, and nothing else of the reply, unless it is a success. */
export function accepted(response: HttpResponse, address: string, doing: string, fix?: string): HttpResponse {
  const { status } = response;
  const entries = parse(response, failure)?.error ?? [];
  if (status >= 200 && status < 300 && entries.length === 0) return response;
  const words = entries.map(({ text, args }) => `${text.trim()}${args ? ` (${args.uuid})` : ""}`).join("; ");
  const message = `${address} would not ${doing}: HTTP ${status} ${words.slice(0, 500)}`.trim();
  if (status >= 502 && status <= 504) throw new Unavailable(message);
  if (status === 401 || status === 403) {
    throw new CertwheelError(message, { fix: "Give the user a role that may change the HTTPS certificate." });
  }
  throw new CertwheelError(message, {
    fix: status === 404 ? "Check that this is a Lighthouse, and the profile's api_version." : fix,
  });
}

export function contentOf<T>(response: HttpResponse, schema: z.ZodType<T>, address: string): T {
  const content = parse(response, schema);
  if (content !== undefined) return content;
  throw new CertwheelError(
    `${address} sent a reply that is not the Lighthouse API's. It may hold a key, so it is not shown.`,
    {
      fix: "Check the asset's address and the profile's api_version.",
    },
  );
}
