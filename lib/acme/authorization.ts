import type { Challenge } from "../rotation/authority.js";
import { CertwheelError } from "../runtime/errors.js";
import { type HttpResponse, jsonOf } from "../runtime/http.js";
import type { AcmeAccount } from "./account.js";
import { AcmeProblem, failedValidation, plain } from "./problem.js";
import { type Authorization, authorizationSchema, dnsChallengeSchema, parseResource } from "./resources.js";

/** The DNS-01 challenge of an authorization for one of `names`, or `undefined` if that name needs no more proof. */
export async function openChallenge(
  account: AcmeAccount,
  url: string,
  names: readonly string[],
  signal: AbortSignal,
): Promise<Challenge | undefined> {
  const authorization = await readAuthorization(account, url, signal);
  if (authorization.status === "valid") return undefined;
  if (!isOpen(authorization)) throw failureOf(authorization);
  const name = nameOf(authorization);
  if (!names.includes(name)) {
    throw new CertwheelError(`the CA asks for proof of ${plain(name)}, which was not ordered`, {
      fix: "Report this to the CA. certwheel writes TXT values only for the names that it orders.",
    });
  }
  const { token } = dnsChallengeOf(authorization);
  const value = (await account.signer(signal)).txtValue(token);
  return { name, value, validate: (signal) => validate(account, url, authorization, signal) };
}

export async function readAuthorization(account: AcmeAccount, url: string, signal: AbortSignal) {
  return parse(await request(account, url, signal));
}

/** Why an authorization is neither valid nor open. */
export function failureOf(authorization: Authorization): CertwheelError {
  const name = plain(nameOf(authorization));
  const problem = authorization.challenges?.find(({ error }) => error)?.error;
  if (problem) return failedValidation(name, problem);
  return new CertwheelError(`the CA's authorization for ${name} is ${plain(authorization.status)}`, {
    fix: "Run again, which places a new order.",
  });
}

export function isOpen({ status }: Authorization): boolean {
  return status === "pending" || status === "processing";
}

async function validate(account: AcmeAccount, url: string, known: Authorization, signal: AbortSignal): Promise<void> {
  const name = nameOf(known);
  const challenge = dnsChallengeOf(known);
  try {
    await account.post({ what: `to validate ${name}`, url: challenge.url, payload: {}, signal });
  } catch (error) {
    // Some CAs refuse a challenge that is under way: one whose answer was lost, or that another order shares.
    if (!(error instanceof AcmeProblem) || error.status === 429) throw error;
    const current = await readAuthorization(account, url, signal);
    if (isOpen(current) && dnsChallengeOf(current).status === "pending") throw error;
  }
  const settled = (response: HttpResponse) => {
    const current = parse(response);
    return isOpen(current) ? undefined : current;
  };
  const read = () => request(account, url, signal);
  const verdict = await account.transport.poll(`finish validating ${name}`, read, settled, signal);
  if (verdict.status !== "valid") throw failureOf(verdict);
}

function request(account: AcmeAccount, url: string, signal: AbortSignal): Promise<HttpResponse> {
  return account.post({ what: "to show an authorization", url, signal });
}

function parse(response: HttpResponse): Authorization {
  return parseResource(authorizationSchema, jsonOf(response), "authorization");
}

function nameOf({ identifier, wildcard }: Authorization): string {
  const name = identifier.value.toLowerCase();
  return wildcard && !name.startsWith("*.") ? `*.${name}` : name;
}

function dnsChallengeOf(authorization: Authorization) {
  const challenge = authorization.challenges?.find(({ type }) => type === "dns-01");
  if (challenge) return parseResource(dnsChallengeSchema, challenge, "dns-01 challenge");
  const offered = plain(authorization.challenges?.map(({ type }) => type).join(", ") || "none");
  throw new CertwheelError(`the CA offers no dns-01 challenge for ${nameOf(authorization)} (it offers: ${offered})`, {
    fix: "Enable DNS-01 at the CA, or use another certificate authority.",
  });
}
