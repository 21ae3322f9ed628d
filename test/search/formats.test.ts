import { execFileSync } from 'node:child_process';
import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { csvLine } from '../../src/core/csv.js';
import { CertwrightError } from '../../src/core/errors.js';
import { parseSearchText } from '../../src/issuances/search-text.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { embeddedScts, parseSctList } from '../../src/pki/ct/sct.js';
import { needProgram } from '../support/needs.js';
import { newLogs, PROTOCOLS, START } from '../support/world.js';
import '../support/seed.js';

test.each([
  [' Example.COM.\n', 'example.com', false],
  ['https://user:p@ss@www.example.com:8443/a@b?c=//d#e', 'www.example.com', false],
  ['example.com/login', 'example.com', false],
  ['example.com:443', 'example.com', false],
  ['//example.com', 'example.com', false],
  ['https://*.example.com', '*.example.com', false],
  ['me@münchen.de', 'xn--mnchen-3ya.de', false],
  ['%.example.com', 'example.com', true],
  ['.example.com', 'example.com', true],
])('%j is a search for a domain', (text, domain, includeSubdomains) => {
  expect(parseSearchText(text)).toEqual({ domain, includeSubdomains });
});

test.each([
  ['', 'it is empty'],
  ['https://', 'it is a URL'],
  ['http://[::1]:80/', 'IP address'],
  ['2001:db8::1', 'IP address'],
  ['192.0.2.1:443', 'IP address'],
  ['..example.com', 'empty label'],
  [`SHA1 Fingerprint=${'AB:'.repeat(19)}AB`, '40 hex digits'],
])('%j is refused with its cause', (text, cause) => {
  expect(() => parseSearchText(text)).toThrow(cause);
});

test('a hash is read as OpenSSL and browsers write it, and no text is a fault of ours', () => {
  const styles = [
    fc.constantFrom('', 'sha256 Fingerprint=', 'SHA-256: '),
    fc.constantFrom('', ':', ' ', '\n'),
  ] as const;
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 32, maxLength: 32 }), ...styles, (bytes, label, gap) => {
      const hash = Buffer.from(bytes);
      expect(parseSearchText(label + hash.toString('hex').toUpperCase().match(/../g)!.join(gap))).toEqual({ hash });
    }),
  );
  fc.assert(
    fc.property(fc.oneof(fc.string({ unit: 'binary' }), fc.webUrl({ withQueryParameters: true })), (text) => {
      try {
        const found = parseSearchText(text);
        if ('domain' in found) expect(found.domain).toMatch(/^[a-z\d_*.-]+$/);
      } catch (error) {
        expect(error).toBeInstanceOf(CertwrightError);
      }
    }),
  );
});

test('no cell of a CSV begins a formula, whichever separator a spreadsheet assumes', () => {
  expect(csvLine(['=1+1', '+1', '-1', '@a', '\t=1', ' =1', 'a-b', 'a,"b"', null, 7])).toBe(
    `'=1+1,'+1,'-1,'@a,\\x09=1,' =1,a-b,"a,""b""",,7\r\n`,
  );
  const cell = fc.string({ unit: fc.constantFrom(...'=+-@＝ ,;"\t\r\n\0a') });
  fc.assert(
    fc.property(fc.array(cell, { minLength: 2 }), (cells) => {
      const line = csvLine(cells);
      const [row = []] = parse(line);
      expect(row).toHaveLength(cells.length);
      for (const text of [...row, ...line.slice(0, -2).split(';')]) expect(text).not.toMatch(/^[ "]*[=+\-@＝]|\p{Cc}/u);
    }),
  );
});

test('embedded SCTs are those that OpenSSL reads, and any bytes can be read as a list', async (context) => {
  needProgram(context, 'openssl');
  const logs = await newLogs(() => START + 123);
  const issued = logs.issue('example.com');
  for (const protocol of PROTOCOLS) logs.addLog(protocol).addPrecertificate(issued);
  const text = execFileSync('openssl', ['x509', '-inform', 'der', '-noout', '-text'], {
    input: issued.certificate,
  }).toString();
  const expected = [...text.matchAll(/Log ID\s*:([\s\dA-F:]+)Timestamp\s*: (.*)/g)].map(([, id, time]) => ({
    logId: Buffer.from(id!.replace(/[\s:]/g, ''), 'hex'),
    timestamp: Date.parse(time!),
  }));
  expect(expected).toHaveLength(2);
  expect(embeddedScts(parseCertificate(issued.certificate))).toEqual(expected);
  expect(embeddedScts(parseCertificate(issued.precertificate))).toEqual([]);

  const framed = (bytes: Uint8Array) => Buffer.concat([Buffer.of(0, bytes.length), bytes]);
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 60, size: 'max', max: 1 }), (bytes) => {
      expect(parseSctList(framed(framed(bytes)))).toHaveLength(bytes[0] === 0 && bytes.length > 40 ? 1 : 0);
      expect(parseSctList(framed(framed(bytes)).subarray(0, -1))).toEqual([]);
    }),
  );
});
