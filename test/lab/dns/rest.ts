import { z } from "zod";
import type { SimulatedReply, SimulatedRequest } from "./simulator.js";

export const TOKEN = "simulated-token-0123456789abcdefghijklmn";

export const bearerOf = ({ headers }: SimulatedRequest) => /^Bearer (.*)$/.exec(headers.authorization ?? "")?.[1];

/** Picks a handler by `METHOD /path`, in which each `*` stands for one segment and is passed on. */
export function route(
  { method, path }: SimulatedRequest,
  routes: Record<string, (...segments: string[]) => SimulatedReply>,
): SimulatedReply | undefined {
  for (const [pattern, handle] of Object.entries(routes)) {
    const match = new RegExp(`^${pattern.replaceAll("*", "([^/]+)")}$`).exec(`${method} ${path}`);
    if (match) return handle(...match.slice(1).map(decodeURIComponent));
  }
}

/** Throws `refusal` unless the input has these keys and no others. */
export function only(input, shape, refusal: (message: string) => SimulatedReply) {
  const { data, error } = z.strictObject(shape).safeParse(input);
  if (error) throw refusal(z.prettifyError(error));
  return data;
}

export const numberIn = (lowest: number, highest: number, usual: number) =>
  z.coerce.number().int().min(lowest).max(highest).default(usual);

export const pageNumber = numberIn(1, 1e6, 1);

export function pageOf<T>(all: T[], page: number, size: number) {
  return { items: all.slice((page - 1) * size, page * size), pages: Math.max(1, Math.ceil(all.length / size)) };
}
