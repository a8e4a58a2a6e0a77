import type { Digest, DigestEntry } from "../digest.js";

export interface SlackMessage {
  /** For notifications, and clients that show no blocks. */
  readonly text: string;
  readonly blocks: readonly object[];
}

/** Slack takes 50 blocks; three are the header, "and N more" and the totals. */
const MOST_ENTRIES = 47;
/** Slack has refused blocks of about 13,000 characters in all. This leaves room for those three. */
const ENTRIES_BUDGET = 11_000;

const ESCAPES: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;" };

export function slackMessage({ title, totals, entries }: Digest): SlackMessage {
  const sections: object[] = [];
  let size = 0;
  for (const entry of entries.slice(0, MOST_ENTRIES)) {
    const section = sectionOf(entry);
    size += Buffer.byteLength(JSON.stringify(section));
    if (size > ENTRIES_BUDGET) break;
    sections.push(section);
  }
  const more = entries.length - sections.length;
  if (more > 0) sections.push({ type: "section", text: plainText(`and ${more} more: see the output of the run.`) });
  const first = entries.slice(0, 3).map(({ asset, expiry }) => `${asset} (${expiry})`);
  return {
    text: shown(`${title}: ${first.join(", ")}${entries.length > first.length ? ", ..." : ""}`, 1000),
    blocks: [
      { type: "header", text: plainText(shown(title, 150)) },
      ...sections,
      { type: "context", elements: [plainText(shown(totals, 300))] },
    ],
  };
}

/** Plain text, since mrkdwn has no escape for the `*` and `_` of `*.example.com` and `_acme-challenge`. */
function sectionOf({ asset, stage, cause, fix, expiry, rollback }: DigestEntry): object {
  // The parts add up to less than the 3,000 characters of a section.
  const lines = [
    `${shown(asset, 300)} failed at ${stage} (${expiry})`,
    `Cause: ${shown(cause, 1200)}`,
    `Fix: ${shown(fix, 900)}`,
    `Rolled back: ${shown(rollback, 400)}`,
  ];
  return { type: "section", text: plainText(lines.join("\n")) };
}

function plainText(text: string): object {
  return { type: "plain_text", text, emoji: false };
}

/** One line, escaped, and then cut: never inside an escape or a character. */
function shown(text: string, limit: number): string {
  let fitted = "";
  for (const character of text.replace(/[\p{Cc}\p{Bidi_Control}\s]+/gu, " ").trim()) {
    const escaped = ESCAPES[character] ?? character;
    if (fitted.length + escaped.length >= limit) return `${fitted}…`;
    fitted += escaped;
  }
  return fitted;
}
