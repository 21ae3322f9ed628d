// Inputs made to be slow, at a size where quadratic work would pass the time limit and deep recursion would overflow the stack.
import { expect, test } from 'vitest';
import { CertwrightError } from '../../src/core/errors.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { salvageNames } from '../../src/pki/certificate-names.js';
import { parseCheckpoint } from '../../src/pki/ct/checkpoint.js';
import { scanEntries } from '../../src/pki/ct/get-entries.js';
import { parseLogList } from '../../src/pki/ct/log-list.js';
import { Tag } from '../../src/pki/der.js';
import { element, elementOf, sequence } from '../../src/pki/der-writer.js';
import { formatName } from '../../src/pki/distinguished-name.js';
import { normalizeDomain } from '../../src/pki/domain.js';
import { DomainMatcher } from '../../src/pki/domain-matcher.js';
import { readCertificates } from '../../src/pki/pki-file.js';
import { extension } from '../../src/sandbox/certificate-fields.js';
import { attempt, certificate, cn, dns, failure, latin1, name, namesIn, san } from './kit.js';

const SIZE = 2 ** 19;
const repeated = (unit: string) => unit.repeat(SIZE / unit.length);
const TARGET = dns('example.com');

test.each([
  'a',
  '.',
  'a.',
  'a0',
  '*a',
  ' ',
  '\t',
  '/',
  '\0',
  '\0a',
  '1:',
  'é',
  'aa.bb ',
  'http://',
  '\x86~http://',
  '\x82',
  '\x82\x81\xff',
  '\x82\x82\x0f\xc0.\xe9',
  '\xa2\x80',
  '\x24\x80',
  '\x24\x82\x0f\xfc',
  '\x2c\x82\x0f\xfc\x04\x00',
  '\x06\x03\x55\x1d\x11',
])('names are found after a long run of %j', (unit) => {
  const run = latin1(`${repeated(unit)}!`);
  expect(salvageNames(Buffer.concat([run, TARGET]), '').dnsNames).toContain('example.com');
  const subject = name(cn(element(Tag.teletexString, run)));
  const { dnsNames } = namesIn(certificate({ subject, extensions: [san(dns(run), TARGET)] }));
  expect(dnsNames).toContain('example.com');
  expect(formatName(subject)).toMatch(/^CN=/);
});

test('a certificate may have very many names, extensions or distinct letters', () => {
  const items = Array.from({ length: SIZE / 8 }, (_, i) => dns(`H${i}.test`));
  expect(
    namesIn(certificate({ extensions: [extension('2.5.29.17', elementOf(Tag.sequence, items))] })).dnsNames,
  ).toHaveLength(items.length);
  expect(namesIn(certificate({ extensions: items.map((item) => san(item)) })).dnsNames).toHaveLength(items.length);
  const letters = Array.from({ length: SIZE / 4 }, (_, i) => String.fromCodePoint(0x20000 + i)).join('');
  expect(namesIn(certificate({ subject: name(cn(`${letters}.test`)) })).dnsNames).toEqual(['<unparsable>.test']);
});

test("a run as long as the largest log entry does not overflow a regular expression's stack", () => {
  const run = Buffer.alloc(2 ** 24, '0');
  expect(salvageNames(Buffer.concat([run, TARGET]), '').dnsNames).toEqual(['example.com']);
  const names = namesIn(certificate({ subject: name(cn(element(Tag.utf8String, run))), extensions: [san(dns(run))] }));
  expect(names.dnsNames.map(({ length }) => length)).toEqual([run.length]);
  expect(() => readCertificates(run.fill('A'))).toThrow(failure('wrong_file_kind'));
});

test('matching does not backtrack', () => {
  const watch = new DomainMatcher();
  watch.add(`${'a'.repeat(60)}.example`, true, 1);
  const prefixes = [`${'*a'.repeat(30)}*b`, repeated('*a'), `${repeated('*')}b`, repeated('*.')];
  expect(prefixes.map((prefix) => watch.matches(`${prefix}.example`))).toEqual([false, false, false, false]);
});

test('nesting and times have limits', () => {
  expect(() => parseCertificate(latin1(repeated('\x30\x80')))).toThrow(failure('malformed_certificate', /nest/));
  const validity = sequence(element(Tag.utcTime, latin1(`3001010000.${repeated('0')}!`)));
  expect(() => parseCertificate(certificate({ validity })).notBefore).toThrow(failure('malformed_der'));
});

test.each([
  'A',
  '=',
  '-',
  '\\',
  '\\u00',
  ' ',
  '\n',
  '"',
  '[',
  'Proc-Type:',
  '-----BEGIN ',
  '-----END X-----',
  '{"leaf_input":"',
])('text readers refuse a long run of %j', (unit) => {
  const text = `${repeated(unit)}!`;
  const readers = [
    () => readCertificates(latin1(text)),
    () => readCertificates(latin1(`-----BEGIN CERTIFICATE-----${text}-----END CERTIFICATE-----`)),
    () => scanEntries(latin1(`{"entries":[${text}`)),
    () => parseLogList(latin1(text)),
    () => parseCheckpoint(`o\n${text}\n\n`, 'o', latin1('')),
    () => normalizeDomain(text),
  ];
  for (const read of readers) expect(attempt(read)).toBeInstanceOf(CertwrightError);
});
