import { z } from "zod";
import { secretRef } from "../../runtime/settings.js";
import { isSafeForSecrets } from "../loopback.js";

export const slackSettings = z
  .strictObject({
    type: z.literal("slack").describe("Sends the digest to Slack"),
    webhook_url: secretRef.optional().describe("URL of an incoming webhook"),
    bot_token: secretRef.optional().describe("Token of a bot with the chat:write scope, instead of webhook_url"),
    channel: z.string().min(1).optional().describe("With bot_token: the id or name of the channel"),
    api_url: z
      .string()
      .refine(isSafeForSecrets, "must be an https:// URL")
      .optional()
      .describe("With bot_token: base URL of the Web API. Default: https://slack.com/api"),
    mention: z
      .string()
      .regex(/^(@here|@channel|[UWS][A-Z0-9]{2,20})$/, "must be @here, @channel, or the id of a member or user group")
      .optional()
      .describe("Whom an urgent or critical digest mentions: @here, @channel, or the id of a member or user group"),
  })
  .superRefine((settings, context) => {
    const refuse = (key: string, message: string) => context.addIssue({ code: "custom", path: [key], message });
    if (settings.webhook_url) {
      for (const key of ["bot_token", "channel", "api_url"] as const) {
        if (settings[key]) refuse(key, "cannot be used with webhook_url, which has its own channel");
      }
    } else if (!settings.bot_token) refuse("webhook_url", "is required, unless bot_token and channel are given");
    else if (!settings.channel) refuse("channel", "is required with bot_token");
  });
export type SlackSettings = z.output<typeof slackSettings>;
