import type { HttpClient } from "../runtime/http.js";
import type { Services } from "../runtime/services.js";

/** For a server of the user's own, whose certificate may come from a private CA. */
export async function clientTrusting(
  roots: string | undefined,
  services: Pick<Services, "http" | "readFile">,
): Promise<HttpClient> {
  if (roots === undefined) return services.http();
  const { parseRoots } = await import("../x509/chain.js");
  return services.http({ roots: parseRoots(await services.readFile(roots), roots) });
}
