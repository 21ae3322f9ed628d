import { rootCertificates } from 'node:tls';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findRoot, linksOf } from '../../src/acme/chains.js';
import { describeProblem, readProblem } from '../../src/acme/problem.js';
import { readRenewalInfo, renewalIdOf } from '../../src/acme/renewal-info.js';
import { readAuthorization, readDirectory, readOrder } from '../../src/acme/resources.js';
import { readCertificates } from '../../src/pki/pki-file.js';
import { attempt, hex } from '../pki/kit.js';

test('the identifier of RFC 9773 section 4.1 keeps the leading zero of the serial', () => {
  const fields = { authorityKeyId: hex('69885B6B87464041E1B37B847BA0AE2CDE01C8D4'), serial: hex('0087654321') };
  expect(renewalIdOf(fields)).toBe('aYhba4dGQEHhs3uEe6CuLN4ByNQ.AIdlQyE');
  expect(renewalIdOf({ ...fields, authorityKeyId: undefined })).toBeUndefined();
});

test("finds a root among Node's", () => {
  const [certificate] = readCertificates(Buffer.from(rootCertificates.at(-1)!));
  expect(findRoot({ certificate: certificate!, chain: [], root: undefined })?.der).toEqual(certificate!.der);
});

test('reads Link headers', () => {
  const header =
    '<https://ca.example/dir>;rel="index", </c/1,a>; title="x, y; rel=up"; REL=alternate,<2>;rel="up alternate"';
  const base = 'https://ca.example/c/0';
  expect(linksOf(header, 'alternate', base)).toEqual(['https://ca.example/c/1,a', 'https://ca.example/c/2']);
  expect(linksOf(header, 'up', base)).toEqual(['https://ca.example/c/2']);
  const piece = fc.constantFrom('<', '>', '"', ';', ',', 'rel=', 'up', ' ', '//', ':', '[');
  fc.assert(
    fc.property(fc.array(piece, { size: 'medium' }), (pieces) =>
      linksOf(pieces.join(''), 'up', base).every((url) => URL.canParse(url)),
    ),
  );
});

const url = 'https://ca.example/x';
const identifier = { type: 'dns', value: 'example.com' };
const problem = {
  type: 'urn:ietf:params:acme:error:dns',
  detail: 'no TXT',
  identifier,
  subproblems: [{ detail: 'x' }],
};
const times = { start: '2030-01-01T00:00:00Z', end: '2030-01-02T02:00:00.5+02:00' };
const challenges = [{ type: 'dns-01', url, token: 'abc', status: 'invalid', error: problem }];

/** The value with parts at any depth replaced by other JSON. */
function damaged(value: unknown): fc.Arbitrary<unknown> {
  const parts = Array.isArray(value)
    ? fc.tuple(...value.map(damaged))
    : typeof value === 'object'
      ? fc.record(Object.fromEntries(Object.entries(value!).map(([name, part]) => [name, damaged(part)])))
      : fc.constant(value);
  const other = fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.string({ unit: 'binary' }), fc.constant(undefined));
  return fc.oneof({ weight: 7, arbitrary: parts }, { weight: 1, arbitrary: other });
}

test.for<[string, object, (json: unknown) => object]>([
  [
    'directory',
    { newNonce: url, newAccount: url, newOrder: url, meta: { caaIdentities: ['a'], profiles: { a: '' } } },
    readDirectory,
  ],
  [
    'order',
    {
      status: 'valid',
      identifiers: [identifier],
      authorizations: [url],
      finalize: url,
      certificate: url,
      error: problem,
    },
    (json) => readOrder(json, url, undefined),
  ],
  [
    'authorization',
    { status: 'invalid', identifier, expires: times.end, challenges },
    (json) => readAuthorization(json, url, 0, 'thumbprint'),
  ],
  ['renewal window', { suggestedWindow: times, explanationURL: url }, readRenewalInfo],
])('a damaged %s is read or refused, and never crashes', ([, sample, read]) => {
  expect(() => read(sample)).not.toThrow();
  fc.assert(
    fc.property(damaged(sample), (json) => {
      const result = attempt(() => read(json));
      if (result instanceof Error) expect(result).toMatchObject({ code: 'bad_response' });
      else expect(Object.values(result)).not.toContain(Number.NaN);
    }),
  );
});

test('any problem becomes one printable line of bounded length', () => {
  fc.assert(
    fc.property(damaged(problem), (json) => {
      const found = readProblem(json);
      if (found) expect(describeProblem(found)).not.toMatch(/[\p{Cc}\p{Cs}]/u);
    }),
  );
  const long = { detail: `x${'😀'.repeat(5000)}` };
  const text = describeProblem(readProblem({ ...long, subproblems: Array(50).fill(long) })!);
  expect(text).toMatch(/^\P{Cs}{1,7000}and 45 more$/u);
});
