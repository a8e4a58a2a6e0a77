import { type Endpoint, formatAddress, parseEndpoint } from "../../../inventory/address.js";
import { addressOf } from "../../../inventory/asset.js";
import type { Credential, Driver, PlatformServices, Target } from "../../../rotation/device.js";
import { once } from "../../../runtime/memo.js";
import { Semaphore } from "../../../runtime/semaphore.js";
import { retry } from "../../../runtime/waiting.js";
import { assignments } from "../../shell-variables.js";
import { LinuxDevice } from "../device.js";
import { SCRIPT } from "../script/index.js";
import { SSH_PORT, type SshSettings } from "../settings.js";
import type { Transport } from "../transport.js";
import { SharedConnection } from "./connection.js";
import { trustKnownHosts, trustOnFirstUse } from "./host-keys.js";
import { logIn, TurnedAway } from "./login.js";

/** Under sshd's default MaxStartups of 10, even if every address leads to one server. */
const HANDSHAKES = 8;

export function createSshDriver(services: PlatformServices): Driver<SshSettings> {
  const { clock, pins } = services;
  const handshakes = new Semaphore(HANDSHAKES);
  const shared = new Map<string, { readonly connection: SharedConnection; readonly users: Set<object> }>();

  async function connect(
    endpoint: Endpoint,
    credential: Credential,
    { settings, guard }: Target<SshSettings>,
    signal: AbortSignal,
  ) {
    const file = settings.known_hosts;
    const trust =
      file === undefined
        ? await trustOnFirstUse(pins, endpoint)
        : trustKnownHosts(file, (await services.readFile(file)).toString(), endpoint);
    const attempt = () => handshakes.run(() => logIn({ endpoint, credential, trust, guard, signal }), signal);
    return retry(attempt, { clock, signal, tries: 5, when: (error) => error instanceof TurnedAway });
  }

  function transportTo(target: Target<SshSettings>): Transport {
    const { sudo, known_hosts } = target.settings;
    const readCredential = once(() => target.credential());
    let key: string | undefined;
    const transport: Transport = {
      async run(inputs, limits) {
        const credential = await readCredential();
        const endpoint = parseEndpoint(addressOf(target.asset), SSH_PORT);
        const address = formatAddress(endpoint);
        // A connection that was trusted on first use is not good enough for a profile with known_hosts.
        key = JSON.stringify([address, credential.name, known_hosts]);
        const entry = shared.get(key) ?? {
          connection: new SharedConnection(address, (end) => connect(endpoint, credential, target, end), clock),
          users: new Set(),
        };
        shared.set(key, entry);
        entry.users.add(transport);
        // Plain words mean the same to every login shell.
        const line = sudo ? "sudo -n sh -s" : "sh -s";
        return entry.connection.run({ line, stdin: assignments(inputs) + SCRIPT, ...limits });
      },
      async close() {
        if (key === undefined) return;
        const entry = shared.get(key);
        if (!entry?.users.delete(transport) || entry.users.size > 0) return;
        shared.delete(key);
        entry.connection.close();
      },
    };
    return transport;
  }

  return {
    open: (target) => new LinuxDevice(target.asset, target.settings, transportTo(target)),
    async close() {
      for (const { connection } of shared.values()) connection.close();
      shared.clear();
    },
  };
}
