import type { VNode } from 'preact';
import { formatDate, formatDateTime, formatRelative, type Instant, MINUTE } from './format.js';
import { createStore } from './store.js';

const FORMATS = { relative: formatRelative, date: formatDate, full: formatDateTime };

const tick = createStore(0);
setInterval(() => tick.set(tick.get() + 1), MINUTE / 2);

interface TimeProps {
  value: Instant | null | undefined;
  /** "3 hours ago", "2026-01-31" or "2026-01-31 12:00 UTC". The last is always the tooltip. */
  format?: keyof typeof FORMATS;
}

export function Time({ value, format = 'relative' }: TimeProps): VNode {
  tick.use();
  if (value === null || value === undefined) return <span class="muted">—</span>;
  return (
    <time dateTime={new Date(value).toJSON()} title={formatDateTime(value)}>
      {FORMATS[format](value)}
    </time>
  );
}
