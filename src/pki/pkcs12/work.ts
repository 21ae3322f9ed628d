// Slow computations are written once, as generators, and run either at a stretch or in turns with the event loop.
import { setImmediate as yieldToOthers } from 'node:timers/promises';

/** A derivation that Node can also run on its thread pool. */
export interface NativeStep {
  now(): Buffer;
  later(done: (error: Error | null, key: Buffer) => void): void;
}

/** It yields nothing at a point where it may be paused, or a step whose result it needs. */
export type Work<T> = Generator<NativeStep | undefined, T, Buffer>;

const TURN_MS = 4;
const NOTHING: Buffer = Buffer.alloc(0);

export function runNow<T>(work: Work<T>): T {
  let state = work.next();
  while (!state.done) state = work.next(state.value?.now() ?? NOTHING);
  return state.value;
}

export async function runInTurns<T>(work: Work<T>, signal?: AbortSignal): Promise<T> {
  let turnBegan = performance.now();
  for (let result = NOTHING; ; ) {
    signal?.throwIfAborted();
    const state = work.next(result);
    if (state.done) return state.value;
    if (state.value) result = await onThreadPool(state.value);
    else if (performance.now() - turnBegan >= TURN_MS) await yieldToOthers();
    else continue;
    turnBegan = performance.now();
  }
}

function onThreadPool(step: NativeStep): Promise<Buffer> {
  return new Promise((resolve, reject) => step.later((error, key) => (error ? reject(error) : resolve(key))));
}
