import type { Store } from "../rotation/store.js";

/** Whichever store `current` gives at each call, for a user that must leave it open. */
export function borrowed(current: () => Store): Store {
  return {
    local: current().local,
    get: (...asked) => current().get(...asked),
    put: (...asked) => current().put(...asked),
    delete: (...asked) => current().delete(...asked),
    page: (...asked) => current().page(...asked),
    updateMany: (collection, inputs, change) => current().updateMany(collection, inputs, change),
    close: async () => {},
  };
}
