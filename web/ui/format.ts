// Numbers, times and messages in words. Times are UTC, as in certificates and logs.
export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export const formatNumber = (value: number): string => value.toLocaleString('en-US', { maximumFractionDigits: 1 });

/** "1 alert", "1,200 alerts". */
export const plural = (count: number, one: string, many = `${one}s`): string =>
  `${formatNumber(count)} ${count === 1 ? one : many}`;

/** RFC 3339, or milliseconds. */
export type Instant = string | number;

function isoParts(time: Instant): string[] {
  const date = new Date(time);
  return Number.isNaN(date.getTime()) ? [String(time), ''] : date.toISOString().split('T');
}

export const formatDate = (time: Instant): string => isoParts(time)[0] as string;
export const formatClock = (time: Instant): string => (isoParts(time)[1] as string).slice(0, 5);
export const formatDateTime = (time: Instant): string => `${formatDate(time)} ${formatClock(time)} UTC`;

export function formatDuration(milliseconds: number): string {
  const span = Math.abs(milliseconds);
  if (span >= 730 * DAY) return plural(Math.round(span / (365 * DAY)), 'year');
  if (span >= 2 * DAY) return plural(Math.round(span / DAY), 'day');
  if (span >= HOUR) return plural(Math.round(span / HOUR), 'hour');
  if (span >= MINUTE) return plural(Math.round(span / MINUTE), 'minute');
  return plural(Math.round(span / SECOND), 'second');
}

export function formatRelative(time: Instant, now = Date.now()): string {
  const ahead = new Date(time).getTime() - now;
  if (Math.abs(ahead) < MINUTE) return ahead > 5 * SECOND ? 'within a minute' : 'just now';
  return ahead > 0 ? `in ${formatDuration(ahead)}` : `${formatDuration(ahead)} ago`;
}

/** The server's messages are clauses. One that begins with a name, such as a domain, keeps its case. */
export const sentence = (clause: string): string =>
  clause.replace(/^[a-z](?=[a-z]*[ ,:])/, (first) => first.toUpperCase()).replace(/([^.?!])$/, '$1.');

export const classes = (...names: (string | false | null | undefined)[]): string => names.filter(Boolean).join(' ');
