import { z } from "zod";
import { httpUrl } from "./fields.js";

export function apiUrl(url: string) {
  return httpUrl.default(url).describe("Base URL of the API");
}

/** For a provider that has a lowest TTL, which is then the default. */
export function ttlFrom(lowest: number) {
  return z.int().min(lowest).max(86_400).default(lowest).describe("TTL of the TXT records that certwheel makes");
}
