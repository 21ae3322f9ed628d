// When to send, when to try again and when to give up.
import { DAY, HOUR, MINUTE, SECOND } from '../core/time.js';
import { backoff } from '../db/jobs.js';
import type { ChannelKind } from './tables.js';

/** People read mail and chat. Programs want every event, in one shape. */
export const foldsBursts = (kind: ChannelKind): boolean => kind === 'email' || kind === 'slack';

export const MAX_DIGEST = 1000;

// A channel that folds has an allowance of a few sends, and earns one back at each interval.
const SENDS_AT_ONCE = 3;
const SEND_INTERVAL = 10 * MINUTE;

export const nextSendAt = (restedAt: number): number => restedAt - (SENDS_AT_ONCE - 1) * SEND_INTERVAL;

/** Sends that skip the wait run up no debt, so that nothing ever waits longer than one interval. */
export const restedAfterSend = (restedAt: number, now: number): number =>
  Math.min(Math.max(restedAt, now) + SEND_INTERVAL, now + SENDS_AT_ONCE * SEND_INTERVAL);

const doubling = backoff(5 * SECOND, HOUR);

/** Up to a tenth shorter, so that channels that failed together do not all return together. */
export const retryDelay = (failures: number): number => Math.round(doubling(failures) * (1 - Math.random() / 10));

/** The operator may mend a setting at any moment, and looking costs no receiver anything. */
export const SETUP_RETRY_DELAY = 30 * SECOND;
export const LONGEST_RETRY_AFTER = DAY;

export const GIVE_UP_AFTER = 5 * DAY;
const GIVE_UP_ATTEMPTS = 10;

/** Time alone is not enough, since we may have been stopped for most of it. */
export const isHopeless = (attempts: number, since: number, now: number): boolean =>
  attempts >= GIVE_UP_ATTEMPTS && now - since >= GIVE_UP_AFTER;

export const KEEP_FINISHED = 90 * DAY;
