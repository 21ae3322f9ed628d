// When to renew, retry and speak up. Every span scales with the lifetime, so that six-day certificates work.
import type { RenewalInfo } from '../acme/renewal-info.js';
import { DAY, MINUTE } from '../core/time.js';
import { renewalByLifetime } from './lifetime.js';

export interface Term {
  not_before: number;
  not_after: number;
  sha256: string;
}

const lifetimeOf = ({ not_before, not_after }: Term): number => not_after - not_before;

/** From 0 up to 1. It spreads certificates evenly, yet gives one the same time whenever it is worked out. */
const lotOf = ({ sha256 }: Term): number => Number.parseInt(sha256.slice(0, 8), 16) / 2 ** 32;

/** Brought forward by up to a thirtieth of the lifetime, so that what was bought together drifts apart. */
export const usualTime = (term: Term): number =>
  Math.round(renewalByLifetime(term.not_before, term.not_after) - (lotOf(term) * lifetimeOf(term)) / 30);

/** RFC 9773 section 4.2. Advice is not followed so far as to leave less than a sixth of the lifetime for retries. */
export function advisedTime(term: Term, { start, end }: Pick<RenewalInfo, 'start' | 'end'>): number {
  return Math.round(Math.min(start + lotOf(term) * (end - start), term.not_after - lifetimeOf(term) / 6));
}

/** 1, 10 and 100 minutes and then daily, as Let's Encrypt's integration guide advises, but more often for a short life. */
export function retryDelay(term: Term, failures: number): number {
  const longest = Math.max(MINUTE, Math.min(DAY, lifetimeOf(term) / 24));
  return Math.round(Math.min(longest, failures > 3 ? DAY : MINUTE * 10 ** (failures - 1)));
}

/** How long a renewal may take before that is worth an alert. */
export const patienceFor = (term: Term): number => Math.round(Math.min(DAY, lifetimeOf(term) / 12));

/** 30, 14 and 3 days before expiry, or less for a short life, and just after it. */
export function reminderTimes(term: Term): number[] {
  const { not_before, not_after } = term;
  const lifetime = lifetimeOf(term);
  return [
    Math.max(not_after - 30 * DAY, renewalByLifetime(not_before, not_after)),
    not_after - Math.min(14 * DAY, lifetime / 6),
    not_after - Math.min(3 * DAY, lifetime / 12),
    not_after + 1,
  ].map(Math.round);
}
