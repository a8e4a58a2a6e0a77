import { createTransport } from "nodemailer";
import { z } from "zod";
import { allNewsOf } from "../../rotation/alerts/news.js";
import type { Notifier } from "../../rotation/outcome.js";
import { SECOND } from "../../runtime/clock.js";
import { CertwheelError, codeOf, messageOf } from "../../runtime/errors.js";
import type { Services } from "../../runtime/services.js";
import { retry } from "../../runtime/waiting.js";
import { parseRoots } from "../../x509/chain.js";
import { type Digest, digestOf, oneLine } from "../digest.js";
import type { EmailSettings } from "./settings.js";

const TRIES = 3;
const TIMEOUT_MS = 20 * SECOND;
const MOST_ENTRIES = 500;
const smtpReply = z.object({ responseCode: z.number() });

export function createEmailNotifier(settings: EmailSettings, services: Services): Notifier {
  const { host, from, to } = settings;
  return {
    async notify(report, signal, news = allNewsOf(report)) {
      if (news.length === 0 && !report.problem) return;
      const digest = digestOf(report, news);
      const transport = await transportOf(settings, services);
      const send = () =>
        transport.sendMail({
          from,
          to,
          subject: oneLine(digest.title),
          text: textOf(digest),
          priority: digest.urgency === "urgent" || digest.urgency === "critical" ? "high" : "normal",
          headers: { "Auto-Submitted": "auto-generated" },
        });
      try {
        const { rejected = [] } = await retry(send, { clock: services.clock, signal, tries: TRIES, when: mayPass });
        if (rejected.length > 0) throw new Error(`it refused the recipient ${rejected.join(", ")}`);
      } catch (error) {
        throw new CertwheelError(`${host}: ${oneLine(messageOf(error))}`, {
          fix: "Check the email settings in notify.",
        });
      } finally {
        transport.close();
      }
    },
  };
}

async function transportOf(settings: EmailSettings, { secrets, readFile }: Services) {
  const { host, username, password, roots, tls = settings.port === 465 ? "implicit" : "starttls" } = settings;
  return createTransport({
    host,
    port: settings.port ?? (tls === "implicit" ? 465 : 587),
    secure: tls === "implicit",
    requireTLS: tls === "starttls",
    ignoreTLS: tls === "none",
    tls: { rejectUnauthorized: true, ...(roots && { ca: parseRoots(await readFile(roots), roots) }) },
    ...(username && password && { auth: { user: username, pass: await secrets.read(password) } }),
    connectionTimeout: TIMEOUT_MS,
    greetingTimeout: TIMEOUT_MS,
    socketTimeout: TIMEOUT_MS,
    dnsTimeout: TIMEOUT_MS,
    disableFileAccess: true,
    disableUrlAccess: true,
  });
}

/** In SMTP it is the 4xx replies that are temporary. */
function mayPass(error: unknown): boolean {
  const reply = smtpReply.safeParse(error).data?.responseCode;
  return reply ? reply < 500 : ["ECONNECTION", "ESOCKET", "ETIMEDOUT", "EDNS"].includes(codeOf(error) ?? "");
}

function textOf({ title, problem, entries, totals, url }: Digest): string {
  const paragraphs = [
    [title],
    ...(problem ? [[problem.message, `Fix: ${problem.fix}`]] : []),
    ...entries
      .slice(0, MOST_ENTRIES)
      .map(({ asset, headline, lines, logUrl }) => [
        `${asset} ${headline}`,
        ...lines.map(({ label, text }) => `${label}: ${text}`),
        ...(logUrl ? [`Log: ${logUrl}`] : []),
      ]),
    ...(entries.length > MOST_ENTRIES
      ? [[`and ${entries.length - MOST_ENTRIES} more: see the output of the run.`]]
      : []),
    [totals, ...(url ? [url] : [])],
  ];
  return `${paragraphs.map((lines) => lines.map(oneLine).join("\n")).join("\n\n")}\n`;
}
