// Readers for the values of flags that several commands have.
import { InvalidArgumentError } from 'commander';
import { DAY } from '../core/time.js';
import { parseDuration } from '../core/units.js';

/** Reads a repeatable flag. */
export const repeated = (text: string, earlier: string[] = []): string[] => [...earlier, text];

export function timeLimit(text: string): number {
  const duration = parseDuration(text);
  // A timer cannot be set for longer than 24 days.
  if (duration && duration <= 24 * DAY) return duration;
  throw new InvalidArgumentError('Expected a duration such as 5s or 1h, up to 24d.');
}
