import { inspect } from "node:util";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { changingSecret, failureOf, openProvider, txtValues, ZONE } from "./fixtures.js";

export const WRONG_SECRET = Buffer.from("a marker that must never be shown").toString("base64");

/** Time that a sleep moves on at once. */
export function leapingClock() {
  let ahead = 0;
  return {
    now: () => Date.now() + ahead,
    async sleep(ms, signal?) {
      signal?.throwIfAborted();
      ahead += Math.ceil(ms);
      await new Promise((resolve) => setTimeout(resolve, Math.random() * 4));
    },
  };
}

export interface Subject {
  /** A new provider, as another process would have. */
  open(): Promise<unknown>;
  /** One whose secret is `WRONG_SECRET`. */
  openWithBadCredential(): Promise<unknown>;
  /** Every TXT value in the zone, as `{ name, value }`. */
  all(): unknown;
  /** Makes someone else's record, from zone-file data. */
  plant(name: string, type: string, data: string): unknown;
}

export interface Traits {
  /** What the message and the fix for a bad credential must match. */
  readonly refusal?: { readonly message: RegExp; readonly fix: RegExp };
  /** How many values one call must take. */
  readonly bulk?: number;
  /** The API replaces sets unconditionally, so writers at one name rely on the engine's lease. */
  readonly unconditional?: boolean;
  /** The optional methods that it lacks. */
  readonly lacks?: readonly ("lookUp" | "inspect")[];
  /** In place of the usual awkward value, where the API does not take all its characters. */
  readonly awkwardValue?: string;
}

const at = (name, ...values) => values.map((value) => ({ name, value }));
const valuesIn = (all, name) => all.flatMap((txt) => (txt.name === name ? [txt.value] : [])).sort();

