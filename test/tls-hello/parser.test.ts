import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { hasCode } from '../../src/core/errors.js';
import { ClientHelloReader, parseClientHello } from '../../src/exports/tls-hello.js';
import { formatHello, parseSavedHello } from '../../src/pki/tls-hello/text.js';
import { needProgram, readSample } from '../support/needs.js';
import {
  alpn,
  cut,
  extension,
  flight,
  type HelloFields,
  message,
  output,
  records,
  sni,
  u16,
  vector,
} from './hellos.js';

const parse = (fields: HelloFields) => parseClientHello(message(fields));
const infoOf = (...extensions: Buffer[]) => parse({ extensions }).info;
const dataOf = (one: Buffer) => parse({ extensions: [one] }).extensions[0]!.data;
const base64 = (bytes: Uint8Array | string) => Buffer.from(bytes).toString('base64');

test('the Chrome sample gives its known JA3 and JA4', (context) => {
  const [known] = JSON.parse(readSample(context, 'pki/clienthello/manifest.json').toString());
  expect(parseClientHello(readSample(context, `pki/clienthello/${known.file}`)).info).toMatchObject({
    server_name: known.serverName,
    ja3_string: known.ja3String,
    ja3_fingerprint: known.ja3,
    ja4_fingerprint: known.ja4,
    versions: ['TLSv1.3', 'TLSv1.2'],
    key_shares: ['x25519'],
    post_quantum: false,
    ech: false,
  });
});

test("the JSON has tlshacks' fields, and leaves out what it leaves out", () => {
  const extensions = [extension(0x1a1a), sni('a.example'), extension(18), extension(0xff02, 'x'), extension(0xff01)];
  const bytes = message({ sessionId: Buffer.of(9), suites: [0x0a0a, 0xc02f, 0x0a1a], extensions });
  expect(parseClientHello(bytes)).toStrictEqual({
    raw: base64(bytes),
    version: [3, 3],
    random: base64(Buffer.alloc(32, 7)),
    session_id: 'CQ==',
    cipher_suites: [
      { code: [10, 10], grease: true },
      { code: [0xc0, 0x2f], name: 'TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256' },
      { code: [10, 26] },
    ],
    compression_methods: [0],
    extensions: [
      { type: 0x1a1a, grease: true, data: { raw: '' } },
      { type: 0, name: 'server_name', data: { raw: 'AAwAAAlhLmV4YW1wbGU=', valid: true, host_name: 'a.example' } },
      { type: 18, name: 'signed_certificate_timestamp', data: { raw: '', valid: true } },
      { type: 0xff02, private: true, data: { raw: 'eA==' } },
      { type: 0xff01, name: 'renegotiation_info', data: { raw: '' } },
    ],
    info: expect.objectContaining({
      server_name: 'a.example',
      scts: true,
      protocols: null,
      ja3_string: '771,49199-2586,0-18-65282-65281,,',
    }),
  });
});

test('cipher suites have the names that OpenSSL gives them', async (context) => {
  const listed = await output(needProgram(context, 'openssl'), ['ciphers', '-V', '-stdname', 'ALL:eNULL:@SECLEVEL=0']);
  const known = [...listed.matchAll(/0x(..),0x(..) - (TLS_\w+)/g)];
  expect(known.length).toBeGreaterThan(50);
  const { cipher_suites } = parse({ suites: known.map(([, high, low]) => Number.parseInt(high! + low!, 16)) });
  expect(cipher_suites.map(({ name }) => name)).toEqual(known.map((match) => match[3]));
});

