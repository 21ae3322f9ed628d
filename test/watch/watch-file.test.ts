import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CertwrightError } from '../../src/core/errors.js';
import { readWatchFile } from '../../src/watch/watch-file.js';

const read = (text: string | Buffer, subdomains?: boolean) => {
  const { watches, problems } = readWatchFile(Buffer.from(text), subdomains);
  return [
    ...watches.map(({ domain, includeSubdomains }) => `${includeSubdomains ? '.' : ''}${domain}`),
    ...problems.map(({ line }) => line),
  ];
};

const BOTH = ['.example.com', '.xn--bcher-kva.example'];

test.for([
  ['a plain list', 'example.com\nbücher.example'],
  ['capitals, spaces, CRLF and a BOM', '\ufeff  Example.COM. \r\n\r\n\tBÜCHER.example\u00a0\r\n'],
  ['UTF-16', Buffer.from('\ufeffexample.com\r\nbücher.example\r\n', 'utf16le')],
  ['URLs', 'https://user@Example.com:8443/a?b=c#d\nbücher.example/path'],
  ['comments', '# ours, "all" of them\nexample.com # main, really\n*.bücher.example\n'],
  ['one line', 'example.com, bücher.example'],
  ['a header', 'Domain\nexample.com\nbücher.example'],
  [
    'a sheet with a title',
    'Our domains,,\n,,\nName,Domain name,Owner\nMain,example.com,ops@example.net\n"Books, Inc.","bücher.example",v1.2',
  ],
  ['semicolons', 'sep=;\nowner;host\n"a;b";example.com\nc;bücher.example'],
  ['tabs and no header', 'Main site\texample.com\t12.50\nBooks\tbücher.example\tann@example.net'],
] as const)('%s gives the same watches', ([, text]) => expect(read(text)).toEqual(BOTH));

test("a name with no dot is exact in Cert Spotter's list, unless told otherwise", () => {
  const list = '.example.com\nwww.example.org valid_at:2020-01-01T00:00:00Z\n';
  expect(read(list)).toEqual(['.example.com', 'www.example.org']);
  expect(read(list, true)).toEqual(['.example.com', '.www.example.org']);
  expect(read('a.example\n*.b.example', false)).toEqual(['a.example', '.b.example']);
});

test('columns can give the policy', () => {
  expect(
    readWatchFile(
      Buffer.from('domain,include_subdomains,allowed_cas\na.example,no,"Let\'s Encrypt; pki.goog"\nb.example,,'),
    ).watches,
  ).toEqual([
    { domain: 'a.example', includeSubdomains: false, allowedCas: ["Let's Encrypt", 'pki.goog'] },
    { domain: 'b.example', includeSubdomains: true },
  ]);
});

test('a bad line is reported by its number, and costs no other', () => {
  expect(read('a.example\n\nb..example\ncom\n.\nc.example d.example\n192.0.2.1\nme@e.example\nf.example')).toEqual([
    'a.example',
    'f.example',
    3,
    4,
    5,
    6,
    7,
    8,
  ]);
  expect(read('domain,note\n"a.example","two\nlines"\n\n,no domain\nb.example,x')).toEqual([
    '.a.example',
    '.b.example',
    5,
  ]);
  expect(readWatchFile(Buffer.from('bücher.example', 'latin1')).problems[0]?.message).toContain('UTF-8');
  expect(() => read('PK\x03\x04\x14\0\0\0')).toThrow('save a spreadsheet as CSV');
});

test('any text gives valid watches, numbered problems or a clear error', () =>
  fc.assert(
    fc.property(
      fc.string({ unit: fc.constantFrom(...'a.*#,;"\t\n\r /:@ü', 'example.com', 'domain'), maxLength: 30 }),
      (text) => {
        try {
          for (const item of read(text)) expect(String(item)).toMatch(/^([1-9]\d*|[\w.*-]+\.[\w-]+)$/);
        } catch (error) {
          if (!(error instanceof CertwrightError)) throw error;
        }
      },
    ),
  ));

test('a CA keeps the comma in its name, and a stray quote spoils one line', () => {
  const { watches } = readWatchFile(Buffer.from('domain,allowed_cas\na.example,"Birch, Inc."\nb.example,None'));
  expect(watches.map(({ allowedCas }) => allowedCas)).toEqual([['Birch, Inc.'], []]);
  expect(read('a.example\n"b.example\nc.example')).toEqual(['.a.example', '.c.example', 2]);
});

// In quadratic time these would outlast the test's time limit many times over.
test('huge and hopeless input is refused with a bounded answer', () => {
  for (const unit of ['.', 'a', ':1', '1', ' ', '@', 'a://', ' #']) {
    for (const text of [`x${unit.repeat(1e6)}@`, `"${unit.repeat(1e6)}@"`]) expect(read(text).length).toBeLessThan(2);
  }
  expect(() => read('x\n'.repeat(1000))).toThrow('does not look like a list of domains');
  expect(() => read('\n'.repeat(1e6))).toThrow('at most 500,000 lines');
});