/** The tests that every provider passes. Call it inside a `describe`. */
export function providerContract({ open, openWithBadCredential, all, plant }: Subject, traits: Traits = {}) {
  const { refusal = { message: /credential/, fix: /\w/ }, bulk = 30, lacks = [] } = traits;
  const valuesAt = async (name) => valuesIn(await all(), name);

  test("adds and removes single values, repeatably and from another process", async () => {
    const name = `repeat.${ZONE}`;
    const [first, second] = [await open(), await open()];
    for (const provider of [first, first, second]) await provider.add(at(name, "apex", "wildcard"), never());
    expect(await valuesAt(name)).toEqual(["apex", "wildcard"]);
    for (const provider of [await open(), first, first]) await provider.remove(at(name, "apex"), never());
    expect(await valuesAt(name)).toEqual(["wildcard"]);
    for (const provider of [second, first]) await provider.remove(at(name, "wildcard"), never());
    expect(await valuesAt(name)).toEqual([]);
  });

  test("writes at the zone's own name", async () => {
    await (await open()).add(at(ZONE, "top"), never());
    expect(await valuesAt(ZONE)).toContain("top");
    await (await open()).remove(at(ZONE, "top"), never());
    expect(await valuesAt(ZONE)).not.toContain("top");
  });

  test("leaves other people's values alone", async () => {
    const name = `theirs.${ZONE}`;
    await plant(name, "TXT", '"their " "value"');
    await plant(`next.${name}`, "TXT", '"ours"');
    const provider = await open();
    await provider.add(at(name, "ours"), never());
    expect(await valuesAt(name)).toEqual(["ours", "their value"]);
    await provider.remove(at(name, "ours", "never there"), never());
    expect(await valuesAt(name)).toEqual(["their value"]);
    expect(await valuesAt(`next.${name}`)).toEqual(["ours"]);
  });

  test("keeps quotes, backslashes and markup as text", async () => {
    const records = at(`text.${ZONE}`, traits.awkwardValue ?? 'a"b\\c <&> ;');
    await (await open()).add(records, never());
    expect(await valuesAt(records[0].name)).toEqual([records[0].value]);
    await (await open()).remove(records, never());
    expect(await valuesAt(records[0].name)).toEqual([]);
  });

  test(`loses nothing to concurrent writers${traits.unconditional ? " at other names" : ""}`, async () => {
    const nameOf = (n) => `${traits.unconditional ? n : "one"}.shared.${ZONE}`;
    const writers = await Promise.all([0, 1, 2, 3, 4].map(() => open()));
    await Promise.all(writers.map((provider, n) => provider.add(at(nameOf(n), `old${n}`), never())));
    await Promise.all(
      writers.map(async (provider, n) => {
        await provider.add(at(nameOf(n), `new${n}`), never());
        await provider.remove(at(nameOf(n), `old${n}`), never());
      }),
    );
    const left = (await all()).filter(({ name }) => name.endsWith(`.shared.${ZONE}`));
    expect(left.map(({ value }) => value).sort()).toEqual(["new0", "new1", "new2", "new3", "new4"]);
  });

  test(`takes ${bulk} values at once`, async () => {
    const records = txtValues(bulk, "bulk");
    const present = async () => (await all()).filter(({ name }) => name.startsWith("bulk-"));
    await (await open()).add(records, never());
    expect(await present()).toHaveLength(bulk);
    await (await open()).remove(records, never());
    expect(await present()).toEqual([]);
  });

  if (!lacks.includes("lookUp")) {
    test("tells a CNAME and a subzone from a name that can take values", async () => {
      await plant(`alias.${ZONE}`, "CNAME", "Other.example.com.");
      await plant(`child.${ZONE}`, "NS", "ns.example.com.");
      const provider = await open();
      expect(await provider.lookUp(`alias.${ZONE}`, never())).toEqual({ kind: "alias", target: "other.example.com" });
      expect(await provider.lookUp(`a.child.${ZONE}`, never())).toEqual({ kind: "subzone" });
      expect(await provider.lookUp(`absent.${ZONE}`, never())).toEqual({ kind: "plain" });
    });
  }

  if (!lacks.includes("inspect")) {
    test("names the zone that it inspected", async () => {
      expect(await (await open()).inspect(never())).toContain(ZONE);
    });
  }

  test("reports a bad credential, with a fix and without the secret", async () => {
    const provider = await openWithBadCredential();
    const records = at(`denied.${ZONE}`, "x");
    for (const action of ["add", "remove", "inspect"].filter((each) => !lacks.includes(each))) {
      const error = await failureOf(
        action === "inspect" ? provider.inspect(never()) : provider[action](records, never()),
      );
      expect(error.message).toMatch(refusal.message);
      expect(error.fix).toMatch(refusal.fix);
      expect(inspect(error, { depth: 9 })).not.toContain(WRONG_SECRET);
    }
    expect(await valuesAt(records[0].name)).toEqual([]);
  });
}

export interface SimulatedTraits extends Traits {
  /** The keys of the zone's config that make its credential wrong, through `WRONG_SECRET`. */
  readonly badCredential: object | ((simulator) => object);
  /** The API's 429 does not say how long to wait. */
  readonly silentThrottle?: boolean;
}

/**
 * The contract, and the faults that only a simulator can cause. `start({ clock })` gives a `startSimulator` result
 * with a `zoneConfig()`. `more` declares the provider's own tests.
 */
