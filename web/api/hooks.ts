// Reading from the API and acting through it, as component state.
import { useEffect, useRef, useState } from 'preact/hooks';
import { type ApiError, api, asApiError } from './client.js';

export interface Resource<T> {
  /** Undefined until the first answer. It stays through a reload, even one that fails. */
  data: T | undefined;
  error: ApiError | undefined;
  reload(): void;
}

export interface ResourceOptions<T> {
  /** In place of a GET of the key. */
  load?(key: string, signal: AbortSignal): Promise<T>;
  /** Milliseconds between reloads, while the tab is in view. */
  refresh?: number;
}

const reloaders = new Set<() => void>();

/** Reloads all that is on screen. */
export function reloadAll(): void {
  for (const reload of reloaders) reload();
}

/** Loads `key`, which is a URL unless `load` is given, and starts afresh when it changes. Null loads nothing. */
export function useResource<T>(key: string | null, { load, refresh }: ResourceOptions<T> = {}): Resource<T> {
  const [state, setState] = useState<{ key: string; data?: T; error?: ApiError }>();
  const [round, setRound] = useState(0);
  const reload = useRef(() => setRound((count) => count + 1)).current;

  useEffect(() => {
    if (key === null) return;
    const controller = new AbortController();
    const { signal } = controller;
    (load ?? api.get<T>)(key, signal).then(
      (data) => signal.aborted || setState({ key, data }),
      (error) =>
        signal.aborted ||
        setState((last) => ({ key, data: last?.key === key ? last.data : undefined, error: asApiError(error) })),
    );
    reloaders.add(reload);
    return () => {
      controller.abort();
      reloaders.delete(reload);
    };
  }, [key, round]);

  // Counted from each answer, so that a slow server is not asked again before it has answered.
  useEffect(() => {
    if (!refresh || state?.key !== key) return;
    const reloadInView = (): void => {
      if (document.hidden) document.addEventListener('visibilitychange', reload, { once: true });
      else reload();
    };
    const timer = setTimeout(reloadInView, refresh);
    return () => {
      clearTimeout(timer);
      document.removeEventListener('visibilitychange', reload);
    };
  }, [state, key, refresh]);

  const current = state?.key === key ? state : undefined;
  return { data: current?.data, error: current?.error, reload };
}

export interface Action<Args extends unknown[]> {
  /** Never rejects: a failure becomes `error`. */
  run(...args: Args): void;
  busy: boolean;
  error: ApiError | undefined;
}

/** Runs a change, one at a time, and once it has succeeded reloads all that is on screen. */
export function useAction<Args extends unknown[]>(act: (...args: Args) => Promise<unknown>): Action<Args> {
  const [state, setState] = useState<{ busy: boolean; error?: ApiError }>({ busy: false });
  const running = useRef(false);
  async function run(...args: Args): Promise<void> {
    if (running.current) return;
    running.current = true;
    setState({ busy: true });
    try {
      await act(...args);
      setState({ busy: false });
      reloadAll();
    } catch (error) {
      setState({ busy: false, error: asApiError(error) });
    }
    running.current = false;
  }
  return { run, busy: state.busy, error: state.error };
}
