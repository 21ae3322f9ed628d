// One log's worth of certificates, ordinary and odd.
import { Tag } from '../../src/pki/der.js';
import { element, oid, sequence } from '../../src/pki/der-writer.js';
import { ExtensionId } from '../../src/pki/extensions.js';
import type { IssueOptions } from '../../src/sandbox/authority.js';
import { distinguishedName, extension } from '../../src/sandbox/certificate-fields.js';
import type { TestLog } from '../../src/sandbox/test-log.js';
import type { Bench } from './bench.js';

export const WATCHLIST = '# ours\nwww.example.com\n.example.com\n\n.Bücher.example. valid_at:2020-01-01\nexact.test\n';

const text = (tag: number, value: string, encoding: BufferEncoding = 'latin1') =>
  element(tag, Buffer.from(value, encoding));
const attribute = (id: string, value: Buffer) => sequence(oid(id), value);
export const nameOf = (...parts: Buffer[][]) => sequence(...parts.map((part) => element(Tag.set, ...part)));
const times = (from: Buffer, to: Buffer) => ({ validity: sequence(from, to) });
const utc = (value: string) => text(Tag.utcTime, value);
const generalized = (value: string) => text(Tag.generalizedTime, value);
const address = (hex: string) => element(0x87, Buffer.from(hex, 'hex'));
const alternativeNames = (value: Buffer) => ({
  dnsNames: [],
  extraExtensions: [extension(ExtensionId.subjectAltName, value)],
});

const CASES = {
  ordinary: { dnsNames: ['example.com', 'www.example.com'] },
  expired: times(utc('990126034726Z'), utc('010126034726Z')),
  wildcard: { dnsNames: ['*.example.com'] },
  wildcardOfExact: { dnsNames: ['*.test'] },
  glob: { dnsNames: ['w*.example.com'] },
  redacted: { dnsNames: ['?.?.com'] },
  unwatched: { dnsNames: ['example.org', 'sub.exact.test', 'notexample.com'] },
  international: { commonName: 'Bücher.example', dnsNames: ['shop.bücher.example'] },
  oddNames: { dnsNames: ['https://A.Example.com/<b>&', 'nul.example.com\0.evil.test', ' t\tab.example.com.. '] },
  hostileName: { commonName: 'a b', dnsNames: ['\x1b[2J\nBcc: x.example.com'] },
  addresses: {
    commonName: '192.0.2.1',
    ...alternativeNames(
      sequence(
        text(0x82, 'ip.example.com'),
        address('c0000202'),
        address('20010db8000000000000000000000001'),
        address('00000000000000000000ffffc0000201'),
        address('00000000000000000000ffff0a000001'),
        address('0102'),
      ),
    ),
  },
  hostAsMailbox: { commonName: 'example.org', ...alternativeNames(sequence(text(0x81, 'mail.example.org'))) },
  negativeSerial: { serial: Buffer.from('ff01', 'hex') },
  zeroSerial: { serial: Buffer.of(0) },
  paddedSerial: { serial: Buffer.from('000001', 'hex') },
  zones: times(utc('2401260347+0130'), generalized('20500126034726.250-0030')),
  zoneless: times(utc('240126034726'), generalized('99991231235959+0000')),
  badValidity: times(utc('soon'), utc('340126034726Z')),
  oddSubject: {
    subject: nameOf(
      [attribute('2.5.4.10', text(Tag.teletexString, 'Müller "&" <Söhne> + Co; $(id)'))],
      [attribute('2.5.4.7', element(Tag.bmpString, Buffer.from('東京', 'utf16le').swap16()))],
      [attribute('1.2.840.113549.1.9.1', text(Tag.ia5String, 'a@example.com'))],
      [attribute('2.5.4.17', text(Tag.numericString, '123'))],
      [attribute('2.5.4.5', element(Tag.integer, Buffer.of(7)))],
      [attribute('2.5.4.9', text(Tag.utf8String, ' 1 Main St ', 'utf8'))],
    ),
  },
  escapedSubject: {
    subject: nameOf(
      [attribute('2.5.4.10', text(Tag.utf8String, 'A, B\\C\n\x1b\u00a0\u202e\u{e0001}', 'utf8'))],
      [attribute('2.5.4.11', text(Tag.utf8String, 'x')), attribute('2.5.4.8', text(Tag.utf8String, 'y'))],
    ),
  },
  badNames: { commonName: 'bad.example.com', ...alternativeNames(Buffer.from('300582', 'hex')) },
  badCommonName: {
    dnsNames: ['example.org'],
    subject: nameOf([attribute('2.5.4.3', element(Tag.integer, Buffer.of(1)))]),
  },
} satisfies Record<string, Partial<IssueOptions>>;

/** Gives the name of the case at each index. */
export function logOddities({ issue, ca }: Bench, log: TestLog) {
  const names: string[] = [];
  const plainCa = ca.subordinate({ name: { C: 'US', O: 'Example', CN: 'Plain CA' } });
  const issueCase = (options: Partial<IssueOptions>, by = plainCa) => issue('a.example.com', options, by);
  for (const [name, options] of Object.entries(CASES)) {
    names[log.addPrecertificate(issueCase(options)).index] = name;
    names[log.addCertificate(issueCase(options)).index] = name;
  }
  names[log.addPrecertificate(issueCase({ signer: plainCa.precertificateSigner() })).index] = 'signingCertificate';
  names[log.addCertificate(issueCase({ embedScts: false })).index] = 'withoutScts';
  const badIssuer = ca.subordinate({ name: sequence(distinguishedName({ CN: 'not in a set' })) });
  names[log.addCertificate(issueCase({}, badIssuer)).index] = 'badIssuer';
  names[log.add({ body: Buffer.from('no certificate'), chain: ca.chain }).index] = 'garbage';
  return names;
}
