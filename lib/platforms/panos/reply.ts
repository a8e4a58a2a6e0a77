import { CertwheelError, Deferral } from "../../runtime/errors.js";
import type { HttpResponse } from "../../runtime/http.js";
import { all, type Element, parseXml, wordsOf } from "./xml.js";

/** The device understood the request and said no. */
export class Refused extends CertwheelError {
  constructor(
    message: string,
    readonly code: string | undefined,
  ) {
    super(message);
  }
}

export class MissingRight extends CertwheelError {}
export class NotLoggedIn extends CertwheelError {}

/** The web server answers, but the API behind it does not. */
export class Unavailable extends CertwheelError {}

export const RIGHTS_FIX =
  "Give the user's admin role the XML API rights Configuration, Operational Requests, Commit, Import and Export.";
export const BUSY_FIX = "The next run tries again. Release the lock, or let the commit finish.";

const BUSY = /is in progress|is locked by|currently locked|holding .*locks|lock is already held|queue is full/i;

/** The `result` of a success. PAN-OS reports errors with HTTP 200, so the envelope decides. */
export function resultOf({ status, body }: HttpResponse, address: string, doing: string): Element | undefined {
  const response = parseXml(body.toString());
  if (response?.tag !== "response") {
    const message = `${address} answered HTTP ${status}, and not as the PAN-OS XML API, when asked to ${doing}.`;
    const fix = "Check that the address is the management interface, and that the device has finished starting.";
    throw new (status >= 500 ? Unavailable : CertwheelError)(message, { fix });
  }
  const { code } = response.attributes;
  if (response.attributes.status === "success") return all(response, "result")[0];

  const words = wordsOf([...all(response, "msg"), ...all(response, "result/msg")]).slice(0, 1000);
  const message = `${address} refused to ${doing}: ${words || `code ${code ?? status}`}`;
  if (code === "16" || /not authorized/i.test(words)) throw new MissingRight(message, { fix: RIGHTS_FIX });
  if (status === 403 || code === "403" || code === "22") throw new NotLoggedIn(message);
  if (BUSY.test(words)) throw new Deferral(message, { fix: BUSY_FIX });
  if (code === "15") throw new Deferral(message, { fix: "A passive HA peer may refuse changes. Check its state." });
  throw new Refused(message, code);
}

/** For a read that some releases or roles do not offer. */
export function unlessRefused(error: unknown): undefined {
  if (error instanceof Refused || error instanceof MissingRight) return undefined;
  throw error;
}
