import type Database from "libsql";

/** Waiting for the disk may take this share of the time, and a write is held back at most so long. */
const PAUSE_PER_COMMIT = 4;
const LONGEST_PAUSE_MS = 25;

interface Pending {
  write(): () => void;
  fail(error: unknown): void;
}

/** Lets writes that arrive together share one transaction, and so one wait for the disk. Each ends once it is durable. */
export class GroupCommit {
  #pending: Pending[] = [];
  #quietUntil = 0;

  constructor(private readonly database: Database.Database) {}

  add<T>(statement: () => T): Promise<T> {
    return new Promise((resolve, fail) => {
      const write = () => {
        const result = statement();
        return () => resolve(result);
      };
      if (this.#pending.push({ write, fail }) > 1) return;
      const pause = this.#quietUntil - performance.now();
      if (pause >= 1) setTimeout(() => this.flush(), pause);
      else setImmediate(() => this.flush());
    });
  }

  flush(): void {
    const batch = this.#pending.splice(0);
    if (batch.length === 0) return;
    const started = performance.now();
    try {
      const answers = this.database.transaction(() => batch.map(({ write }) => write())).immediate();
      for (const answer of answers) answer();
    } catch (error) {
      for (const { fail } of batch) fail(error);
    }
    const ended = performance.now();
    this.#quietUntil = ended + Math.min((ended - started) * PAUSE_PER_COMMIT, LONGEST_PAUSE_MS);
  }
}
