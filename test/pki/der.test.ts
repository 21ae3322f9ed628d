import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { DerReader, decodeInteger, minimalInteger, readElement, stringContent, Tag } from '../../src/pki/der.js';
import { decodeTime } from '../../src/pki/der-time.js';
import { element, oid, time, unsigned } from '../../src/pki/der-writer.js';
import { formatName, nameAttribute } from '../../src/pki/distinguished-name.js';
import { attribute, bmpString, cn, failure, hex, latin1, name, organization } from './kit.js';

const MALFORMED = failure('malformed_der');

describe('values', () => {
  test.each([
    [0, '0400'],
    [127, '047f'],
    [128, '048180'],
    [255, '0481ff'],
    [256, '04820100'],
    [65_536, '0483010000'],
  ])('a length of %i is written as %s and read back', (length, header) => {
    const bytes = element(Tag.octetString, Buffer.alloc(length));
    expect(bytes.subarray(0, bytes.length - length)).toEqual(hex(header));
    expect(readElement(bytes)).toMatchObject({ from: header.length / 2, end: bytes.length });
  });

  test.each(['0402 6162', '0485 0000000002 6162', '2480 040161 2403 040162 0000'])(
    '%s is the string "ab"',
    (digits) => {
      const bytes = hex(digits);
      expect([stringContent(bytes, readElement(bytes)).toString(), readElement(bytes).end]).toEqual([
        'ab',
        bytes.length,
      ]);
    },
  );

  test.each([
    '',
    '04',
    '0402 61',
    '0482 00',
    '0480 0000',
    '2480 0400',
    '1f01 00',
    '0485 0100000000',
    `04ff${'ff'.repeat(127)}`,
  ])('%s is refused', (digits) => expect(() => readElement(hex(digits))).toThrow(MALFORMED));

  test('identifiers and integers have their standard encodings, and survive a round trip', () => {
    expect([oid('1.2.840.113549'), oid('2.999.3')]).toEqual([hex('06062a864886f70d'), hex('0603883703')]);
    expect([0, 127, 128, hex('000080')].map(unsigned)).toEqual(['020100', '02017f', '02020080', '02020080'].map(hex));
    expect(['00007f', '0080', 'ffff80', 'ff7f'].map((digits) => minimalInteger(hex(digits)))).toEqual(
      ['7f', '0080', '80', 'ff7f'].map(hex),
    );
    expect(decodeInteger(hex('ff7f'))).toBe(-129n);
    const natural = fc.bigInt({ min: 0n, max: 2n ** 160n });
    fc.assert(
      fc.property(natural, natural, (a, b) => {
        expect(new DerReader(oid(`2.${a}.${b}`)).oid()).toBe(`2.${a}.${b}`);
        expect(decodeInteger(new DerReader(unsigned(a)).content())).toBe(a);
      }),
    );
  });
});

describe('times', () => {
  const decode = (bytes: Buffer) => decodeTime(bytes, readElement(bytes));
  const read = (kind: string, text: string) =>
    decode(element(kind === 'UTC' ? Tag.utcTime : Tag.generalizedTime, latin1(text)));

  test.each([
    ['UTC', '491231235959Z', '2049-12-31T23:59:59Z'],
    ['UTC', '500101000000Z', '1950-01-01T00:00:00Z'],
    ['UTC', '2402291230Z', '2024-02-29T12:30:00Z'],
    ['UTC', '240229123045', '2024-02-29T12:30:45Z'],
    ['UTC', '240101003045+0130', '2023-12-31T23:00:45Z'],
    ['UTC', '2401010030-0800', '2024-01-01T08:30:00Z'],
    ['Generalized', '99991231235959Z', '9999-12-31T23:59:59Z'],
    ['Generalized', '00500101000000Z', '0050-01-01T00:00:00Z'],
    ['Generalized', '20240101123045.678Z', '2024-01-01T12:30:45Z'],
    ['Generalized', '2024010112', '2024-01-01T12:00:00Z'],
    ['Generalized', '2024010112+0100', '2024-01-01T11:00:00Z'],
  ])('%s time %s is %s', (kind, text, expected) => expect(read(kind, text)).toBe(Date.parse(expected)));

  test.each([
    '',
    '24010112',
    '24010112Z',
    '240101120Z',
    '230229000000Z',
    '241301000000Z',
    '240100000000Z',
    '240101240000Z',
    '2401010060Z',
    '2x0101000000Z',
    '2401010000 0Z',
    '240101000000Z ',
    '240101000000+01',
  ])('UTC time %j is refused', (text) => expect(() => read('UTC', text)).toThrow(MALFORMED));

  test('any second survives a round trip', () => {
    const second = fc.noBias(fc.integer({ min: -62_167_219_200, max: 253_402_300_799 }));
    fc.assert(
      fc.property(fc.oneof(second, fc.integer()), (at) => decode(time(at * 1000)) === at * 1000),
      { numRuns: 1000 },
    );
  });
});

describe('distinguished names', () => {
  test('are written in encoded order, with quotes where a value needs them', () => {
    const issuer = name(attribute('2.5.4.6', 'US'), organization('Cloudflare, Inc.'), cn('Cloudflare Inc ECC CA-3'));
    expect(formatName(issuer)).toBe('C=US, O="Cloudflare, Inc.", CN=Cloudflare Inc ECC CA-3');
    expect([nameAttribute(issuer, 'O'), nameAttribute(issuer, 'L')]).toEqual(['Cloudflare, Inc.', undefined]);
  });

  test.each([
    [name(), ''],
    [name([cn('a'), attribute('1.2.3', 'b')]), 'CN=a + 1.2.3=b'],
    [name(cn('a", O="b')), 'CN="a\\", O=\\"b"'],
    [name(cn(' a'), cn('#a'), cn('a\\b')), 'CN=" a", CN="#a", CN=a\\\\b'],
    [name(cn('a\0\n\x9b')), 'CN=a\\00\\0A\\C2\\9B'],
    [name(cn(bmpString('Ĉ')), cn(element(Tag.teletexString, hex('e9')))), 'CN=Ĉ, CN=é'],
    [name(cn(hex('0c01ff')), cn(unsigned(1))), 'CN=#0c01ff, CN=#020101'],
    [hex('3001ff'), '#3001ff'],
  ])('case %# keeps its values apart', (der, text) => expect(formatName(der)).toBe(text));
});
