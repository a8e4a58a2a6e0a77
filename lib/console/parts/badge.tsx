import { words } from "../format.js";

export type Tone = "good" | "bad" | "warn" | "busy" | "plain";

const MEANINGS: readonly (readonly [Tone, readonly string[]])[] = [
  ["good", ["ok", "rotated", "succeeded", "issued", "success", "delegated", "direct", "seen", "added"]],
  [
    "bad",
    ["expired", "failing", "blocked", "failed", "fail", "failure", "denied", "missing", "wrong", "revoked", "down"],
  ],
  ["warn", ["drift", "at_risk", "warn", "interrupted", "held", "rate_limited"]],
  ["busy", ["due", "running", "queued", "pending", "processing", "waiting", "started", "busy", "updated"]],
];

export function toneOf(status: string): Tone {
  return MEANINGS.find(([, statuses]) => statuses.includes(status))?.[0] ?? "plain";
}

export const labelOf = (status: string) => (status === "ok" ? "OK" : words(status));

export function Badge({ status }: { status: string }) {
  return <span class={`badge ${toneOf(status)}`}>{labelOf(status)}</span>;
}
