import { parseConfig } from "../../lib/config/config.js";
import { Engine } from "../../lib/engine/engine.js";
import { wire } from "../../lib/engine/wiring.js";
import { AuthorityError } from "../../lib/rotation/authority.js";
import { DAY, HOUR, SECOND } from "../../lib/runtime/clock.js";
import { parseChain } from "../../lib/x509/chain.js";
import { createRoot, requestFor } from "./certificates.js";
import { createMemoryStore } from "./memory-store.js";
import { VirtualClock } from "./virtual-clock.js";

export const START = Date.parse("2027-01-04T02:00:00Z");

/** A CA that signs at once. With `ari`, its windows are Let's Encrypt's: 2% of the lifetime wide. */
function pretendAuthority(name, clock, { lifetime = 90 * DAY, ari = false } = {}) {
  const root = createRoot(name);
  const roots = [root.pem];
  const answer = async (value) => {
    if (authority.down) throw new AuthorityError(`${name} is down`, { fault: "down" });
    return value;
  };
  const authority = {
    name,
    down: false,
    issued: 0,
    roots: async () => roots,
    inspect: () => answer({ caaIdentities: [], accountUrl: undefined }),
    resume: () => answer(undefined),
    order: (names) =>
      answer({
        url: `https://${name}.test/order`,
        challenges: () => answer([]),
        async finalize() {
          await answer(authority.issued++);
          return parseChain(root.sign(names, clock.now(), clock.now() + lifetime));
        },
      }),
    offersRenewalInfo: () => answer(ari),
    renewalInfo({ notBefore }) {
      const middle = notBefore.getTime() + lifetime * (lifetime < 10 * DAY ? 1 / 2 : 2 / 3);
      const window = { start: new Date(middle - lifetime / 100), end: new Date(middle + lifetime / 100) };
      return answer({ window, askAfter: new Date(clock.now() + 6 * HOUR) });
    },
  };
  return authority;
}

/**
 * The real engine on a virtual clock, with pretend CAs, DNS and devices. A device's `fault` is `unreachable`, `reload`
 * (the switch fails), `stuck` (so does the way back) or `dies` (the switch ends the service, and the way back does not
 * start it). `switches` has each one's asset, start and end.
 */
export async function createWorld({ assets, config = {}, authorities = { ca: {} }, switchMs = 10 * SECOND }) {
  const clock = new VirtualClock(START);
  const store = createMemoryStore();
  const cas = Object.fromEntries(
    Object.entries(authorities).map(([name, terms]) => [name, pretendAuthority(name, clock, terms)]),
  );
  const factory = parseChain(createRoot("factory").pem);
  const devices = Object.fromEntries(
    assets.map(({ system_name }) => [system_name, { serves: factory, fault: undefined }]),
  );
  const switches = [];

  function deviceFor(name) {
    const device = devices[name];
    const reach = async (value?) => {
      if (device.fault === "unreachable") throw new Error(`${name} does not answer`);
      return value;
    };
    return {
      inspect: () => reach([]),
      createRequest: ({ subject }) => reach(requestFor(subject.names)),
      async install(_, chain) {
        Object.assign(device, { staged: await reach(chain), before: device.serves });
      },
      async activate() {
        const entry = { name, start: clock.now(), end: clock.now() + switchMs };
        switches.push(entry);
        await clock.sleep(switchMs);
        if (device.fault === "dies") device.serves = undefined;
        if (device.fault) throw new Error(`${name} did not reload`);
        device.serves = device.staged;
      },
      async rollBack() {
        if (device.fault === "stuck") throw new Error(`${name} is stuck`);
        if (device.fault !== "dies") device.serves = device.before;
      },
      cleanUp: reach,
      discard: reach,
      close: async () => {},
    };
  }

  /** One more process on the same store. */
  async function open(changes = {}) {
    const settings = { profiles: { linux: {} }, ...config, ...changes };
    const certificate_authorities = Object.fromEntries(
      Object.entries(authorities).map(([name, { settings = {} }]) => [
        name,
        { directory: `https://${name}.test/dir`, ...settings },
      ]),
    );
    const real = await wire(parseConfig({ ...settings, certificate_authorities }), { clock, store });
    const parts = await real.context();
    const context = {
      ...parts,
      authority: async (name) => cas[name],
      dns: async () => ({ target: async (name) => name, checkCaa: async () => {} }),
      probe: async (_, { name }) => {
        if (!devices[name].serves) throw new Error("connection refused");
        return { chain: devices[name].serves, trusted: true };
      },
      assign: (asset) => ({ ...parts.assign(asset), open: async () => deviceFor(asset.system_name) }),
    };
    const wiring = { ...real, context: async () => context };
    return { engine: new Engine(wiring), wiring, context };
  }

  const { engine } = await open();
  const [first] = Object.keys(authorities);
  const rows = assets.map((asset) => ({
    host_platform: "linux",
    key_type: "ec256",
    certificate_authority: first,
    ...asset,
  }));
  await engine.importAssets(Buffer.from(JSON.stringify(rows)));
  return { clock, store, cas, devices, switches, engine, open, run: (on = engine) => clock.drive(on.run()) };
}

export const hosts = (count, fields = {}) =>
  Array.from({ length: count }, (_, n) => ({ system_name: `h${String(n).padStart(2, "0")}.example.com`, ...fields }));
