import { type Digest, type DigestEntry, oneLine } from "../digest.js";

export interface SlackMessage {
  /** For notifications, and clients that show no blocks. */
  readonly text: string;
  readonly blocks: readonly object[];
}

/** Slack takes 50 blocks; five are the header, a mention, the run's own problem, "and N more" and the totals. */
const MOST_ENTRIES = 45;
/** Slack has refused blocks of about 13,000 characters in all. This leaves room for the others. */
const ENTRIES_BUDGET = 11_000;

const ESCAPES: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;" };

export function slackMessage(
  { title, totals, entries, problem, url, urgency }: Digest,
  mention?: string,
): SlackMessage {
  const lead = problem ? [sectionWith([shown(problem.message, 1500), `Fix: ${shown(problem.fix, 500)}`])] : [];
  if (mention && (urgency === "urgent" || urgency === "critical")) lead.unshift(mentionOf(mention));
  const sections: object[] = [];
  let size = Buffer.byteLength(JSON.stringify(lead));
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
    text: shown(
      `${title}: ${first.join(", ") || problem?.message}${entries.length > first.length ? ", ..." : ""}`,
      1000,
    ),
    blocks: [
      { type: "header", text: plainText(shown(title, 150)) },
      ...lead,
      ...sections,
      { type: "context", elements: [plainText(shown(totals, 300)), ...(url ? [link(url, "Execution")] : [])] },
    ],
  };
}

/** Plain text, since mrkdwn has no escape for the `*` and `_` of `*.example.com` and `_acme-challenge`. */
function sectionOf({ asset, headline, lines, logUrl }: DigestEntry): object {
  const all = [
    `${shown(asset, 300)} ${headline}`,
    ...lines.map(({ label, text, limit }) => `${label}: ${shown(text, limit)}`),
  ];
  // The first four lines always fit the 3,000 characters of a section.
  while (all.join("\n").length > 3000) all.pop();
  return { ...sectionWith(all), ...(logUrl && { fields: [link(logUrl, "Log")] }) };
}

function mentionOf(who: string): object {
  const text = who.startsWith("@") ? `<!${who.slice(1)}>` : who.startsWith("S") ? `<!subteam^${who}>` : `<@${who}>`;
  return { type: "section", text: { type: "mrkdwn", text, verbatim: true } };
}

function sectionWith(lines: readonly string[]): object {
  return { type: "section", text: plainText(lines.join("\n")) };
}

function link(url: string, label: string): object {
  return { type: "mrkdwn", text: `<${shown(url.replaceAll("|", "%7C"), 1000)}|${label}>`, verbatim: true };
}

function plainText(text: string): object {
  return { type: "plain_text", text, emoji: false };
}

/** One line, escaped, and then cut: never inside an escape or a character. */
function shown(text: string, limit: number): string {
  let fitted = "";
  for (const character of oneLine(text)) {
    const escaped = ESCAPES[character] ?? character;
    if (fitted.length + escaped.length >= limit) return `${fitted}…`;
    fitted += escaped;
  }
  return fitted;
}
