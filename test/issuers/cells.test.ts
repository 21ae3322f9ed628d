import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cleanCaaDomains, cleanCrlUrls, cleanInstructions, cleanName, cleanWebsite } from '../../src/issuers/cells.js';
import { parseReport } from '../../src/issuers/report-parser.js';
import { csv, information, newCa, pems, record } from './ccadb-world.js';

const [A, B] = ['http://a.example/1.crl', 'https://b.example:8443/x/2.crl'];

test.for<[string, string[]]>([
  ...[
    '',
    '-',
    '[]',
    '[""]',
    'expired',
    'Revoked',
    'N/A',
    'n.a.',
    'ldap://d.example/CN=CA, O=X?crl',
    'file:///a.crl',
  ].map((cell): [string, string[]] => [cell, []]),
  ['a.example/1.crl', [A]],
  [`${A} (expired)`, [A]],
  [`${A}, expired`, [A]],
  [`Full CRL: ${A}.`, [A]],
  [`[“${A}”, “${B}”]`, [A, B]],
  [`['${A}','${B}']`, [A, B]],
  [`["${A}", "${B}",]`, [A, B]],
  [`["${A.replaceAll('/', '\\/')}"]`, [A]],
  [`ldap://d.example/CN=CA,O=X ${A}`, [A]],
  ['http://a.example/Issuing CA 01.crl', ['http://a.example/Issuing%20CA%2001.crl']],
  ['http://a.example/CA(1).crl', ['http://a.example/CA(1).crl']],
  ['[http://a.example/get?dn=CN=CA,O=X]', ['http://a.example/get?dn=CN=CA,O=X']],
  ['http://x.crl.example/a.crl?v=2', ['http://x.crl.example/a.crl?v=2']],
  ['HTTP://A.example:80/%7e.crl', ['HTTP://A.example:80/%7e.crl']],
  ['http://a.example/ö.crl', ['http://a.example/%C3%B6.crl']],
  ['http://user:secret@a.example/1.crl', []],
])('CRL URLs in %j', ([cell, urls]) => {
  expect(cleanCrlUrls(cell)).toEqual(urls);
});

test('other cells', () => {
  const domains = 'A.example , b.example.;a.example\nnone, n/a, admin@c.example, e.g. *.d.example ,';
  expect(cleanCaaDomains(domains)).toEqual(['a.example', 'b.example']);
  expect(cleanName(' Ministerie\r\nvan\u00a0Defensie ')).toBe('Ministerie van Defensie');
  expect(['N/A', '-', 'none'].map(cleanName)).toEqual(['', '', '']);
  expect(cleanInstructions('a[dot]b [AT] c[dot]example')).toBe('a.b@c.example');
  expect(
    ['www.a.example', 'http://a.example, http://b.example', 'data:text/html,a.bc', 'N.A'].map(cleanWebsite),
  ).toEqual(['https://www.a.example/', 'http://a.example/', '', '']);
});

const FRAGMENTS = [
  'http://',
  'https://',
  'javascript:',
  'a.example',
  '/',
  '.crl',
  '[at]',
  '[dot]',
  '\\u0000',
  '\ud800',
  'N/A',
];
const dirt = fc
  .array(
    fc.oneof(
      fc.constantFrom(...FRAGMENTS, ...'\0\r\n\t ,;"\'[]\\@:%\u202e\u001bé'),
      fc.string({ unit: 'binary', maxLength: 3 }),
    ),
    { maxLength: 25, size: 'max' },
  )
  .map((parts) => parts.join(''));
const RUNS = { numRuns: 2000 };

test('whatever is in a cell, the text that comes out is safe to store and show', () => {
  fc.assert(
    fc.property(dirt, (cell) => {
      expect(cleanName(cell)).not.toMatch(/[\p{Cc}\p{Cf}\p{Cs}\u2028]|^\s|\s$|\s\s/u);
      expect(cleanName(cleanName(cell))).toBe(cleanName(cell));
      expect(cleanInstructions(cell).replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Cf}\p{Cs}]/u);
    }),
    RUNS,
  );
});