export function describeSimulated(type: string, start, traits: SimulatedTraits, more?: (context) => void) {
  describe(type, () => {
    const clock = leapingClock();
    let simulator;
    beforeAll(async () => {
      simulator = await start({ clock });
    });
    afterEach(() => simulator.calm());
    afterAll(() => simulator?.stop());
    const open = (changes = {}) => openProvider({ ...simulator.zoneConfig(), ...changes }, clock);
    const valuesAt = (name) => valuesIn(simulator.allTxt(), name);
    const { badCredential } = traits;
    const wrongKeys = () => (typeof badCredential === "function" ? badCredential(simulator) : badCredential);

    providerContract(
      {
        open,
        openWithBadCredential: () => open(wrongKeys()),
        all: () => simulator.allTxt(),
        plant: (...record) => simulator.plant(...record),
      },
      traits,
    );

    test("reads every page of a list", async () => {
      const name = `paged.${ZONE}`;
      const records = at(name, "a", "b", "c", "d", "e");
      simulator.faults.pageSize = 2;
      for (const provider of [await open(), await open()]) await provider.add(records, never());
      expect(valuesAt(name)).toEqual(["a", "b", "c", "d", "e"]);
      await (await open()).remove(records.slice(1), never());
      expect(valuesAt(name)).toEqual(["a"]);
      if (traits.lacks?.includes("lookUp")) return;
      simulator.plant(`z.${name}`, "CNAME", "example.com.");
      expect(await (await open()).lookUp(`z.${name}`, never())).toEqual({ kind: "alias", target: "example.com" });
    });

    test("waits when it is throttled, and gives up if that never ends", async () => {
      const name = `throttled.${ZONE}`;
      const started = clock.now();
      simulator.faults.throttle = 2;
      await (await open()).add(at(name, "x"), never());
      expect(valuesAt(name)).toEqual(["x"]);
      expect(clock.now() - started).toBeGreaterThan(traits.silentThrottle ? 1000 : 38_000);
      simulator.faults.throttle = Number.POSITIVE_INFINITY;
      expect((await failureOf((await open()).remove(at(name, "x"), never()))).fix).toMatch(/request limit/);
    });

    test.each(["outage", "lostReplies"])("writes a value once despite %s", async (fault) => {
      const name = `${fault.toLowerCase()}.${ZONE}`;
      simulator.faults[fault] = 1;
      await (await open()).add(at(name, "x"), never());
      expect([valuesAt(name), simulator.faults[fault]]).toEqual([["x"], 0]);
      simulator.faults[fault] = 1;
      await (await open()).remove(at(name, "x"), never());
      expect([valuesAt(name), simulator.faults[fault]]).toEqual([[], 0]);
    });

    if (traits.unconditional) {
      test("writes again when another writer replaced the set", async () => {
        const name = `overwritten.${ZONE}`;
        simulator.faults.afterWrite = () => simulator.zone.replace(name, "TXT", [{ ttl: 3600, value: "theirs" }]);
        await (await open()).add(at(name, "ours"), never());
        expect(valuesAt(name)).toEqual(["ours", "theirs"]);
      });
    }

    if (!traits.lacks?.includes("inspect")) {
      test("does not pass an inspection on the strength of an earlier one", async () => {
        const provider = await open();
        await provider.inspect(never());
        simulator.faults.outage = Number.POSITIVE_INFINITY;
        await expect(provider.inspect(never())).rejects.toThrow("503");
      });
    }

    test("takes up a secret that is corrected while it is open", async () => {
      const [[key, wrong]] = Object.entries(wrongKeys());
      const secret = changingSecret(wrong);
      const provider = await open({ [key]: secret.reference });
      const records = at(`corrected.${ZONE}`, "x");
      await expect(provider.add(records, never())).rejects.toThrow(traits.refusal?.message ?? /credential/);
      secret.set(simulator.zoneConfig()[key]);
      await provider.add(records, never());
      expect(valuesAt(records[0].name)).toEqual(["x"]);
    });

    test("names a zone that the provider does not have", async () => {
      const provider = await open({ name: "unknown.example.org" });
      const records = at("a.unknown.example.org", "x");
      const inspecting = provider.inspect ? [() => provider.inspect(never())] : [];
      for (const work of [() => provider.add(records, never()), ...inspecting]) {
        expect(await failureOf(work())).toMatchObject({
          message: expect.stringContaining("unknown.example.org"),
          fix: expect.any(String),
        });
      }
    });

    more?.({ simulator: () => simulator, open, valuesAt, clock });
  });
}
