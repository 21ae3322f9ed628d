import fc from 'fast-check';
import { expect, test } from 'vitest';
import { retryAfterMs } from '../../src/net/retry-after.js';

const NOW = Date.UTC(1994, 10, 6, 8, 49, 0);

test.each([
  ['120', 120_000],
  [' 0 ', 0],
  ['1.5', 1500],
  ['9'.repeat(400), Number.MAX_SAFE_INTEGER],
  // The examples of RFC 9110, section 5.6.7.
  ['Sun, 06 Nov 1994 08:49:37 GMT', 37_000],
  ['Sunday, 06-Nov-94 08:49:37 GMT', 37_000],
  ['Sun Nov  6 08:49:37 1994', 37_000],
  ['Saturday, 01-Jan-00 00:00:00 GMT', Date.UTC(2000, 0) - NOW],
  ['Monday, 01-Jan-45 00:00:00 GMT', 0],
])('reads %j', (header, wait) => expect(retryAfterMs(header, NOW)).toBe(wait));

test.each([
  undefined,
  '',
  '-1',
  '1e3',
  '0x10',
  'wait 2030',
  'Sun, 30 Feb 2030 08:49:37 GMT',
  'Sun, 06 Foo 2030 08:49:37 GMT',
  'Sun, 06 Nov 2030 25:49:37 GMT',
])('ignores %j', (header) => expect(retryAfterMs(header, NOW)).toBeUndefined());

test('reads any date that JavaScript writes', () => {
  fc.assert(
    fc.property(fc.nat(), (seconds) => {
      expect(retryAfterMs(new Date(seconds * 1000).toUTCString(), NOW)).toBe(Math.max(0, seconds * 1000 - NOW));
    }),
  );
});

test('gives nothing or a whole wait for a damaged header', () => {
  const sound = fc.constantFrom('', '120', 'Sun, 06 Nov 2030 08:49:37 GMT', 'Sunday, 06-Nov-30 08:49:37 GMT');
  fc.assert(
    fc.property(sound, fc.nat(30), fc.string({ maxLength: 3 }), (header, at, junk) => {
      const wait = retryAfterMs(header.slice(0, at) + junk + header.slice(at + junk.length), NOW) ?? 0;
      expect(Number.isSafeInteger(wait) && wait >= 0).toBe(true);
    }),
    { numRuns: 1000 },
  );
});
