import ssh2, { type AnyAuthMethod, type Client, type NextAuthHandler, type ServerHostKeyAlgorithm } from "ssh2";
import { type Endpoint, formatAddress } from "../../../inventory/address.js";
import type { Credential } from "../../../rotation/device.js";
import { type LoginGuard, PasswordRejected } from "../../../rotation/login-guard.js";
import { SECOND } from "../../../runtime/clock.js";
import { CertwheelError, codeOf, messageOf } from "../../../runtime/errors.js";
import { abortable } from "../../../runtime/waiting.js";
import type { HostTrust } from "./host-keys.js";

const ANSWER_MS = 20 * SECOND;
const HOST_KEY_ALGORITHMS: readonly ServerHostKeyAlgorithm[] = [
  "ssh-ed25519",
  "ecdsa-sha2-nistp256",
  "ecdsa-sha2-nistp384",
  "ecdsa-sha2-nistp521",
  "rsa-sha2-512",
  "rsa-sha2-256",
  "ssh-rsa",
];

/** The server hung up before any credential was sent, as sshd does when it is past MaxStartups. */
export class TurnedAway extends CertwheelError {}

export interface Login {
  readonly endpoint: Endpoint;
  readonly credential: Credential;
  readonly trust: HostTrust;
  readonly guard: LoginGuard;
  readonly signal: AbortSignal;
}

/** Connects, verifies the host key, and only then offers the key, the agent's keys and the password, in that order. */
export async function logIn({ endpoint, credential, trust, guard, signal }: Login): Promise<Client> {
  const { name, username, password, agent } = credential;
  const address = formatAddress(endpoint);
  const keys = keyMethods(credential);
  const dialogue = new Dialogue(address, signal);
  try {
    let methods = await dialogue.open(endpoint, username, trust);
    for (const method of [{ type: "none", username } as const, ...keys]) {
      if (methods && (method.type === "none" || methods.includes("publickey"))) methods = await dialogue.offer(method);
    }
    if (!methods) return dialogue.client;
    const method = password === undefined ? undefined : passwordMethod(methods, username, password);
    if (!method) {
      const trouble = dialogue.agentTrouble ? `; the ssh-agent at ${agent}: ${dialogue.agentTrouble}` : "";
      throw new CertwheelError(
        `${address} refused the login of ${username} with credential "${name}" (it takes ${methods.join(", ")})${trouble}`,
        { fix: `Check the credential, and that its public key is in the authorized_keys of ${username} on the host.` },
      );
    }
    const send = async () => {
      if (await dialogue.accepts(method)) return;
      throw new PasswordRejected(`${address} rejected the password of credential "${name}" for ${username}`, {
        fix: `Correct the password of credential "${name}", and check that it has not expired and needs no second factor.`,
      });
    };
    await guard.attempt(name, send, signal);
    return dialogue.client;
  } catch (error) {
    dialogue.client.destroy();
    throw error;
  }
}

function keyMethods({ name, username, privateKey, passphrase, agent }: Credential): AnyAuthMethod[] {
  const methods: AnyAuthMethod[] = [];
  if (privateKey !== undefined) {
    const key = ssh2.utils.parseKey(privateKey, passphrase);
    if (key instanceof Error || !key?.isPrivateKey()) {
      const why = key instanceof Error ? key.message : "it holds no private key";
      throw new CertwheelError(`cannot read the private key of credential "${name}": ${why}`, {
        fix: 'Give the private key in OpenSSH\'s format ("ssh-keygen -p -f FILE" converts it), and its passphrase if it has one.',
      });
    }
    methods.push({ type: "publickey", username, key });
  }
  if (agent !== undefined) methods.push({ type: "agent", username, agent });
  return methods;
}

/** One way only: each would count against the account. */
function passwordMethod(methods: readonly string[], username: string, password: string): AnyAuthMethod | undefined {
  if (methods.includes("password")) return { type: "password", username, password };
  if (!methods.includes("keyboard-interactive")) return undefined;
  const unsent = [password];
  return {
    type: "keyboard-interactive",
    username,
    prompt: (_name, _instructions, _language, prompts, finish) =>
      finish(prompts.map(({ echo }) => (echo ? "" : (unsent.pop() ?? "")))),
  };
}

