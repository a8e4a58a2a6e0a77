import { z } from "zod";
import type { Notifier } from "../rotation/outcome.js";
import type { Services } from "../runtime/services.js";
import { emailSettings } from "./email/settings.js";
import { slackSettings } from "./slack/settings.js";
import { webhookSettings } from "./webhook/settings.js";

export const notifierSettings = z.discriminatedUnion("type", [slackSettings, webhookSettings, emailSettings]);
export type NotifierSettings = z.output<typeof notifierSettings>;

/** Contacts nothing, and reads no secret, until there is something to send. */
export async function createNotifier(settings: NotifierSettings, services: Services): Promise<Notifier> {
  switch (settings.type) {
    case "slack":
      return (await import("./slack/notifier.js")).createSlackNotifier(settings, services);
    case "webhook":
      return (await import("./webhook/notifier.js")).createWebhookNotifier(settings, services);
    case "email":
      return (await import("./email/notifier.js")).createEmailNotifier(settings, services);
  }
}
