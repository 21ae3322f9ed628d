import fc from 'fast-check';
import { expect, test } from 'vitest';
import { evaluateCaa, parseCaaValue } from '../../src/pki/caa.js';
import { caa } from '../support/dns.js';

const decide = (records: string[], wildcard = false, caaDomains = ['ca.example']) =>
  evaluateCaa(records.map(caa), { wildcard, caaDomains });

test.for<[string[], ordinary: string, wildcard: string]>([
  [[], 'unrestricted', 'unrestricted'],
  [['0 iodef mailto:a@example.com', '0 other x', '0 issuemail ;'], 'unrestricted', 'unrestricted'],
  [['0 issue ca.example'], 'allowed', 'allowed'],
  [['128 IsSuE  CA.Example ; '], 'allowed', 'allowed'],
  [['0 issue other.example'], 'forbidden', 'forbidden'],
  [['0 issue sub.ca.example', '0 issue example'], 'forbidden', 'forbidden'],
  [['0 issue ;'], 'forbidden', 'forbidden'],
  [['0 issue'], 'forbidden', 'forbidden'],
  [['0 issue ;', '0 issue %%%', '0 issue ca.example'], 'allowed', 'allowed'],
  [['0 issue ca.example.'], 'forbidden', 'forbidden'],
  [['0 issue ca.example', '0 issuewild ;'], 'allowed', 'forbidden'],
  [['0 issue ca.example', '0 issuewild %%%'], 'allowed', 'forbidden'],
  [['0 issue ;', '0 issuewild ca.example'], 'forbidden', 'allowed'],
  [['0 issuewild other.example'], 'unrestricted', 'forbidden'],
  [['0 issue ca.example', '128 tbs x'], 'forbidden', 'forbidden'],
  [['130 tbs x'], 'forbidden', 'forbidden'],
  [['0 issue ca.example', '127 tbs x', '128 iodef x', '128 issuemail ;'], 'allowed', 'allowed'],
  [['0 issue ca.example; accounturi=https://ca.example/1'], 'conditional', 'conditional'],
  [['0 issue ca.example; validationmethods=dns-01', '0 issuewild ca.example'], 'conditional', 'allowed'],
  [['0 issue ca.example; account=230123', '0 issue ca.example'], 'allowed', 'allowed'],
  [['0 issue ca.example; cansignhttpexchanges=yes'], 'allowed', 'allowed'],
  [['0 issue ca.example; accounturi=urn:a; accounturi=urn:a'], 'forbidden', 'forbidden'],
  [['0 issue ca.example; accounturi=12345'], 'forbidden', 'forbidden'],
  [['0 issue ca.example; validationmethods='], 'forbidden', 'forbidden'],
])('%j is %s, and %s for a wildcard', ([records, ordinary, wildcard]) => {
  expect([decide(records).outcome, decide(records, true).outcome]).toEqual([ordinary, wildcard]);
});

test('a decision says who may issue, and why', () => {
  const two = ['0 issue b.example', '0 issue a.example', '0 issue a.example; x=y'];
  expect(decide(two)).toEqual({
    outcome: 'forbidden',
    allowed: ['a.example', 'b.example'],
    reason: 'the CAA records allow only a.example and b.example',
  });
  expect(decide(two, false, ['c.example', 'B.example.']).reason).toBe('the CAA records allow b.example');
  expect(decide(two, false, []).outcome).toBe('forbidden');
  expect(decide(['0 issuewild ;'], true).reason).toBe('the CAA records for wildcards allow no CA');
  expect(decide(['0 issue ca.example; validationmethods=dns-01,http-01; accounturi=urn:a']).reason).toBe(
    'the CAA records allow ca.example, but only after validation by dns-01 or http-01 and for the account urn:a',
  );
  expect(decide(['0 issue ca.example', '128 tbs x'])).toMatchObject({
    allowed: [],
    reason: expect.stringContaining('critical tag "tbs"'),
  });
  expect(decide(Array.from({ length: 500 }, (_, n) => `0 issue ca${n}.example`)).reason).toMatch(/ and 494 more$/);
});

// The ABNF of RFC 8659 section 4.2, rule by rule.
const WSP = '[ \\t]*';
const LABEL = '[a-zA-Z0-9](?:-*[a-zA-Z0-9])*';
const PARAMETER = `${LABEL}${WSP}=${WSP}[\\x21-\\x3a\\x3c-\\x7e]*`;
const PARAMETERS = `${PARAMETER}(?:${WSP};${WSP}${PARAMETER})*`;
const GRAMMAR = new RegExp(`^${WSP}(?:${LABEL}(?:\\.${LABEL})*${WSP})?(?:;${WSP}(?:${PARAMETERS}${WSP})?)?$`);

test('a value parses exactly when the grammar takes it', () => {
  const piece = fc.constantFrom(...'aZ9.-;= \t\n_\u212aé', 'ca.example', ';a=b', ';a=b');
  const text = fc.oneof(fc.string({ unit: piece, maxLength: 8 }), fc.string({ unit: 'binary' }));
  const outcomes = new Set<boolean>();
  fc.assert(
    fc.property(text, (value) => {
      outcomes.add(GRAMMAR.test(value));
      return (parseCaaValue(value) !== undefined) === GRAMMAR.test(value);
    }),
    { numRuns: 20_000 },
  );
  expect(outcomes.size).toBe(2);
});

test('a value gives back what it was made from, whatever its white space', () => {
  const label = fc.stringMatching(/^[a-zA-Z0-9](-{0,2}[a-zA-Z0-9]){0,5}$/);
  const parameter = fc.record({ tag: label, value: fc.stringMatching(/^[!-:<-~]{0,12}$/) });
  fc.assert(
    fc.property(fc.array(label), fc.array(parameter), fc.constantFrom('', ' ', '\t '), (labels, parameters, gap) => {
      const parts = [labels.join('.'), ...parameters.map(({ tag, value }) => `${tag}${gap}=${gap}${value}`)];
      expect(parseCaaValue(parts.map((part) => gap + part + gap).join(';'))).toEqual({
        issuer: labels.join('.').toLowerCase() || undefined,
        parameters,
      });
    }),
  );
});

test('order does not matter, and a CA may issue exactly when it is listed', () => {
  const record = fc.record({
    flags: fc.constantFrom(0, 0, 1, 128),
    tag: fc.constantFrom('issue', 'ISSUE', 'issuewild', 'iodef', 'other'),
    value: fc.oneof(fc.constantFrom(';', 'ca.example', 'b.example', 'ca.example; a=b'), fc.string()),
  });
  fc.assert(
    fc.property(fc.array(record, { maxLength: 4 }), fc.boolean(), (records, wildcard) => {
      const question = { wildcard, caaDomains: ['ca.example'] };
      const { outcome, allowed } = evaluateCaa(records, question);
      expect(evaluateCaa(records.toReversed(), question)).toMatchObject({ outcome, allowed });
      expect(allowed.includes('ca.example')).toBe(outcome === 'allowed' || outcome === 'conditional');
    }),
    { numRuns: 1000 },
  );
});
