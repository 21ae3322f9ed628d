import { useLayoutEffect, useState } from 'preact/hooks';

/** A value that lives outside any component. */
export interface Store<T> {
  get(): T;
  set(value: T): void;
  /** A hook: the component renders again when the value is set. */
  use(): T;
}

export function createStore<T>(initial: T): Store<T> {
  let current = initial;
  const listeners = new Set<() => void>();
  return {
    get: () => current,
    set(value) {
      current = value;
      for (const listener of listeners) listener();
    },
    use: function useStore() {
      const [, setSeen] = useState(current);
      useLayoutEffect(() => {
        const listener = (): void => setSeen(current);
        listeners.add(listener);
        listener();
        return () => void listeners.delete(listener);
      }, []);
      return current;
    },
  };
}
