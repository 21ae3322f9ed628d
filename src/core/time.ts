import { setTimeout } from 'node:timers/promises';

/** Milliseconds since the Unix epoch, which is how every time is held and stored. */
export type Clock = () => number;

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** RFC 3339 in UTC, to the second. */
export const formatTime = (time: number): string => `${new Date(time).toISOString().slice(0, -5)}Z`;

/** Waits, but returns early and without an error once `signal` aborts. */
export async function pause(duration: number, signal?: AbortSignal): Promise<void> {
  await setTimeout(duration, undefined, { signal }).catch(() => {});
}