describe('fingerprints', () => {
  test("a hello with no extensions gives the example in JA3's own documentation", () => {
    expect(parse({ version: 769, suites: [4, 5, 10, 9, 100, 98, 3, 6, 19, 18, 99] }).info).toMatchObject({
      ja3_fingerprint: 'de350869b8c85de67a350c8d186f11e6',
      ja4_fingerprint: expect.stringMatching(/^t10i110000_[\da-f]{12}_000000000000$/),
      versions: ['TLSv1'],
    });
  });

  test.each([
    ['68322d3137', 'h7'],
    ['78', 'xx'],
    ['ab', 'ab'],
    ['abcd', 'ad'],
    ['30ab', '3b'],
    ['30abcd31', '01'],
    ['2061', '21'],
  ])('JA4 marks the ALPN value %s as %s', (hex, mark) => {
    expect(infoOf(alpn(Buffer.from(hex, 'hex'), 'h2')).ja4_fingerprint.slice(8, 10)).toBe(mark);
  });

  test('JA4 caps its counts, takes the highest version and keeps the order of signature algorithms', () => {
    const versions = extension(43, vector(1, u16(0xfafa, 0x0302, 0x0304)));
    const schemes = extension(13, vector(2, u16(0x0804, 0x2a2a, 0x0403)));
    const suites = Array.from({ length: 120 }, (_, i) => i);
    const { ja4_string } = parse({ suites, extensions: [versions, sni('a'), schemes] }).info;
    expect(ja4_string).toMatch(/^t13d990300_0000,0001,.*,0077_000d,002b_0804,0403$/);
    expect(parse({ version: 0x0399, suites: [] }).info.ja4_fingerprint).toBe('t00i000000_000000000000_000000000000');
  });
});

describe('extensions', () => {
  test('key shares name their groups and say which are post-quantum', () => {
    const shares = extension(51, vector(2, ...[0x3a3a, 0x11ec, 29, 0x7777].flatMap((id) => [u16(id), vector(2, 'k')])));
    expect(dataOf(shares).shares).toStrictEqual([
      { group: { code: 0x3a3a, grease: true }, key_exchange: 'aw==' },
      { group: { code: 0x11ec, name: 'X25519MLKEM768' }, post_quantum: true, key_exchange: 'aw==' },
      { group: { code: 29, name: 'x25519' }, key_exchange: 'aw==' },
      { group: { code: 0x7777 }, key_exchange: 'aw==' },
    ]);
    expect(infoOf(shares)).toMatchObject({ key_shares: ['X25519MLKEM768', 'x25519', '0x7777'], post_quantum: true });
    expect(dataOf(extension(51, vector(2)))).toMatchObject({ valid: true, shares: [] });
  });

  test('ECH is read in its outer and inner forms', () => {
    const outer = extension(0xfe0d, Buffer.of(0), u16(1, 3), Buffer.of(42), vector(2, 'enc'), vector(2, 'secret'));
    expect(dataOf(outer)).toMatchObject({
      valid: true,
      kind: 'outer',
      kdf: { name: 'HKDF-SHA256' },
      aead: { name: 'ChaCha20Poly1305' },
      config_id: 42,
      enc: base64('enc'),
      payload: base64('secret'),
    });
    expect(dataOf(extension(0xfe0d, Buffer.of(1)))).toEqual({ raw: 'AQ==', valid: true, kind: 'inner' });
  });

  test.each([
    ['two host names', sni('a', 'b'), { host_name: 'a' }],
    ['an empty host name', sni(''), { host_name: '' }],
    ['an empty protocol', alpn('h2', ''), { protocols: ['h2'] }],
    ['half a group', extension(10, vector(2, u16(29), 'x')), { groups: [29] }],
    ['bytes after the formats', extension(11, vector(1, Buffer.of(0)), 'x'), { formats: [0] }],
    ['content where none belongs', extension(23, 'x'), {}],
    ['no versions', extension(43, vector(1)), { versions: [] }],
    ['a short key share', extension(51, vector(2, u16(29, 32), 'x')), { shares: [] }],
    ['an unknown kind of ECH', extension(0xfe0d, Buffer.of(2)), {}],
    ['a short outer ECH', extension(0xfe0d, Buffer.of(0, 0)), { kind: 'outer' }],
  ])('%s makes only its extension invalid', (_, bytes, kept) => {
    expect(dataOf(bytes)).toStrictEqual({ raw: expect.any(String), valid: false, ...kept });
  });
});

