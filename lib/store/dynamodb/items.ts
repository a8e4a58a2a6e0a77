import type { AttributeValue } from "@aws-sdk/client-dynamodb";
import { marshall } from "@aws-sdk/util-dynamodb";
import { z } from "zod";
import { ASSETS, type Document, type Revision, type Stored } from "../../rotation/store.js";
import { CertwheelError } from "../../runtime/errors.js";
import { tablesOf } from "./settings.js";

export type Item = Record<string, AttributeValue>;

/** The revision of an item that another tool wrote. */
export const UNSTAMPED: Revision = "unstamped";

const MAX_KEY_BYTES = 1024;
/** DynamoDB's 400 KB, less room for the keys and the revision. */
const MAX_DOCUMENT_BYTES = 396 * 1024;

/** How one collection's documents lie in a table. */
export interface Shelf {
  readonly table: string;
  /** The attribute that holds a document's key. */
  readonly keyAttribute: string;
  /** What its items share, unless it has the table to itself. */
  readonly partition: { readonly attribute: string; readonly value: string } | undefined;
  keyOf(key: string): Item;
  toItem(key: string, value: Document, revision: Revision): Item;
  toStored(item: Item): Stored;
}

export function shelfOf(deployment: string, collection: string): Shelf {
  const { assets, state } = tablesOf(deployment);
  if (collection === ASSETS) {
    const keyOf = (key: string) => ({ [assets.partitionKey]: { S: key } });
    return {
      table: assets.name,
      keyAttribute: assets.partitionKey,
      partition: undefined,
      keyOf,
      toItem: (key, value, revision) => ({
        ...marshall(value, { removeUndefinedValues: true, allowImpreciseNumbers: true }),
        ...keyOf(key),
        revision: { S: revision },
      }),
      toStored: ({ revision, ...fields }) => ({
        key: fields[assets.partitionKey]?.S ?? "",
        value: plainFields(fields),
        revision: revision?.S ?? UNSTAMPED,
      }),
    };
  }
  const keyOf = (key: string) => ({ [state.partitionKey]: { S: collection }, [state.sortKey]: { S: key } });
  return {
    table: state.name,
    keyAttribute: state.sortKey,
    partition: { attribute: state.partitionKey, value: collection },
    keyOf,
    toItem(key, value, revision) {
      const expiry = value[state.timeToLive];
      const expires = typeof expiry === "number" && Number.isSafeInteger(Math.ceil(expiry));
      return {
        ...keyOf(key),
        revision: { S: revision },
        value: { S: JSON.stringify(value) },
        ...(expires && { [state.timeToLive]: { N: String(Math.ceil(expiry)) } }),
      };
    },
    toStored(item) {
      const key = item[state.sortKey]?.S ?? "";
      const value = documentIn(item.value?.S ?? "");
      if (value) return { key, value, revision: item.revision?.S ?? UNSTAMPED };
      throw new CertwheelError(
        `The item "${key}" of ${collection} in ${state.name} holds no JSON object as its value.`,
        {
          fix: "Correct the item, or delete it.",
        },
      );
    },
  };
}

export function isStorableKey(key: string): boolean {
  return key !== "" && Buffer.byteLength(key) <= MAX_KEY_BYTES;
}

export function checkStorable(collection: string, key: string, value: Document): void {
  const item = `The item ${JSON.stringify(key.slice(0, 100))} of ${collection}`;
  if (!isStorableKey(key)) {
    throw new CertwheelError(`${item} cannot be stored: a key in DynamoDB has 1 to ${MAX_KEY_BYTES} bytes.`);
  }
  const bytes = Buffer.byteLength(JSON.stringify(value));
  if (bytes > MAX_DOCUMENT_BYTES) {
    throw new CertwheelError(`${item} is ${Math.ceil(bytes / 1024)} KB, too large for DynamoDB's items of 400 KB.`);
  }
}

const documentSchema = z.record(z.string(), z.unknown());

function documentIn(json: string): Document | undefined {
  try {
    return documentSchema.parse(JSON.parse(json));
  } catch {
    return undefined;
  }
}

function plainFields(item: Item): Document {
  return Object.fromEntries(Object.entries(item).map(([name, value]) => [name, plain(value)]));
}

/** Unlike the SDK's `unmarshall`, it never throws, and gives a set as a list. */
function plain(value: AttributeValue | undefined): unknown {
  if (value?.M) return plainFields(value.M);
  if (value?.N !== undefined) return Number(value.N);
  const list = value?.L?.map(plain) ?? value?.SS ?? value?.NS?.map(Number) ?? value?.BS;
  return list ?? value?.S ?? value?.BOOL ?? value?.B ?? null;
}