test('whatever is in a cell, only HTTP URLs and domain names come out', () => {
  fc.assert(
    fc.property(fc.constantFrom('', 'http://a.example/', '["http://'), dirt, (start, rest) => {
      const cell = start + rest;
      for (const url of [...cleanCrlUrls(cell), cleanWebsite(cell)].filter(Boolean)) {
        expect(url).toMatch(/^https?:\/\/[!-~]+$/i);
        expect(new URL(url).username).toBe('');
      }
      const domains = cleanCaaDomains(cell);
      for (const domain of domains) expect(domain).toMatch(/^[a-z\d-]+(\.[a-z\d-]+)+$/);
      expect(cleanCaaDomains(domains.join(', '))).toEqual(domains);
    }),
    RUNS,
  );
});

test('a list of URLs survives every way of writing it', () => {
  const url = fc
    .tuple(
      fc.constantFrom('http', 'https'),
      fc.domain(),
      fc.stringMatching(/^(?:[\w~=-]|%20){1,12}(?:\/\d+)?(?:\.crl)?$/),
    )
    .map(([scheme, host, path]) => `${scheme}://${host}/${path}`);
  const separator = fc.constantFrom(',', ', ', ' ,  ', ';', ' ', '\r\n', '\n', '\t');
  fc.assert(
    fc.property(
      fc.uniqueArray(url),
      separator,
      fc.constantFrom('', '"', "'"),
      fc.boolean(),
      (urls, between, mark, brackets) => {
        const list = urls.map((item) => mark + item + mark).join(between);
        expect(cleanCrlUrls(brackets ? `[${list}]` : list)).toEqual(urls);
      },
    ),
    { numRuns: 500 },
  );
});

const parse = (content: string | Buffer) => parseReport(Buffer.from(content), new AbortController().signal);
const REPORT = csv([information('Köln CA', 'a.example'), information('Birch, "B"', 'b.example')]);

test.for<[string, string | Buffer]>([
  ['gzip', gzipSync(REPORT)],
  ['a byte-order mark', `\ufeff${REPORT}`],
  ['UTF-16', Buffer.from(`\ufeff${REPORT}`, 'utf16le')],
  ['CRLF and blank rows', `\r\n${REPORT.replaceAll('\n', '\r\n,,,\r\n')}\r\n`],
  ['semicolons and a title', `CAs\n${REPORT.replaceAll('","', '";"')}`],
  ['tabs', REPORT.replaceAll('","', '"\t"')],
  ['spaces around fields', REPORT.replaceAll('","', '" , "')],
  ['no quotes in its headings', REPORT.replace(/.*/, (line) => line.replaceAll('"', '').toUpperCase())],
])('a report with %s reads the same', async ([, content]) => {
  const expected = await parse(REPORT);
  expect(expected.rows).toMatchObject([{ id: 'Köln CA' }, { id: 'Birch, "B"' }]);
  const { columns, ...report } = await parse(content);
  expect({ ...report, columns: expected.columns }).toEqual(expected);
  expect(Object.keys(columns)).toEqual(Object.keys(expected.columns));
});

test('an empty field between tabs is kept', async () => {
  const { rows } = await parse('CA Owner Name\tCompany Website\tRecognized CAA Domains\nAlder\t\ta.example\n');
  expect(rows).toMatchObject([{ id: 'Alder', website: '', caaDomains: ['a.example'] }]);
});

test('a certificate under the fingerprint of another is refused', async () => {
  const [mine, theirs] = pems(newCa('Mine'), newCa('Theirs'));
  const swapped = csv([{ ...mine, 'SHA-256 Fingerprint': theirs!['SHA-256 Fingerprint']! }]);
  await expect(parse(swapped)).rejects.toThrow('another fingerprint');
});

test('a mangled report is read or refused, and never crashes the reader', async () => {
  const ca = newCa('Any');
  const report = fc.constantFrom(REPORT, csv(pems(ca)), csv([record(ca, 'Alder')]));
  await fc.assert(
    fc.asyncProperty(report, fc.nat(), fc.nat(40), dirt, async (text, position, length, inserted) => {
      const at = position % text.length;
      const outcome = await parse(text.slice(0, at) + inserted + text.slice(at + length)).catch((error) => error);
      if (outcome instanceof Error) expect(outcome).toMatchObject({ code: 'bad_ccadb_report' });
    }),
    { numRuns: 500 },
  );
});
