import { SECOND } from '../core/time.js';

const MONTHS = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];

// The three forms of RFC 9110, section 5.6.7. Date.parse would take almost any text, and the last form as local time.
const DATE_FORMS = [
  /^[A-Z][a-z]{2}, (?<day>\d\d?) (?<month>\w{3}) (?<year>\d{4}) (?<time>\d\d:\d\d:\d\d) GMT$/,
  /^[A-Z][a-z]{2,5}day, (?<day>\d\d)-(?<month>\w{3})-(?<year>\d\d) (?<time>\d\d:\d\d:\d\d) GMT$/,
  /^[A-Z][a-z]{2} (?<month>\w{3}) {1,2}(?<day>\d\d?) (?<time>\d\d:\d\d:\d\d) (?<year>\d{4})$/,
];

/** The wait that a Retry-After header asks for: 0 for a date in the past, and undefined if it cannot be read. */
export function retryAfterMs(header: string | undefined, now: number): number | undefined {
  const text = header?.trim() ?? '';
  // The RFC allows only whole seconds, but a fraction is plain enough.
  if (/^\d+(?:\.\d+)?$/.test(text)) return Math.min(Math.round(Number(text) * SECOND), Number.MAX_SAFE_INTEGER);
  const date = parseHttpDate(text, now);
  return date === undefined ? undefined : Math.max(0, date - now);
}

function parseHttpDate(text: string, now: number): number | undefined {
  const fields = DATE_FORMS.map((form) => form.exec(text)?.groups).find(Boolean);
  if (!fields) return undefined;
  const { day = '', month = '', year = '', time = '' } = fields;
  // A two-digit year is the latest such year that is at most fifty years ahead.
  const latest = new Date(now).getUTCFullYear() + 50;
  const fullYear = year.length === 2 ? latest - ((latest - Number(year)) % 100) : year;
  const monthNumber = String(MONTHS.indexOf(month) + 1).padStart(2, '0');
  const date = new Date(`${fullYear}-${monthNumber}-${day.padStart(2, '0')}T${time}Z`);
  // This also catches an invalid date, and 30 February rolling over into March.
  return date.getUTCDate() === Number(day) ? date.getTime() : undefined;
}
