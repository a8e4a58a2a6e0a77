import type { Principal } from "../principal.js";
import type { StoredToken } from "./accounts.js";

/** A principal, how it proved itself, and until when that proof holds. */
export type Caller = { readonly principal: Principal; readonly expires: number | undefined } & (
  | { readonly kind: "user"; readonly session: string; readonly epoch: string }
  | { readonly kind: "sso"; readonly session: string }
  | { readonly kind: "token"; readonly token: StoredToken; readonly expires: number }
  | { readonly kind: "provider" }
);
