import { type Chain, parseChain } from "../x509/chain.js";
import type { AcmeAccount } from "./account.js";
import { plain } from "./problem.js";
import { linkedUrl } from "./resources.js";

export interface ChainChoice {
  /** The common name of a root. */
  readonly preferred: string | undefined;
  warn(message: string): void;
}

const MOST_ALTERNATES = 8;

/**
 * The chain that leads to the preferred root. CAs retire roots, and an issued certificate is worth more than a
 * preference, so with no such chain it is the default one, with a warning.
 */
export async function downloadChain(
  account: AcmeAccount,
  url: string,
  { preferred, warn }: ChainChoice,
  signal: AbortSignal,
): Promise<Chain> {
  const download = (url: string) =>
    account.post({ what: "to hand over the certificate", url, accept: "application/pem-certificate-chain", signal });
  const response = await download(url);
  const standard = parseChain(response.body.toString());
  if (preferred === undefined || leadsTo(standard, preferred)) return standard;
  const offered = [standard];
  for (const link of alternates(response.headers.link ?? "").slice(0, MOST_ALTERNATES)) {
    const chain = parseChain((await download(linkedUrl(link, url, "alternate chain URL"))).body.toString());
    if (leadsTo(chain, preferred)) return chain;
    offered.push(chain);
  }
  const roots = offered.map((chain) => `"${plain(rootOf(chain))}"`).join(", ");
  warn(`no chain leads to preferred_chain "${preferred}", so the CA's default is used. Its chains lead to: ${roots}`);
  return standard;
}

function leadsTo(chain: Chain, root: string): boolean {
  return rootOf(chain).toLowerCase() === root.trim().toLowerCase();
}

function rootOf({ certificates, leaf }: Chain): string {
  const { issuer } = certificates.at(-1) ?? leaf;
  return /^CN=(.*)$/m.exec(issuer)?.[1]?.replace(/\\(.)/g, "$1") ?? issuer;
}

function alternates(header: string): string[] {
  const links = [...header.matchAll(/<([^<>]*)>([^<]*)/g)];
  return links.flatMap(([, url, parameters = ""]) => (url && /;\s*rel="?alternate\b/i.test(parameters) ? [url] : []));
}
