import { DAY, HOUR, MINUTE, SECOND } from './time.js';

const TIME_UNITS: Record<string, number> = { ms: 1, s: SECOND, m: MINUTE, h: HOUR, d: DAY };

/** Reads `500ms`, `30s` or `1h30m` as milliseconds. */
export function parseDuration(text: string): number | undefined {
  const compact = text.toLowerCase().replace(/\s/g, '');
  if (!/^(?:\d+(?:\.\d+)?(?:ms|s|m|h|d))+$/.test(compact)) return undefined;
  let total = 0;
  for (const [, amount, unit = ''] of compact.matchAll(/([\d.]+)([a-z]+)/g)) {
    total += Number(amount) * (TIME_UNITS[unit] as number);
  }
  return total;
}

/** Reads `2MB/s`, `512KiB/s` or `10Mbit/s` as bytes a second. */
export function parseRate(text: string): number | undefined {
  const [, amount, prefix = '', binary, unit] =
    /^(\d+(?:\.\d+)?) ?([kKMG]?)(i?)(B\/s|B|bit\/s|bit|bps)$/.exec(text.trim()) ?? [];
  if (!unit) return undefined;
  const scale = (binary ? 1024 : 1000) ** ['', 'K', 'M', 'G'].indexOf(prefix.toUpperCase());
  return (Number(amount) * scale) / (unit.startsWith('B') ? 1 : 8);
}

/** A rough length of time, in its largest fitting unit. */
export function formatDuration(duration: number): string {
  if (duration < 90 * SECOND) return `${Math.max(0, Math.round(duration / SECOND))} s`;
  if (duration < 90 * MINUTE) return `${Math.round(duration / MINUTE)} min`;
  if (duration < 2 * DAY) return `${Math.round(duration / HOUR)} h`;
  return `${Math.round(duration / DAY)} days`;
}

/** Two significant digits, in decimal units. */
export function formatBytes(bytes: number): string {
  const rounded = Number(bytes.toPrecision(2));
  const power = Math.min(5, Math.floor(Math.log10(Math.max(1, rounded)) / 3));
  return `${rounded / 1000 ** power} ${['B', 'kB', 'MB', 'GB', 'TB', 'PB'][power]}`;
}

/** By hand, since loading the locale data for toLocaleString adds tens of milliseconds to a command. */
export const formatCount = (count: number): string => String(Math.round(count)).replace(/\B(?=(?:\d{3})+$)/g, ',');

export function plural(count: number, noun: string, nouns = `${noun}s`): string {
  return `${formatCount(count)} ${count === 1 ? noun : nouns}`;
}
