import { z } from "zod";
import type { Notifier } from "../rotation/outcome.js";
import type { Services } from "../runtime/services.js";
import { slackSettings } from "./slack/settings.js";

export const notifierSettings = z.discriminatedUnion("type", [slackSettings]);
export type NotifierSettings = z.output<typeof notifierSettings>;

/** Contacts nothing, and reads no secret, until there is something to send. */
export async function createNotifier(settings: NotifierSettings, services: Services): Promise<Notifier> {
  switch (settings.type) {
    case "slack":
      return (await import("./slack/notifier.js")).createSlackNotifier(settings, services);
  }
}
