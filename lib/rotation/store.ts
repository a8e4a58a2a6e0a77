/** Changes with every write, and is never used twice. */
export type Revision = string;

export type Document = Readonly<Record<string, unknown>>;

export interface Stored<T = Document> {
  readonly key: string;
  readonly value: T;
  readonly revision: Revision;
}

export interface PageRequest {
  /** The `next` of the page before. */
  readonly after?: string | undefined;
  readonly limit?: number | undefined;
  readonly descending?: boolean | undefined;
}

export interface Page<T = Document> {
  /** May be empty even though more follow. */
  readonly items: readonly Stored<T>[];
  readonly next: string | undefined;
}

export type Change<Input> = (input: Input, current: Document | undefined) => Document | undefined;

/** The inventory. It is the one collection whose pages come in no particular order. */
export const ASSETS = "assets";

/**
 * JSON documents by collection and key, with conditional writes and paged reads, and nothing else: what SQLite and
 * DynamoDB can both promise. Every read sees every finished write.
 */
export interface Store {
  /** Whether only processes of this machine can use it, so that a dead one can be told from a slow one. */
  readonly local: boolean;
  get(collection: string, key: string): Promise<Stored | undefined>;
  /** Writes only if the document is still at `expected` (`undefined`: absent). Returns `undefined` if it was not. */
  put(collection: string, key: string, value: Document, expected: Revision | undefined): Promise<Revision | undefined>;
  /** Deletes only if the document is still at `expected`. */
  delete(collection: string, key: string, expected: Revision): Promise<boolean>;
  /** In order of key. */
  page(collection: string, request?: PageRequest): Promise<Page>;
  /**
   * Replaces the document at each key with what `change` makes of it; `undefined` leaves it alone. If `change` throws, nothing
   * is written. No concurrent write is lost, so `change` may be called again for a key.
   */
  updateMany<Input>(collection: string, inputs: ReadonlyMap<string, Input>, change: Change<Input>): Promise<void>;
  /** Wipes what has been overwritten or deleted from the store's files. `false`: a reader was in the way. */
  scrub?(): Promise<boolean>;
  close(): Promise<void>;
}
