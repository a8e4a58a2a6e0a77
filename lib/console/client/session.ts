// The token is kept for one tab and sent as a header. No cookie stands for a session, so no other site can use one.
import type { Caller } from "../../api/replies.js";
import { currentPlace, go } from "../location.js";
import { sharedValue } from "../shared-value.js";
import { send } from "./http.js";
import { asProblem, type Problem } from "./problem.js";

const TOKEN = "certwheel.token";
const RETURN_TO = "certwheel.return-to";
const NEIGHBOUR_WAIT_MS = 200;

interface Session {
  readonly token?: string;
  readonly caller?: Caller;
  readonly restoring?: boolean;
  readonly expired?: boolean;
  /** Why nobody is signed in. */
  readonly problem?: Problem;
}

export const session = sharedValue<Session>({ restoring: true });

/** Lets a new tab share the session of one that is open. Two deployments may be on one origin. */
const tabs = new BroadcastChannel(`certwheel ${location.pathname}`);
const keyOf = (name: string) => `${name} ${location.pathname}`;
tabs.addEventListener("message", ({ data }) => {
  const { token } = session.get();
  if (token && data.asking) tabs.postMessage({ token });
  if (token && data.ended === token) forget();
});

function neighboursToken(): Promise<string | undefined> {
  return new Promise((resolve) => {
    tabs.addEventListener("message", ({ data }) => data.token && resolve(data.token));
    tabs.postMessage({ asking: true });
    setTimeout(resolve, NEIGHBOUR_WAIT_MS, undefined);
  });
}

export async function adoptToken(token: string): Promise<void> {
  const caller: Caller = await (await send("api/v1/me", { headers: { authorization: token } })).json();
  sessionStorage.setItem(keyOf(TOKEN), token);
  session.set({ token, caller });
}

export async function signIn(username: string, password: string): Promise<void> {
  const reply = await send("user/v1/authenticate", { method: "POST", body: { username, password } });
  await adoptToken((await reply.json()).token);
}

export function beginSingleSignOn(path: string): void {
  sessionStorage.setItem(keyOf(RETURN_TO), location.hash);
  location.assign(`.${path}?console=true`);
}

/** The provider's answer is in the fragment if the callback route passed it on, or else in the query. */
function providersAnswer(): string | undefined {
  if (currentPlace().path === "/signed-in") return location.hash.slice("#/signed-in".length);
  return new URLSearchParams(location.search).has("state") ? location.search : undefined;
}

export async function restoreSession(): Promise<void> {
  const answer = providersAnswer();
  try {
    if (answer !== undefined) {
      go(sessionStorage.getItem(keyOf(RETURN_TO)) || "#/", { replace: true });
      return await adoptToken((await (await send(`user/v1/oidc/callback${answer}`)).json()).token);
    }
    const token = sessionStorage.getItem(keyOf(TOKEN)) ?? (await neighboursToken());
    if (token) await adoptToken(token);
    else forget();
  } catch (error) {
    const problem = asProblem(error);
    if (problem.status === 401 && answer === undefined) forget();
    else session.set({ problem });
  }
}

export function expire(token: string): void {
  const { caller, token: current } = session.get();
  if (caller && token === current) session.set({ caller, expired: true });
}

function forget(problem?: Problem): void {
  sessionStorage.removeItem(keyOf(TOKEN));
  session.set(problem ? { problem } : {});
}

export async function signOut(): Promise<void> {
  const { token, caller } = session.get();
  forget();
  if (!token) return;
  tabs.postMessage({ ended: token });
  if (caller?.kind !== "user" && caller?.kind !== "sso") return;
  await send("user/v1/authenticate", { method: "DELETE", headers: { authorization: token } }).catch((error) => {
    const problem = asProblem(error);
    problem.message = `This browser is signed out, but the session lasts until it expires. ${problem.message}`;
    if (problem.status !== 401) forget(problem);
  });
}
