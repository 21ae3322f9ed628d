import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { isWithin, normalizeDomain, parentDomain } from '../../src/pki/domain.js';
import { DomainMatcher } from '../../src/pki/domain-matcher.js';
import { attempt, failure } from './kit.js';

/** Watches are written as in Cert Spotter's watchlist: a leading dot takes in the subdomains. */
function matcherFor(watches: string[]) {
  const matcher = new DomainMatcher<string>();
  for (const watch of watches) matcher.add(watch.replace(/^\./, ''), watch.startsWith('.'), watch);
  return matcher;
}

function naivelyMatches(watch: string, name: string) {
  const wanted = watch.split('.').filter(Boolean);
  const labels = name.split('.');
  const extra = labels.length - wanted.length;
  const covers = (label: string, watched: string) =>
    label === '?' ||
    label === '<unparsable>' ||
    new RegExp(`^${label.replaceAll('?', '\\?').replaceAll('*', '.*')}$`).test(watched);
  return (
    (watch.startsWith('.') ? extra >= 0 : extra === 0) && wanted.every((label, i) => covers(labels[extra + i]!, label))
  );
}

describe('DomainMatcher', () => {
  test.each([
    ['example.com', 'example.com', true],
    ['example.com', 'www.example.com', false],
    ['.example.com', 'example.com', true],
    ['.example.com', 'a.b.example.com', true],
    ['.example.com', 'badexample.com', false],
    ['.example.com', 'example.com.evil.test', false],
    ['.', 'anything', true],
    ['www.example.com', '*.example.com', true],
    ['.www.example.com', '*.example.com', true],
    ['example.com', '*.example.com', false],
    ['a.b.example.com', '*.example.com', false],
    ['www.example.com', 'w*.example.com', true],
    ['mail.example.com', 'w*.example.com', false],
    ['www.example.com', 'ww*ww.example.com', false],
    ['www.example.com', 'ww?.example.com', false],
    ['a.b.example.com', '?.?.example.com', true],
    ['www.example.com', 'www.<unparsable>.com', true],
  ])('a watch on %s against %s is %s', (watch, name, expected) => {
    expect(matcherFor([watch]).matches(name)).toBe(expected);
  });

  test('agrees with comparing every watch, label by label', () => {
    const dotted = (label: fc.Arbitrary<string>, minLength: number) =>
      fc.array(label, { minLength, maxLength: 3 }).map((labels) => labels.join('.'));
    const plain = fc.stringMatching(/^[ab]{1,3}$/);
    const watch = fc.oneof(
      dotted(plain, 1),
      dotted(plain, 0).map((domain) => `.${domain}`),
    );
    const label = fc.oneof(plain, fc.stringMatching(/^[ab*]{0,5}$/), fc.constantFrom('*', '?', 'a?', '<unparsable>'));
    fc.assert(
      fc.property(fc.array(watch, { maxLength: 10 }), dotted(label, 1), (watches, name) => {
        const expected = watches.filter((each) => naivelyMatches(each, name));
        const matcher = matcherFor(watches);
        expect(matcher.findAll(name).sort()).toEqual(expected.sort());
        expect(matcher.matches(name)).toBe(expected.length > 0);
      }),
      { numRuns: 3000 },
    );
  });
});

describe('normalizeDomain', () => {
  test.each([
    [' WWW.Example.COM.\n', 'www.example.com'],
    ['*.Bücher.example', '*.xn--bcher-kva.example'],
    ['例え。テスト。', 'xn--r8jz45g.xn--zckzah'],
    ['ｅｘａｍｐｌｅ．ｃｏｍ．', 'example.com'],
    ['_acme-challenge.example.com', '_acme-challenge.example.com'],
  ])('turns %j into %s', (typed, domain) => {
    expect(normalizeDomain(typed)).toBe(domain);
  });

  test.each([
    ['.', /empty/],
    ['a..example', /empty label/],
    ['192.0.2.1', /IP address/],
    ['１９２.０.２.１', /IP address/],
    ['https://example.com', /URL/],
    ['a b.example', /a space/],
    ['a／b.example', /characters/],
    ['a.*.example', /first label/],
    [`${'a'.repeat(64)}.example`, /63/],
    [`${'a.'.repeat(126)}com`, /253/],
  ])('refuses %j', (typed, reason) => {
    expect(() => normalizeDomain(typed)).toThrow(failure('bad_domain', reason));
  });

  test('gives a settled ASCII name or a CertwrightError for any text', () => {
    const unit = fc.oneof(fc.constantFrom(...'aZ1-_.*üß。'), fc.string({ unit: 'binary', maxLength: 1 }));
    fc.assert(
      fc.property(fc.string({ unit }), (typed) => {
        const domain = attempt(() => normalizeDomain(typed));
        if (typeof domain !== 'string') return;
        expect(domain).toMatch(/^[a-z0-9_.*-]+$/);
        expect(normalizeDomain(domain)).toBe(domain);
      }),
      { numRuns: 2000 },
    );
  });
});

test('domains nest at dots only', () => {
  expect([parentDomain('a.b.c'), parentDomain('c')]).toEqual(['b.c', undefined]);
  expect(['b.c', 'a.b.c', 'ab.c'].map((name) => isWithin(name, 'b.c'))).toEqual([true, true, false]);
});
