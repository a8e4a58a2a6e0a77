/** A store for models, whose virtual time must not wait for a disk. It passes the stores' contract. */
export function createMemoryStore() {
  const collections = new Map();
  let writes = 0;
  const shelf = (name) => collections.get(name) ?? collections.set(name, new Map()).get(name);
  const read = (collection, key) => {
    const stored = shelf(collection).get(key);
    return stored && { key, value: JSON.parse(stored.json), revision: stored.revision };
  };
  const write = (collection, key, value) => {
    const revision = String(++writes);
    shelf(collection).set(key, { json: JSON.stringify(value), revision });
    return revision;
  };
  const isAt = (collection, key, expected) => shelf(collection).get(key)?.revision === expected;

  return {
    local: false,
    get: async (collection, key) => read(collection, key),
    put: async (collection, key, value, expected) =>
      isAt(collection, key, expected) ? write(collection, key, value) : undefined,
    delete: async (collection, key, expected) => isAt(collection, key, expected) && shelf(collection).delete(key),
    async page(collection, { after, limit = Infinity, descending } = {}) {
      const sorted = [...shelf(collection).keys()].sort();
      const keys = (descending ? sorted.reverse() : sorted)
        .filter((key) => after === undefined || (descending ? key < after : key > after))
        .slice(0, limit);
      return { items: keys.map((key) => read(collection, key)), next: keys.length === limit ? keys.at(-1) : undefined };
    },
    async updateMany(collection, inputs, change) {
      const changed = [...inputs].map(([key, input]) => [key, change(input, read(collection, key)?.value)]);
      for (const [key, value] of changed) if (value) write(collection, key, value);
    },
    close: async () => {},
  };
}
