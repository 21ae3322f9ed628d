import { setMaxListeners } from 'node:events';

export type Task<T> = (signal: AbortSignal) => Promise<T>;

/** Aborts when `signal` does, or when told to. Abort it when done, which also unhooks it. */
export function childOf(signal: AbortSignal): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, signal, controller.signal);
  if (signal.aborted) controller.abort(signal.reason);
  signal.addEventListener('abort', () => controller.abort(signal.reason), { signal: controller.signal });
  return controller;
}

/** Runs tasks at once. The first failure stops the others, and is thrown once all have ended. */
export async function together<T>(tasks: readonly Task<T>[], signal: AbortSignal): Promise<T[]> {
  const all = childOf(signal);
  const running = tasks.map((task) => task(all.signal));
  try {
    return await Promise.all(running);
  } finally {
    all.abort();
    await Promise.allSettled(running);
  }
}
