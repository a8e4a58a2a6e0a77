import { scan } from "../../../lib/rotation/collection.js";
import { systemClock } from "../../../lib/runtime/clock.js";
import { createMemoryStore } from "../../model/memory-store.js";
import { startApi } from "../harness.js";

export const PASSWORD = "correct horse battery";

/** The API with cheap hashes, a clock that can be moved on, and a record of all that the store was asked. */
export async function startSite({ api = {}, store = createMemoryStore(), environment = {} } = {}) {
  let ahead = 0;
  const clock = { ...systemClock, now: () => Date.now() + ahead };
  const calls = [];
  const watched = { local: store.local, close: async () => {} };
  for (const method of ["get", "put", "delete", "page", "updateMany"]) {
    watched[method] = (...args) => {
      calls.push([method, ...args]);
      return store[method](...args);
    };
  }
  const config = { api: { ...api, sign_in: { password_cost: 8, ...api.sign_in } } };
  const site = await startApi({ config, dir: ".", store: watched, clock, environment });
  const signIn = (username, password = PASSWORD, from = undefined) =>
    site.request("POST", "/user/v1/authenticate", { body: { username, password }, from });
  const sessionOf = async (name, password?) => ({ authorization: (await signIn(name, password)).body.token });
  return {
    ...site,
    store,
    calls,
    signIn,
    sessionOf,
    skip: (ms) => (ahead += ms),
    me: (as) => site.request("GET", "/api/v1/me", { as }),
    /** Adds a user, and signs them in. */
    async user(username, role, names = undefined) {
      const body = { username, password: PASSWORD, role, names };
      const added = await site.request("POST", "/admin/v1/users", { as: "ADMIN", body });
      if (added.status !== 201) throw new Error(added.text);
      return sessionOf(username);
    },
    async token(as, terms = {}) {
      const made = await site.request("POST", "/api/v1/tokens", {
        as,
        body: { name: "ci", scopes: ["read"], ...terms },
      });
      return { ...made, authorization: `Bearer ${made.body.token}` };
    },
    async events(action) {
      const found = [];
      for await (const day of scan(store, "audit/days")) {
        for await (const { value } of scan(store, `audit/${day.key}`))
          if (value.action.startsWith(action)) found.push(value);
      }
      return found;
    },
  };
}
