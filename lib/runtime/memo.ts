/** Runs `load` once for each key and shares its result. A failure is forgotten, so the next caller tries again. */
export function memoize<K, T>(load: (key: K) => Promise<T>): (key: K) => Promise<T> {
  const results = new Map<K, Promise<T>>();
  return (key) => {
    const known = results.get(key);
    if (known) return known;
    const result = load(key);
    results.set(key, result);
    result.catch(() => results.delete(key));
    return result;
  };
}

export function once<T>(load: () => Promise<T>): () => Promise<T> {
  const get = memoize<null, T>(load);
  return () => get(null);
}
