export interface RecordSet {
  /** Lower case, no final dot, no escapes. */
  readonly name: string;
  readonly type: string;
  readonly ttl: number;
  /** As the API carries them, so TXT values are in quotes. */
  readonly values: readonly string[];
}

export interface RecordChange {
  readonly action: string;
  readonly set: RecordSet;
}

export class Route53Fault extends Error {
  constructor(
    readonly code: string,
    message: string,
    readonly status = 400,
  ) {
    super(message);
  }
}

const TYPES = "SOA A TXT NS CNAME MX NAPTR PTR SRV SPF AAAA CAA DS TLSA SSHFP SVCB HTTPS".split(" ");
const QUOTED_STRINGS = /^"(?:[^"\\]|\\.)*"(?: ?"(?:[^"\\]|\\.)*")*$/;

export const nameFromApi = (name: string) =>
  name
    .replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)))
    .toLowerCase()
    .replace(/\.$/, "");

export const nameForApi = (name: string) =>
  `${name.replace(/[^a-z0-9_.-]/g, (character) => `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`)}.`;

/** The strings of one TXT value, without quotes or escapes. */
export const stringsOf = (value: string) =>
  [...value.matchAll(/"((?:[^"\\]|\\.)*)"/g)].map(([, text]) => text.replace(/\\(.)/g, "$1"));

const position = (name: string, type: string) => `${nameForApi(name.split(".").reverse().join("."))}\0${type}`;
const refuse = (message: string) => new Route53Fault("InvalidChangeBatch", message);

/** A hosted zone's records, and the rules by which Route 53 changes and lists them. */
export class HostedZone {
  #sets = new Map<string, RecordSet>();

  constructor(
    readonly id: string,
    readonly name: string,
    readonly isPrivate: boolean,
  ) {
    const soa = "ns-1.awsdns.invalid. hostmaster.awsdns.invalid. 1 7200 900 1209600 86400";
    this.put({ name, type: "SOA", ttl: 900, values: [soa] });
    this.put({ name, type: "NS", ttl: 172_800, values: ["ns-1.awsdns.invalid."] });
  }

  get(name: string, type: string) {
    return this.#sets.get(position(name, type));
  }

  /** Sets a record behind the API's back. */
  put(set: RecordSet) {
    this.#sets.set(position(set.name, set.type), set);
  }

  list(name?: string, type = "") {
    const start = name === undefined ? "" : position(name, type);
    return [...this.#sets]
      .filter(([key]) => key >= start)
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([, set]) => set);
  }

  /** All or nothing. */
  apply(changes: readonly RecordChange[]) {
    if (changes.length === 0) throw new Route53Fault("InvalidInput", "Invalid XML ; Changes is not complete");
    const counted = changes.flatMap(({ action, set }) => (action === "UPSERT" ? [set, set] : [set]));
    const values = counted.flatMap((set) => set.values);
    if (values.length > 1000) throw refuse("Number of records limit of 1000 exceeded.");
    if (values.join("").length > 32_000) throw refuse("RDATA character limit of 32000 exceeded.");

    const sets = new Map(this.#sets);
    const seen = new Set<string>();
    for (const { action, set } of changes) {
      this.#check(action, set);
      const key = position(set.name, set.type);
      const label = `resource record set [name='${nameForApi(set.name)}', type='${set.type}']`;
      if (seen.has(action + key)) throw refuse(`The request contains an invalid set of changes for a ${label}`);
      seen.add(action + key);
      const before = sets.get(key);
      if (action === "DELETE") {
        if (!before) throw refuse(`Tried to delete ${label} but it was not found`);
        if (before.ttl !== set.ttl || before.values.toSorted().join("\n") !== set.values.toSorted().join("\n")) {
          throw refuse(`Tried to delete ${label} but the values provided do not match the current values`);
        }
        sets.delete(key);
        continue;
      }
      if (action === "CREATE" && before) throw refuse(`Tried to create ${label} but it already exists`);
      const rivals = set.type === "CNAME" ? TYPES.filter((type) => type !== "CNAME") : ["CNAME"];
      if (rivals.some((type) => sets.has(position(set.name, type)))) {
        throw refuse(
          `RRSet of type ${set.type} with DNS name ${nameForApi(set.name)} is not permitted because a conflicting RRSet of type CNAME with the same DNS name already exists in zone ${this.name}.`,
        );
      }
      sets.set(key, set);
    }
    if (sets.size > 10_000) throw refuse("Limits Exceeded: MAX_RRSETS_BY_ZONE");
    this.#sets = sets;
  }

  #check(action: string, { name, type, ttl, values }: RecordSet) {
    if (!["CREATE", "DELETE", "UPSERT"].includes(action) || !TYPES.includes(type)) {
      throw new Route53Fault("InvalidInput", `Invalid XML ; ${action} ${type} is not facet-valid`);
    }
    if (!Number.isInteger(ttl) || ttl < 0 || values.length === 0) {
      throw new Route53Fault("InvalidInput", "Invalid request: Expected all of [TTL, and ResourceRecords]");
    }
    if (!`.${name}`.endsWith(`.${this.name}`)) {
      throw refuse(`RRSet with DNS name ${nameForApi(name)} is not permitted in zone ${this.name}.`);
    }
    if (name.length > 253 || name.split(".").some((label) => label === "" || label.length > 63)) {
      throw refuse(`DomainLabelTooLong or DomainLabelEmpty encountered with '${name}'`);
    }
    if (values.length > 400) throw refuse("Number of values limit of 400 exceeded.");
    if (new Set(values).size < values.length) throw refuse("Duplicate Resource Record");
    for (const value of type === "TXT" ? values : []) {
      if (!QUOTED_STRINGS.test(value))
        throw refuse("InvalidCharacterString (Value should be enclosed in quotation marks)");
      if (stringsOf(value).some((text) => text.length > 255))
        throw refuse("CharacterStringTooLong (Value is too long)");
    }
  }
}
