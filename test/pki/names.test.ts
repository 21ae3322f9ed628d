import { domainToASCII } from 'node:url';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseCertificate } from '../../src/pki/certificate.js';
import { readNames } from '../../src/pki/certificate-names.js';
import { Tag } from '../../src/pki/der.js';
import { bitString, element, octetString, oid, sequence } from '../../src/pki/der-writer.js';
import { extension } from '../../src/sandbox/certificate-fields.js';
import {
  bmpString,
  certificate,
  cn,
  dns,
  hex,
  indefinite,
  KEY_ALGORITHM,
  latin1,
  name,
  organization,
  type Parts,
  san,
  universalString,
} from './kit.js';

const read = (parts: Parts) => readNames(parseCertificate(certificate(parts)));
const ofCn = (value: string | Buffer) => read({ subject: name(cn(value)) });
const ofSan = (...items: Buffer[]) => read({ extensions: [san(...items)] });
const sound = (dnsNames: string[], ipAddresses: string[] = []) => ({ dnsNames, ipAddresses, problem: undefined });
const doubtful = (dnsNames: string[], reason: string) => ({
  dnsNames,
  ipAddresses: [],
  problem: expect.stringContaining(reason),
});

describe("Cert Spotter's rules", () => {
  test.each<[string, string[], string[]?]>([
    ['www.example.com', ['www.example.com']],
    ['WWW.Example.COM', ['www.example.com']],
    ['example.com...', ['example.com']],
    ['\texample.com.\r\n', ['example.com']],
    ['.example..com', ['.example..com']],
    ['*.example.com', ['*.example.com']],
    ['w*.example.com', ['w*.example.com']],
    ['?.?.example.com', ['?.?.example.com']],
    ['_dmarc.host1', ['_dmarc.host1']],
    ['http://example.com', ['example.com']],
    ['https://example.com/a.b', ['example.com', 'example.com/a.b']],
    ['HTTP://example.com', ['http:', 'http://example.com']],
    ['https://http://example.com', ['http:', 'http://example.com']],
    ['example.com\0.evil.test', ['example.com', 'example.<unparsable>.evil.test']],
    ['example.com/x\0y.test', ['example.com', 'example.com/x', 'example.<unparsable>.test']],
    ['\0.example.com', ['<unparsable>.example.com']],
    ['a\nb.example.com', ['<unparsable>.example.com']],
    ['a\x7f.example.com', ['<unparsable>.example.com']],
    ['a\tb.example.com', ['a\tb.example.com']],
    ['', []],
    ['...', []],
    ['192.0.2.1', [], ['192.0.2.1']],
    ['https://192.0.2.1/', ['192.0.2.1/'], ['192.0.2.1']],
    ['2001:DB8:0::1', [], ['2001:db8::1']],
    ['192.0.2.256', ['192.0.2.256']],
    ['fe80::1%eth0', ['fe80::1%eth0']],
  ])('%j as a common name or a dNSName', (value, dnsNames, ipAddresses) => {
    expect(ofCn(value)).toEqual(sound(dnsNames, ipAddresses));
    expect(ofSan(dns(value))).toEqual(sound(dnsNames, ipAddresses));
  });

  test('a space drops a reading of a common name, but not of a dNSName', () => {
    expect(ofCn('Example Inc')).toEqual(sound([]));
    expect(ofCn('example.com/my page')).toEqual(sound(['example.com']));
    expect(ofSan(dns(' a b.example.com '))).toEqual(sound(['a b.example.com']));
  });

  test('every common name comes first, then every extension, without duplicates', () => {
    const subject = name(cn('c.test'), organization('o.test'), [organization('x'), cn('B.test')]);
    const extensions = [san(dns('z.test'), dns('b.test')), san(dns('a.test'), dns('Z.test.'))];
    expect(read({ issuer: name(cn('ca.test')), subject, extensions })).toEqual(
      sound(['c.test', 'b.test', 'z.test', 'a.test']),
    );
  });

  test('a common name is read in every string type', () => {
    const narrow = [Tag.printableString, Tag.ia5String, Tag.teletexString, Tag.visibleString];
    const values = narrow.map((tag) => element(tag, latin1('BÜcher.example')));
    for (const value of [...values, 'BÜcher.example', bmpString('BÜcher.example'), universalString('BÜcher.example')]) {
      expect(ofCn(value)).toEqual(sound(['xn--bcher-kva.example']));
    }
    expect(ofCn(universalString('😀.example'))).toEqual(sound([domainToASCII('😀.example')]));
    expect(ofCn(bmpString('example.com\0.x')).dnsNames).toContain('example.com');
  });

  test('case and white space are those of Unicode, letter by letter', () => {
    expect(ofCn('vİctim.example')).toEqual(sound(['victim.example']));
    expect(ofCn('ΟΔΟΣ')).toEqual(sound([domainToASCII('οδοσ')]));
    expect(ofCn('\u00a0example.com\u0085')).toEqual(sound(['example.com']));
  });

  test('a dNSName past ASCII is read as UTF-8 if it can be, and as Latin-1', () => {
    expect(ofSan(dns(Buffer.from('bücher.example')))).toEqual(
      sound(['xn--bcher-kva.example', 'xn--bcher-lka6y.example']),
    );
    expect(ofSan(dns('bücher.example'))).toEqual(sound(['xn--bcher-kva.example']));
  });

  test('an address counts at 4 or 16 bytes, and other kinds of name do not count', () => {
    const addresses = ['c0000201', `20010db8${'0'.repeat(23)}1`, '00000000ffffff00', 'c0000201', '2a2e6465'];
    const items = [
      ...addresses.map((digits) => element(0x87, hex(digits))),
      element(0x81, latin1('me@example.com')),
      element(0x86, latin1('https://example.com/')),
      element(0xa4, name(cn('example.com'))),
      element(0xa0, oid('1.3.6.1.4.1.311.20.2.3'), element(0xa0, bmpString('example.com'))),
    ];
    expect(ofSan(...items)).toEqual(sound([], ['192.0.2.1', '2001:db8::1', '42.46.100.101']));
  });

  test('one zero byte may follow the list', () => {
    const followedBy = (tail: string) =>
      read({ extensions: [extension('2.5.29.17', Buffer.concat([sequence(dns('example.com')), hex(tail)]))] });
    expect(followedBy('00')).toEqual(sound(['example.com']));
    expect(followedBy('0000')).toEqual(doubtful(['example.com'], 'bad list'));
    expect(followedBy(dns('b.example').toString('hex'))).toEqual(doubtful(['example.com', 'b.example'], 'bad list'));
  });
});

