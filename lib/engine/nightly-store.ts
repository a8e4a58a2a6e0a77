import type { Config } from "../config/config.js";
import type { Store } from "../rotation/store.js";
import { openStore } from "../store/registry.js";

/** A store that cannot be opened fails at its first use instead, which the run alerts on. */
export function openNightlyStore({ settings, directory }: Config): Promise<Store> {
  return openStore(settings.store, directory).catch((error): Store => {
    const refuse = () => Promise.reject(error);
    return {
      local: false,
      get: refuse,
      put: refuse,
      delete: refuse,
      page: refuse,
      updateMany: refuse,
      close: async () => {},
    };
  });
}