/** The methods that the server would take next, or nothing once it has let us in. */
type Answer = readonly string[] | undefined;

/** Turns ssh2's callbacks into questions and answers, each with a time limit. */
class Dialogue {
  readonly client = new ssh2.Client();
  agentTrouble: string | undefined;
  #next: NextAuthHandler | undefined;
  #answer: (answer: Answer) => void = () => {};
  #break: (error: unknown) => void = () => {};
  readonly #broken = new Promise<never>((_, reject) => {
    this.#break = reject;
  });
  #ended = false;

  constructor(
    private readonly address: string,
    private readonly signal: AbortSignal,
  ) {
    this.#broken.catch(() => {
      this.#ended = true;
    });
    this.client
      .on("ready", () => this.#answer(undefined))
      .on("change password", () => this.#answer([]))
      .on("close", () => this.#break(this.#explain(new Error("the connection was closed"))))
      .on("error", (error) => {
        if (error.level === "agent") this.agentTrouble = error.message;
        else this.#break(this.#explain(error));
      });
  }

  open({ host, port }: Endpoint, username: string, trust: HostTrust): Promise<Answer> {
    const isKnown = (algorithm: string) => trust.keyTypes.includes(algorithm.replace(/^rsa-.*/, "ssh-rsa"));
    const serverHostKey = HOST_KEY_ALGORITHMS.toSorted((a, b) => Number(isKnown(b)) - Number(isKnown(a)));
    let verified: Buffer | undefined;
    return this.#ask(() => {
      this.client.connect({
        host,
        port,
        username,
        readyTimeout: 0,
        keepaliveInterval: 10 * SECOND,
        algorithms: { serverHostKey },
        hostVerifier: (key: Buffer, verdict: (trusted: boolean) => void) => {
          if (verified) return verdict(verified.equals(key));
          const accept = () => {
            verified = key;
            verdict(true);
          };
          trust.verify(key).then(accept).catch(this.#break);
        },
        authHandler: (methods, _partly, next) => {
          this.#next = next;
          this.#answer(methods ?? []);
        },
      });
      this.client.setNoDelay(true);
    });
  }

  offer(method: AnyAuthMethod): Promise<Answer> {
    return this.#ask(() => this.#next?.(method));
  }

  async accepts(method: AnyAuthMethod): Promise<boolean> {
    if (this.#ended) return this.#broken;
    try {
      return (await this.offer(method)) === undefined;
    } catch (error) {
      // At MaxAuthTries, sshd's answer to a wrong password is to hang up.
      if (/authentication failures/i.test(messageOf(error))) return false;
      throw error;
    }
  }

  async #ask(send: () => void): Promise<Answer> {
    const silence = () => this.#break(this.#explain(new Error(`no answer within ${ANSWER_MS / SECOND} s`)));
    const timer = setTimeout(silence, ANSWER_MS);
    const answer = new Promise<Answer>((resolve) => {
      this.#answer = resolve;
      send();
    });
    try {
      return await abortable(Promise.race([this.#broken, answer]), this.signal);
    } finally {
      clearTimeout(timer);
    }
  }

  #explain(cause: Error): CertwheelError {
    const message = `SSH to ${this.address}: ${messageOf(cause)}`;
    const hungUp = codeOf(cause) === "ECONNRESET" || /before handshake|was closed/.test(cause.message);
    if (hungUp && !this.#next) {
      return new TurnedAway(message, { cause, fix: "Check that sshd listens there, and its log for why it hangs up." });
    }
    const fix = this.#next
      ? "Look in sshd's log on the host for why the login ended."
      : `Check the asset's address, and that sshd at ${this.address} is up and can be reached from here.`;
    return new CertwheelError(message, { cause, fix });
  }
}
