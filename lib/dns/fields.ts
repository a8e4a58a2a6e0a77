import { z } from "zod";
import { parseAddress } from "../inventory/address.js";
import { normaliseHostName } from "../inventory/names.js";
import { messageOf } from "../runtime/errors.js";

/** A name from DNS or from a provider, as certwheel keeps it. */
export function canonical(name: string): string {
  return name.toLowerCase().replace(/\.$/, "");
}

/** Unlike a host, a zone may be called `_acme-challenge.example.com`. */
function normaliseZoneName(text: string): string {
  const [, underscored = "", host = ""] = /^((?:[\w-]{1,63}\.)*?_[\w-]{1,62}\.)?(.*)$/s.exec(text.trim()) ?? [];
  return underscored.toLowerCase() + normaliseHostName(host);
}

function readBy(read: (text: string) => string) {
  return z.string().check((context) => {
    try {
      context.value = read(context.value);
    } catch (error) {
      context.issues.push({ code: "custom", message: messageOf(error), input: context.value });
    }
  });
}

export const zoneName = readBy(normaliseZoneName);

export const serverAddress = readBy((text) => {
  parseAddress(text);
  return text.trim();
});

export const httpUrl = z.url({ protocol: /^https?$/, error: "must be an http or https URL" });

export function apiUrl(url: string, description = "Base URL of the API") {
  return httpUrl.default(url).describe(description);
}

/** The default is the lowest TTL that the provider takes, unless another is given. */
export function ttlFrom(lowest: number, { usual = lowest, highest = 86_400 } = {}) {
  return z.int().min(lowest).max(highest).default(usual).describe("TTL of the TXT records that certwheel makes");
}

export const ttlSeconds = ttlFrom(0, { usual: 10 });
