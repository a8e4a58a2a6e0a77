import { z } from "zod";
import { allNewsOf } from "../../rotation/alerts/news.js";
import type { Notifier } from "../../rotation/outcome.js";
import { SECOND } from "../../runtime/clock.js";
import { CertwheelError } from "../../runtime/errors.js";
import { type HttpResponse, retryAfterMs } from "../../runtime/http.js";
import type { Secrets, Services } from "../../runtime/services.js";
import { ANSWER_MS, deliver, Refusal } from "../delivery.js";
import { digestOf } from "../digest.js";
import { isSafeForSecrets } from "../loopback.js";
import { slackMessage } from "./message.js";
import type { SlackSettings } from "./settings.js";

interface Destination {
  readonly url: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly fields: object;
}

const apiAnswer = z.object({ ok: z.boolean(), error: z.string().optional() });

const FIXES: readonly (readonly [RegExp, string])[] = [
  [/^not_in_channel$/, "Invite the bot to the channel."],
  [/^channel_not_found$/, "Check the channel, and invite the bot if it is private. A webhook's may have been deleted."],
  [/is_archived$/, "Unarchive the channel, or choose another."],
  [/^missing_scope$/, "Give the Slack app the chat:write scope, and install it again."],
  [/^(invalid_auth|not_authed|token_\w+|account_inactive)$/, "Store a current bot token in the secret of bot_token."],
  [
    /^(no_service|no_team|invalid_token)/,
    "Make a new incoming webhook, and store its URL in the secret of webhook_url.",
  ],
];

function refusalOf(response: HttpResponse, reason: string, now: number): Refusal {
  // Only one of Slack's own codes is shown: a proxy's error page may repeat the secret URL.
  const code = /^[a-z_]{1,60}$/.test(reason) ? reason : undefined;
  const limited = response.status === 429 || code === "ratelimited";
  const passing = limited || response.status >= 500;
  const fix = passing ? "Slack is busy or down. See the output of the run." : "Check the Slack settings in notify.";
  return new Refusal(
    `Slack did not take the digest: ${code ?? "an unexpected answer"} (HTTP ${response.status})`,
    FIXES.find(([pattern]) => pattern.test(code ?? ""))?.[1] ?? fix,
    passing && (retryAfterMs(response, now) ?? (limited ? SECOND : true)),
  );
}

export function createSlackNotifier(settings: SlackSettings, services: Services): Notifier {
  const { clock } = services;
  return {
    async notify(report, signal, news = allNewsOf(report)) {
      if (news.length === 0 && !report.problem) return;
      const message = slackMessage(digestOf(report, news), settings.mention);
      const { url, headers, fields } = await destinationOf(settings, services.secrets);
      const request = {
        url,
        method: "POST",
        headers: { "content-type": "application/json; charset=utf-8", ...headers },
        body: JSON.stringify({ ...fields, ...message, mrkdwn: false, unfurl_links: false }),
        timeoutMs: ANSWER_MS,
        signal,
      };
      const post = async () => {
        const response = await services.http().send(request);
        const reason = reasonOf(response);
        if (response.status !== 200 || reason !== "ok") throw refusalOf(response, reason, clock.now());
      };
      await deliver(post, clock, signal);
    },
  };
}

async function destinationOf(settings: SlackSettings, secrets: Secrets): Promise<Destination> {
  const { webhook_url, bot_token = "", channel, api_url = "https://slack.com/api" } = settings;
  if (webhook_url) {
    const url = (await secrets.read(webhook_url)).trim();
    if (isSafeForSecrets(url)) return { url, headers: {}, fields: {} };
    throw new CertwheelError(`the Slack webhook_url in ${webhook_url} is not an https:// URL`, {
      fix: "Store the whole URL of the incoming webhook there, without quotes.",
    });
  }
  const token = (await secrets.read(bot_token)).trim();
  if (!/^[!-~]+$/.test(token)) {
    throw new CertwheelError(`the Slack bot_token in ${bot_token} is not a token`, {
      fix: "Store only the bot's token there. It starts with xoxb-.",
    });
  }
  const url = `${api_url.replace(/\/$/, "")}/chat.postMessage`;
  return { url, headers: { authorization: `Bearer ${token}` }, fields: { channel } };
}

/** A webhook answers in plain text. The Web API answers in JSON, and with HTTP 200 even when it refuses. */
function reasonOf(response: HttpResponse): string {
  const text = response.body.toString().trim();
  try {
    const { ok, error = "" } = apiAnswer.parse(JSON.parse(text));
    return ok ? "ok" : error;
  } catch {
    return text;
  }
}