describe('forms that have fooled clients', () => {
  const pieces = [
    octetString(latin1('exam')),
    octetString(latin1('')),
    indefinite(0x24, octetString(latin1('ple.com'))),
  ];

  test('split strings are joined', () => {
    expect(ofCn(indefinite(0x2c, ...pieces))).toEqual(sound(['example.com']));
    expect(ofSan(element(0xa2, ...pieces))).toEqual(sound(['example.com']));
    const list = indefinite(Tag.sequence, dns('example.com'));
    const split = element(0x24, octetString(list.subarray(0, 8)), octetString(list.subarray(8)));
    expect(read({ extensions: [sequence(oid('2.5.29.17'), split)] })).toEqual(sound(['example.com']));
  });

  test.each([
    ['a padded last arc', '55 04 80 03', '55 1d 80 11'],
    ['a padded first arc', '80 55 04 03', '80 80 55 1d 11'],
    ['an arc that overflows 32 bits', '55 04 9080808003', '55 908080801d 11'],
    ['an arc that overflows 64 bits', '82808080808080808055 04 03', '55 1d 82808080808080808011'],
    ['a further arc', '55 04 03 01', '55 1d 11 01'],
  ])('an identifier with %s', (_, commonName, altName) => {
    const subject = name(sequence(element(Tag.oid, hex(commonName)), bmpString('example.com')));
    expect(read({ subject })).toEqual(doubtful(['example.com'], 'disguised'));
    const extensions = [extension(hex(altName), sequence(dns('example.com')))];
    expect(read({ extensions })).toEqual(doubtful(['example.com'], 'disguised'));
  });

  test("the issuer's alternative names are not the subject's", () => {
    expect(read({ extensions: [extension('2.5.29.18', sequence(dns('example.com')))] })).toEqual(sound([]));
  });

  test.each([0x02, 0x42, 0x16, 0x81, 0x86, 0x87, 0x88, 0xa4])('a host name under the tag %i', (tag) => {
    expect(ofSan(element(tag, latin1('example.com')))).toEqual(doubtful(['example.com'], 'alternative name'));
  });

  test('a common name of the wrong type', () => {
    expect(ofCn(octetString(latin1('example.com')))).toEqual(doubtful(['example.com'], 'not valid text'));
    expect(ofCn(element(Tag.bmpString, latin1('example.info'))).dnsNames).toContain('example.info');
    expect(ofCn(element(Tag.utf8String, latin1('bücher.example')))).toEqual(
      doubtful(['xn--bcher-kva.example'], 'UTF-8'),
    );
  });

  test('a damaged subject does not cost the alternative names their regular reading', () => {
    const extensions = [san(dns('intranet'), dns('bücher.example'))];
    expect(read({ subject: sequence(hex('ff')), extensions })).toEqual(
      doubtful(['intranet', 'xn--bcher-kva.example'], 'header'),
    );
  });

  test('an extension inside another field is found, unless it is only the bits of a key', () => {
    const buried = san(dns('example.com'));
    const own = san(dns('own.test'));
    const found = doubtful(['own.test', 'example.com'], 'another field');
    expect(read({ extensions: [own, extension('2.5.29.19', Buffer.concat([sequence(), buried]))] })).toEqual(found);
    const overlong = sequence(KEY_ALGORITHM, bitString(hex('04')), element(0xa3, sequence(buried)));
    expect(read({ publicKey: overlong, extensions: [own] })).toEqual(found);
    expect(read({ publicKey: sequence(KEY_ALGORITHM, bitString(buried)), extensions: [own] })).toEqual(
      sound(['own.test']),
    );
  });
});

test('whatever a value holds, its names are printable, lower-case and distinct', () => {
  const unit = fc.oneof(
    fc.constantFrom(...'\0\n\r\t ./:*aZ1\x7f\x85é\u2028'),
    fc.string({ unit: 'binary', maxLength: 1 }),
  );
  fc.assert(
    fc.property(fc.string({ unit, maxLength: 40, size: 'max' }), (text) => {
      const subject = name(cn(text), cn(bmpString(text)), cn(element(Tag.teletexString, Buffer.from(text))));
      const { dnsNames } = read({ subject, extensions: [san(dns(text), dns(Buffer.from(text)))] });
      for (const found of dnsNames) expect(found).toMatch(/^[\t -@[-~]+$/);
      expect(new Set(dnsNames).size).toBe(dnsNames.length);
    }),
    { numRuns: 1000 },
  );
});