describe('framing', () => {
  const good = message({ extensions: [sni('a.example')] });
  const resized = (body: Buffer) => Buffer.concat([Buffer.of(1), vector(3, body)]);

  test.each([
    ['it is empty', Buffer.alloc(0)],
    ['plain HTTP', Buffer.from('GET / HTTP/1.1\r\n')],
    ['SSL 2', Buffer.of(0x80, 0x2e, 1)],
    ['not of any version', Buffer.of(22, 0xfe, 0xfd)],
    ['a record of 0 bytes', Buffer.of(22, 3, 1, 0, 0)],
    ['a record of 16385 bytes', Buffer.of(22, 3, 1, 0x40, 1)],
    ['claims 65537 bytes', records(Buffer.of(1, 1, 0, 1))],
    ['message of type 2', records(Buffer.of(2, 0, 0, 0))],
    ['its version does not fit', records(Buffer.of(1, 0, 0, 0))],
    ['type 21 interrupts it', Buffer.concat([records(good.subarray(0, 9)), Buffer.of(21)])],
    ['bytes after its end', Buffer.concat([good, Buffer.of(0)])],
    ['bytes after its extensions', resized(Buffer.concat([good.subarray(4), Buffer.of(0)]))],
    ['its extensions does not fit', resized(good.subarray(4, -1))],
  ])('says: %s', (reason, bytes) => {
    expect(() => parseClientHello(bytes)).toThrow(reason);
  });

  test('a reader stays failed, and stays done', () => {
    const failed = new ClientHelloReader();
    expect(() => failed.push(Buffer.of(0))).toThrow('handshake record');
    expect(() => failed.push(records(good))).toThrow('handshake record');
    const done = new ClientHelloReader();
    const hello = done.push(records(Buffer.concat([good, Buffer.from('more')])));
    expect(hello?.raw).toBe(base64(good));
    expect(done.push(Buffer.from('early data'))).toBe(hello);
  });

  test('the largest hello can come in records of one byte', () => {
    const largest = message({ extensions: [extension(21, 'x'.repeat(65_489))] });
    expect(largest).toHaveLength(65_540);
    expect(parseClientHello(records(largest, [1])).extensions).toHaveLength(1);
  });

  test('a name cannot put control characters into the printed JSON', () => {
    const hello = parseClientHello(flight(sni('\x1b[2J\u009b\u202e')));
    expect(formatHello(hello)).toMatch(/^[\n -~]+$/);
    expect(JSON.parse(formatHello(hello))).toEqual(hello);
  });
});

