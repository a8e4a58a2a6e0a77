import { parseConfig } from "../../lib/config/config.js";
import { Engine } from "../../lib/engine/engine.js";
import { wire } from "../../lib/engine/wiring.js";

/** Sends every method call through `around(name, call, args)`. */
export function intercepted(target, prefix, around) {
  return new Proxy(target, {
    get: (_, key) =>
      typeof target[key] === "function"
        ? (...args) => around(`${prefix}.${String(key)}`, () => target[key](...args), args)
        : target[key],
  });
}

/** The real engine, with each call to a device, to DNS, to an order and to the inventory passing through `around`. */
export async function engineWithFaults(config, directory, around, options = {}) {
  const wiring = await wire(parseConfig(config, { directory }), options);
  const real = await wiring.context();
  const orders = async (name, call, args) => {
    const result = await around(name, call, args);
    return result && /order|resume/.test(name) ? intercepted(result, "order", around) : result;
  };
  const context = {
    ...real,
    inventory: intercepted(real.inventory, "inventory", (name, call, args) =>
      name === "inventory.record" ? around(name, call, args) : call(),
    ),
    dns: async () => intercepted(await real.dns(), "dns", around),
    authority: async (name) => intercepted(await real.authority(name), "ca", orders),
    assign(asset) {
      const assignment = real.assign(asset);
      return {
        ...assignment,
        open: async (...given) => intercepted(await assignment.open(...given), "device", around),
      };
    },
  };
  return new Engine({ ...wiring, context: async () => context });
}
