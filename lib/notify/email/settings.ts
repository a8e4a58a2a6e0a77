import { z } from "zod";
import { configFile, secretRef } from "../../runtime/settings.js";
import { isLoopback } from "../loopback.js";

const address = z.email({ pattern: z.regexes.html5Email, error: "must be one bare e-mail address" });

export const emailSettings = z
  .strictObject({
    type: z.literal("email").describe("Sends the digest by SMTP"),
    host: z
      .string()
      .regex(/^[\w.:-]+$/, "must be a host name or an IP address")
      .describe("The SMTP server"),
    port: z.int().min(1).max(65_535).optional().describe("Default: 465 with implicit TLS, else 587"),
    tls: z
      .enum(["starttls", "implicit", "none"])
      .optional()
      .describe("none is for loopback only. Default: implicit on port 465, else starttls"),
    roots: configFile.optional().describe("CA certificates to trust for the server. Default: Node's roots"),
    username: z.string().min(1).optional().describe("For a server that wants a login"),
    password: secretRef.optional().describe("With username"),
    from: address.describe("The sender's address"),
    to: z.array(address).min(1).max(50).describe("The recipients' addresses"),
  })
  .superRefine(({ host, tls, username, password }, context) => {
    const refuse = (key: string, message: string) => context.addIssue({ code: "custom", path: [key], message });
    if (tls === "none" && !isLoopback(host)) refuse("tls", "can be none only for a server on loopback");
    if (/^[^:]*:[^:]*$/.test(host)) refuse("host", "must not hold a port; set port");
    if (username && !password) refuse("password", "is required with username");
    if (password && !username) refuse("username", "is required with password");
  });
export type EmailSettings = z.output<typeof emailSettings>;