describe('properties', () => {
  const code = fc.nat(0xffff);
  const type = fc.oneof(code, fc.constantFrom(0, 10, 11, 13, 16, 18, 43, 45, 50, 51, 0xfe0d));
  // Small values make lengths that fit, and so reach the inner fields.
  const content = fc.oneof(
    fc.uint8Array({ max: 4 }),
    fc.uint8Array({ max: 2 }).map((bytes) => vector(2, bytes)),
  );
  const parts = fc.record({
    version: code,
    random: fc.uint8Array({ minLength: 32, maxLength: 32 }),
    sessionId: fc.uint8Array({ maxLength: 32 }),
    suites: fc.array(code),
    list: fc.uniqueArray(fc.tuple(type, content), { selector: ([id]) => id }),
  });
  const build = ({ list, ...fields }: HelloFields & { list: [number, Uint8Array][] }) =>
    message({ ...fields, extensions: list.map(([id, bytes]) => extension(id, bytes)) });
  const hellos = parts.map(build);
  const sizes = fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 });

  test('what was written is read back', () => {
    fc.assert(
      fc.property(parts, (fields) => {
        const hello = parseClientHello(build(fields));
        expect(hello).toMatchObject({ random: base64(fields.random), session_id: base64(fields.sessionId) });
        expect(hello.cipher_suites.map(({ code: [high, low] }) => high * 256 + low)).toEqual(fields.suites);
        expect(hello.extensions.map((one) => [one.type, one.data.raw])).toEqual(
          fields.list.map(([id, bytes]) => [id, base64(bytes)]),
        );
        expect(JSON.parse(formatHello(hello))).toStrictEqual(hello);
      }),
    );
  });

  test('records and chunks make no difference, and the hello comes with its last byte', () => {
    fc.assert(
      fc.property(hellos, sizes, sizes, (bytes, recordSizes, chunkSizes) => {
        const reader = new ClientHelloReader();
        const results = cut(records(bytes, recordSizes), chunkSizes).map((chunk) => reader.push(new Uint8Array(chunk)));
        expect(results.pop()).toEqual(parseClientHello(bytes));
        expect(results.filter(Boolean)).toEqual([]);
      }),
    );
  });

  test('a hello that is cut short is refused', () => {
    fc.assert(
      fc.property(hellos, fc.boolean(), fc.nat(), (bare, wrap, at) => {
        const bytes = wrap ? records(bare) : bare;
        expect(() => parseClientHello(bytes.subarray(0, 1 + (at % (bytes.length - 1))))).toThrow('cut short');
      }),
    );
  });

  test('damage gives a hello or malformed_hello, and nothing else', () => {
    const outcomes = new Set<string>();
    fc.assert(
      fc.property(hellos, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1 }), (bare, edits) => {
        const bytes = records(bare);
        for (const [at, value] of edits) bytes[at % bytes.length] = value;
        try {
          outcomes.add(parseSavedHello(bytes) && 'hello');
        } catch (error) {
          outcomes.add(hasCode(error, 'malformed_hello') ? 'refused' : String(error));
        }
      }),
      { numRuns: 2000 },
    );
    expect([...outcomes].sort()).toEqual(['hello', 'refused']);
  });

  test('JA4 ignores order and GREASE, and JA3 ignores GREASE', () => {
    fc.assert(
      fc.property(parts, fc.nat(15), (fields, n) => {
        const grease = 0x0a0a + n * 0x1010;
        const suites = [grease, ...fields.suites];
        const list: typeof fields.list = [...fields.list, [grease, Buffer.of(0)]];
        const [plain, greased, reversed] = [
          fields,
          { ...fields, suites, list },
          { ...fields, suites: suites.toReversed(), list: list.toReversed() },
        ].map((variant) => parseClientHello(build(variant)).info);
        expect(greased).toEqual(plain);
        expect(reversed!.ja4_fingerprint).toBe(plain!.ja4_fingerprint);
      }),
    );
  });

  test('a saved hello reads the same in every form', () => {
    fc.assert(
      fc.property(hellos, fc.boolean(), (bare, wrap) => {
        const bytes = wrap ? records(bare, [50]) : bare;
        const hex = bytes.toString('hex');
        const texts = [hex, hex.toUpperCase().replace(/..(?!$)/g, '$&:'), hex.replace(/../g, '0x$&, ')];
        texts.push(hex.replace(/../g, '\\x$&'), base64(bytes).replace(/.{64}/g, '$&\r\n'));
        for (const file of [bytes, Buffer.from(hex, 'utf16le'), ...texts.map((text) => Buffer.from(`${text}\n`))]) {
          expect(parseSavedHello(file).raw).toBe(base64(bare));
        }
      }),
    );
  });
});

test('caps the number of extensions and of suites', () => {
  const parse = (extensions: number, suites: number) =>
    parseClientHello(message({ extensions: Array(extensions).fill(extension(999)), suites: Array(suites).fill(47) }));
  expect(parse(128, 1024).extensions).toHaveLength(128);
  expect(() => parse(129, 1)).toThrow(/more than 128 extensions/);
  expect(() => parse(1, 1025)).toThrow(/more than 1024 cipher suites/);
});
