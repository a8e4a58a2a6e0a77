import type { Authenticate } from "../app.js";
import type { Backend } from "../backend.js";
import { identityOf } from "./identity.js";

export function createAuthenticator({ wiring }: Pick<Backend, "wiring">): Authenticate {
  const identity = identityOf(wiring);
  return async (request) => (await identity.callerOf(request)).principal;
}
