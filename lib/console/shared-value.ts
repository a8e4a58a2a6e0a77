import { useLayoutEffect, useState } from "preact/hooks";

/** A value outside any component. Those that `use` it are drawn again when it is set. */
export function sharedValue<T>(initial: T) {
  let value = initial;
  const listeners = new Set<() => void>();
  return {
    get: () => value,
    set(next: T): void {
      value = next;
      for (const listener of listeners) listener();
    },
    use(): T {
      const [, setSeen] = useState(value);
      useLayoutEffect(() => {
        const listener = () => setSeen(value);
        listeners.add(listener);
        listener();
        return () => void listeners.delete(listener);
      }, []);
      return value;
    },
  };
}
