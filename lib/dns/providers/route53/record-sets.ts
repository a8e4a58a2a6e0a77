import type { Change, ResourceRecordSet } from "@aws-sdk/client-route-53";
import { canonical } from "../../fields.js";
import { ValuesRefused } from "../../provider.js";
import { quote } from "../../record-text.js";

const MAX_VALUES_IN_SET = 400;
const MAX_VALUES_IN_BATCH = 1000;
const MAX_CHARACTERS_IN_BATCH = 32_000;

/** What becomes of the TXT set at one name. */
export interface Rewrite {
  readonly name: string;
  readonly changes: readonly Change[];
  readonly result: ResourceRecordSet | undefined;
}

function unescaped(text: string): string {
  return text.replace(/\\([0-7]{3}|.)/g, (_, code: string) =>
    code.length === 3 ? String.fromCharCode(Number.parseInt(code, 8)) : code,
  );
}

/** Route 53 gives unusual characters in octal. */
export function plainName(name: string | undefined): string {
  return canonical(unescaped(name ?? ""));
}

/** Sorts as a listing does. */
export function listingKey(name: string): string {
  return `${name.split(".").reverse().join(".")}.`;
}

function unquote(value: string | undefined): string {
  return [...(value ?? "").matchAll(/"((?:[^"\\]|\\.)*)"/g)].map(([, text = ""]) => unescaped(text)).join("");
}

/** Deleting the set as it was read makes the whole batch fail if someone else has changed it since. */
function replace(name: string, before: ResourceRecordSet | undefined, result: ResourceRecordSet | undefined): Rewrite {
  const changes: Change[] = [];
  if (before) changes.push({ Action: "DELETE", ResourceRecordSet: before });
  if (result) changes.push({ Action: "CREATE", ResourceRecordSet: result });
  return { name, changes, result };
}

/** Rewrites the set even if it has the values: they may still be PENDING, and only a change can be waited for. */
export function adding(name: string, values: string[], before: ResourceRecordSet | undefined, ttl: number): Rewrite {
  if (before?.SetIdentifier !== undefined || before?.AliasTarget) {
    throw new ValuesRefused(`The TXT record at ${name} is an alias or has a routing policy.`, {
      fix: `Make ${name} a simple record, or remove it.`,
    });
  }
  const kept = before?.ResourceRecords ?? [];
  const present = new Set(kept.map(({ Value }) => unquote(Value)));
  const added = values.filter((value) => !present.has(value)).map((value) => ({ Value: quote(value) }));
  if (kept.length + added.length > MAX_VALUES_IN_SET) {
    throw new ValuesRefused(`${name} would hold more than Route 53's ${MAX_VALUES_IN_SET} TXT values.`, {
      fix: `Remove stale values from ${name}, or give each name a CNAME target of its own.`,
    });
  }
  const set = before ?? { Name: `${name}.`, Type: "TXT", TTL: ttl };
  return replace(name, before, { ...set, ResourceRecords: [...kept, ...added] });
}

export function removing(name: string, values: string[], before: ResourceRecordSet | undefined): Rewrite {
  const records = before?.ResourceRecords ?? [];
  const kept = records.filter(({ Value }) => !values.includes(unquote(Value)));
  if (!before || kept.length === records.length) return { name, changes: [], result: before };
  return replace(name, before, kept.length > 0 ? { ...before, ResourceRecords: kept } : undefined);
}

export function holdsAll(set: ResourceRecordSet | undefined, values: readonly string[]): boolean {
  const present = new Set(set?.ResourceRecords?.map(({ Value }) => unquote(Value)));
  return values.every((value) => present.has(value));
}

/** Groups rewrites within the limits of one request. A name's DELETE and CREATE stay together. */
export function* inBatches(rewrites: readonly Rewrite[]): Generator<Rewrite[]> {
  let batch: Rewrite[] = [];
  let count = 0;
  let characters = 0;
  for (const rewrite of rewrites.filter(({ changes }) => changes.length > 0)) {
    const records = rewrite.changes.flatMap((change) => change.ResourceRecordSet?.ResourceRecords ?? []);
    const size = records.reduce((sum, { Value = "" }) => sum + Value.length, 0);
    const full = count + records.length > MAX_VALUES_IN_BATCH || characters + size > MAX_CHARACTERS_IN_BATCH;
    if (full && batch.length > 0) {
      yield batch;
      batch = [];
      count = 0;
      characters = 0;
    }
    batch.push(rewrite);
    count += records.length;
    characters += size;
  }
  if (batch.length > 0) yield batch;
}
