import { randomUUID } from "node:crypto";
import { allNewsOf } from "../../rotation/alerts/news.js";
import type { News, Notifier, RunReport } from "../../rotation/outcome.js";
import { CertwheelError } from "../../runtime/errors.js";
import { type HttpResponse, retryAfterMs } from "../../runtime/http.js";
import type { Secrets, Services } from "../../runtime/services.js";
import { secretRef } from "../../runtime/settings.js";
import { readSigningKey, signatureHeaders } from "../../runtime/webhook-signature.js";
import { parseRoots } from "../../x509/chain.js";
import { ANSWER_MS, deliver, Refusal } from "../delivery.js";
import { digestOf } from "../digest.js";
import { isSafeForSecrets } from "../loopback.js";
import type { WebhookSettings } from "./settings.js";

/** Receivers commonly refuse a body past 1 MB. */
const MOST_BYTES = 512 << 10;

/** The answer's body is left out, since it may repeat a secret URL. */
function refusalOf(response: HttpResponse, now: number): Refusal {
  const { status } = response;
  return new Refusal(
    `the receiver answered HTTP ${status}`,
    "Check the webhook's url and secret, and the receiver's log.",
    (status === 408 || status === 429 || status >= 500) && (retryAfterMs(response, now) ?? true),
  );
}

/** Signs as the Standard Webhooks specification says. */
export function createWebhookNotifier(settings: WebhookSettings, services: Services): Notifier {
  const { clock, secrets } = services;
  return {
    async notify(report, signal, news = allNewsOf(report)) {
      if (news.length === 0 && !report.problem) return;
      const [url, key] = [await urlOf(settings.url, secrets), await readSigningKey(settings.secret, secrets)];
      const roots = settings.roots && parseRoots(await services.readFile(settings.roots), settings.roots);
      const http = services.http(roots ? { roots } : undefined);
      const id = `msg_${randomUUID()}`;
      const body = JSON.stringify(payloadOf(report, news, clock.now()));
      const post = async () => {
        const headers = { "content-type": "application/json", ...signatureHeaders(key, id, body, clock.now()) };
        const response = await http.send({ url, method: "POST", headers, body, timeoutMs: ANSWER_MS, signal });
        if (response.status < 200 || response.status > 299) throw refusalOf(response, clock.now());
      };
      await deliver(post, clock, signal);
    },
  };
}

function payloadOf(report: RunReport, news: readonly News[], now: number) {
  const { title, urgency, entries, problem, url } = digestOf(report, news);
  let size = 0;
  const items = entries
    .map(({ news: { outcome, ...item } }) => ({ ...item, ...outcome }))
    .filter((item) => {
      size += Buffer.byteLength(JSON.stringify(item));
      return size <= MOST_BYTES;
    });
  const { id: run, topic = "run" } = report;
  return {
    type: "certwheel.alert",
    timestamp: new Date(now).toISOString(),
    data: { run, topic, title, urgency, problem, url, items, not_listed: entries.length - items.length },
  };
}

async function urlOf(setting: string, secrets: Secrets): Promise<string> {
  const url = secretRef.safeParse(setting).success ? (await secrets.read(setting)).trim() : setting;
  if (isSafeForSecrets(url)) return url;
  throw new CertwheelError(`the url in ${setting} is not an https:// URL`, { fix: "Store the whole URL there." });
}
