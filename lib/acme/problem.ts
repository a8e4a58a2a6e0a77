import { AuthorityError, type Fault } from "../rotation/authority.js";
import { type HttpResponse, jsonOf, retryAfterMs } from "../runtime/http.js";
import { type ProblemDocument, problemSchema, type Subproblem } from "./resources.js";

const PREFIX = "urn:ietf:params:acme:error:";
const MOST_SUBPROBLEMS = 10;
const LONGEST_TEXT = 1000;

const CHECK_DNS =
  "Check that the _acme-challenge record resolves from the CA's side, on every name server: `certwheel doctor` and `certwheel dns cnames` show what it should be.";
const TRY_LATER = "The fault is on the CA's side. Check its status page, and run again later.";

const FIXES = new Map(
  Object.entries({
    accountDoesNotExist: `Check "account_key" and "directory" of this certificate authority.`,
    badCSR: "Make the CSR again with a new RSA or ECDSA key, and every name as a DNS subjectAltName.",
    badNonce: "Run again. If it persists, check that no proxy caches or repeats requests to the CA.",
    badPublicKey: "Use a key of another type or size.",
    badRevocationReason: "Run `certwheel revoke` again with another --reason, such as unspecified or keyCompromise.",
    badSignatureAlgorithm: `Set "account_key" to a key of a type that the CA takes, such as RSA 2048.`,
    caa: "Add a CAA record that allows this CA, or use a CA that the existing records allow.",
    dns: CHECK_DNS,
    externalAccountRequired: `Set "eab" to the key id and HMAC key from your account with the CA.`,
    incorrectResponse: CHECK_DNS,
    invalidContact: `Correct "email" of this certificate authority.`,
    invalidProfile: `Set "acme_profile" to a profile that the CA offers, or remove it.`,
    rateLimited: "Wait until the CA's limit has refilled, or use another certificate authority.",
    rejectedIdentifier: "Remove that name from the request, or use a CA that issues for it.",
    serverInternal: TRY_LATER,
    unsupportedContact: `Correct "email" of this certificate authority.`,
    unsupportedIdentifier: "Remove that name from the request, or use a CA that issues for it.",
    userActionRequired: "The CA needs a person to act, often to accept new terms. Follow its message.",
  }),
);

interface Circumstances {
  readonly retryAfter?: Date | undefined;
  /** For a type of problem that has no fix of its own. */
  readonly fix?: string | undefined;
  /** No order can be placed without what was asked for. */
  readonly essential?: boolean | undefined;
  readonly validating?: boolean;
}

/** A refusal by the CA, with its problem document (RFC 8555 section 6.7). */
export class AcmeProblem extends AuthorityError {
  /** As sent, such as `urn:ietf:params:acme:error:rateLimited`; `about:blank` if the CA sent no document. */
  readonly type: string;
  readonly detail: string | undefined;
  readonly status: number | undefined;
  readonly subproblems: readonly Subproblem[];

  constructor(summary: string, document: ProblemDocument, circumstances: Circumstances = {}) {
    super(`${summary}: ${describe(document, circumstances.retryAfter)}`, {
      fix: fixFor(document, circumstances),
      retryAfter: circumstances.retryAfter,
      ...faultOf(document, circumstances),
    });
    this.type = document.type ?? "about:blank";
    this.detail = document.detail;
    this.status = document.status;
    this.subproblems = document.subproblems ?? [];
  }
}

/** `kind` is the last part of an ACME error type, such as `badNonce`. */
export function isProblem(error: unknown, kind: string): error is AcmeProblem {
  return error instanceof AcmeProblem && error.type === PREFIX + kind;
}

export function problemIn(
  response: HttpResponse,
  summary: string,
  now: number,
  call: Omit<Circumstances, "retryAfter"> = {},
): AcmeProblem {
  const sent = problemSchema.safeParse(jsonOf(response)).data;
  const document = sent?.type || sent?.detail ? sent : { detail: response.body.toString("utf8", 0, 200) };
  const wait = retryAfterMs(response, now);
  const retryAfter =
    wait === undefined || Number.isNaN(new Date(now + wait).getTime()) ? undefined : new Date(now + wait);
  return new AcmeProblem(
    summary,
    { ...document, status: response.status },
    { retryAfter, fix: call.fix, essential: call.essential },
  );
}

export function failedValidation(name: string, document: ProblemDocument): AcmeProblem {
  return new AcmeProblem(`the CA could not validate ${name}`, document, { fix: CHECK_DNS, validating: true });
}

/** The CA's words on one line, with nothing that a terminal would act on. */
export function plain(text: string): string {
  const line = text.replace(/[\p{Cc}\p{Cf}\s]+/gu, " ").trim();
  return line.length > LONGEST_TEXT ? `${line.slice(0, LONGEST_TEXT)}...` : line;
}

function describe({ type, detail, status, instance, subproblems = [] }: ProblemDocument, retryAfter?: Date): string {
  const facts = [type, status && `HTTP ${status}`, instance, retryAfter && `retry after ${retryAfter.toISOString()}`];
  const known = plain(facts.filter(Boolean).join(", "));
  const parts = subproblems
    .slice(0, MOST_SUBPROBLEMS)
    .map((part) => plain(`${part.identifier ? `${part.identifier.value}: ` : ""}${describe(part)}`));
  if (subproblems.length > parts.length) parts.push(`and ${subproblems.length - parts.length} more`);
  return [`${plain(detail ?? "") || "no reason given"}${known && ` (${known})`}`, ...parts].join("; ");
}

/** The CA could not see our TXT value, or our settings are wrong. */
const OURS = /:(dns|incorrectResponse|invalidContact|unsupportedContact|invalidProfile|externalAccountRequired)$/;
/** How Let's Encrypt words its limits on a set of names, a domain and an identifier's failures. */
const ABOUT_NAMES = /exact set|already issued|failed authorizations|temporarily prevented/i;

function faultOf(
  { type = "", detail = "", status = 0 }: ProblemDocument,
  { essential, validating }: Circumstances,
): Fault {
  if (status === 429 || type.endsWith(":rateLimited"))
    return { fault: "limited", aboutNames: ABOUT_NAMES.test(detail) };
  if (validating) return /:(caa|serverInternal)$/.test(type) ? { fault: "refused" } : {};
  // A plain 500 may be about one order, and that must not stop all the others every night.
  if (status > 500 || (essential && status >= 300)) return { fault: "down" };
  return OURS.test(type) ? {} : { fault: "refused" };
}

function fixFor({ type, status = 0, subproblems = [] }: ProblemDocument, { fix }: Circumstances): string {
  const types = [type, ...subproblems.map((part) => part.type)];
  const known = types.map((each) => FIXES.get(each?.replace(PREFIX, "") ?? "")).find(Boolean);
  if (known) return known;
  if (status === 429) return "Wait and run again, or lower max_concurrent_requests.";
  if (status >= 500) return TRY_LATER;
  return fix ?? "Correct what the CA's message names, then run again.";
}
