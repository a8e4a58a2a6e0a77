import type { Client, ClientChannel } from "ssh2";
import { type Clock, SECOND } from "../../../runtime/clock.js";
import { CertwheelError, DeadlineError, messageOf } from "../../../runtime/errors.js";
import { Semaphore } from "../../../runtime/semaphore.js";
import { abortable, retry } from "../../../runtime/waiting.js";
import type { Output } from "../transport.js";

/** Well under sshd's default MaxSessions of 10. */
const CHANNELS = 4;
const IDLE_MS = 30 * SECOND;
const KEPT_CHARACTERS = 64_000;

export interface Command {
  readonly line: string;
  readonly stdin: string;
  readonly signal: AbortSignal;
  readonly timeoutMs: number;
}

/** No channel was opened, so nothing ran and it is safe to try again. */
class NotStarted extends CertwheelError {}

interface Session {
  readonly client: Promise<Client>;
  readonly ending: AbortController;
}

/** The one connection that the assets of an address share. It is opened when needed, and again after a drop. */
export class SharedConnection {
  readonly #channels = new Semaphore(CHANNELS);
  #channelWeight = 1;
  #session: Session | undefined;
  #running = 0;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly address: string,
    private readonly connect: (signal: AbortSignal) => Promise<Client>,
    private readonly clock: Clock,
  ) {}

  async run(command: Command): Promise<Output> {
    const { signal } = command;
    clearTimeout(this.#idleTimer);
    this.#running++;
    const attempt = async () => {
      // Waiting for the login before queueing lets every asset share one failure of it.
      const session = this.#open();
      const client = await abortable(session.client, signal);
      return this.#channels.run(() => this.#execute(session, client, command), signal, this.#channelWeight);
    };
    try {
      const when = (error: unknown) => error instanceof NotStarted;
      return await retry(attempt, { clock: this.clock, signal, tries: 6, firstWaitMs: 50, when });
    } finally {
      if (--this.#running === 0) this.#idleTimer = setTimeout(() => this.close(), IDLE_MS).unref();
    }
  }

  close(): void {
    clearTimeout(this.#idleTimer);
    if (this.#session) this.#end(this.#session);
  }

  #open(): Session {
    if (this.#session) return this.#session;
    const ending = new AbortController();
    const session = { client: this.connect(ending.signal), ending };
    const end = () => this.#end(session);
    session.client.then((client) => client.on("close", end).on("end", end).on("error", end), end);
    this.#session = session;
    return session;
  }

  #end(session: Session): void {
    if (this.#session === session) this.#session = undefined;
    if (session.ending.signal.aborted) return;
    session.ending.abort(
      new CertwheelError(`the SSH connection to ${this.address} was lost`, {
        fix: "Check the network and the host, and run again.",
      }),
    );
    session.client.then(
      (client) => client.destroy(),
      () => {},
    );
  }

  async #execute(session: Session, client: Client, { line, stdin, signal, timeoutMs }: Command): Promise<Output> {
    const stop = new AbortController();
    const late = new DeadlineError(`${this.address} did not finish the step within ${timeoutMs / SECOND} s`, {
      fix: "Look on the host for a process or a file system that hangs.",
    });
    const timer = setTimeout(() => stop.abort(late), timeoutMs);
    const limit = <T>(work: Promise<T>) => abortable(abortable(work, stop.signal), signal);
    const opening = this.#openChannel(session, client, line);
    try {
      const channel = await limit(opening);
      const output = await limit(collect(channel, stdin));
      session.ending.signal.throwIfAborted();
      return output;
    } finally {
      clearTimeout(timer);
      opening.then(
        (channel) => channel.close(),
        () => {},
      );
    }
  }

  async #openChannel(session: Session, client: Client, line: string): Promise<ClientChannel> {
    try {
      session.ending.signal.throwIfAborted();
      return await new Promise((resolve, reject) => {
        client.exec(line, (error, channel) => (error ? reject(error) : resolve(channel)));
      });
    } catch (cause) {
      // Only a refusal by the server has a reason. Its MaxSessions is low, so go on with one channel at a time.
      if (cause instanceof Error && "reason" in cause && cause.reason) this.#channelWeight = CHANNELS;
      throw new NotStarted(`cannot run a command on ${this.address}: ${messageOf(cause)}`, {
        cause,
        fix: "Check that sshd lets the account run commands (MaxSessions, ForceCommand), and its log.",
      });
    }
  }
}

function collect(channel: ClientChannel, stdin: string): Promise<Output> {
  const output = { stdout: "", stderr: "" };
  const keep = (name: keyof Output) => (text: string) => {
    output[name] = (output[name] + text).slice(-KEPT_CHARACTERS);
  };
  return new Promise((resolve) => {
    channel.setEncoding("utf8").on("data", keep("stdout"));
    channel.stderr.setEncoding("utf8").on("data", keep("stderr"));
    // A command that ends without reading its input has said why in its output.
    channel.on("error", () => {});
    channel.on("close", () => setImmediate(resolve, output));
    channel.end(stdin);
  });
}
