import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { CertwrightError } from '../../src/core/errors.js';
import { checkResponse, createRequest, parseCertificate } from '../../src/exports/ocsp.js';
import { minimalInteger, Tag } from '../../src/pki/der.js';
import { element, NULL, octetString, oid, sequence } from '../../src/pki/der-writer.js';
import { readCertificatePair } from '../../src/pki/ocsp/certificate-pair.js';
import { parseResponse } from '../../src/pki/ocsp/response.js';
import { encodePem } from '../../src/pki/pem.js';
import { extension, KeyPurpose } from '../../src/sandbox/certificate-fields.js';
import { buildOcspResponse, certIdOf, ocspFailure } from '../../src/sandbox/ocsp-responder.js';
import { pem } from '../sandbox/peers.js';
import { ca, delegate, issue, issuer, leaf, leafOf, NO_CHECK, NOW, refusal, respond, root, seal } from './kit.js';

const edits = fc.array(fc.tuple(fc.nat(), fc.integer({ min: 1, max: 255 })), { minLength: 1, maxLength: 3 });

function damage(original: Buffer, changes: [number, number][]) {
  const bytes = Buffer.from(original);
  for (const [at, mask] of changes) bytes[at % bytes.length] ^= mask;
  return bytes;
}

/** What `run` gives, or the code of an expected failure. Any other failure fails the test. */
function outcome<T>(run: () => T) {
  try {
    return run();
  } catch (error) {
    if (error instanceof CertwrightError) return error.code;
    throw error;
  }
}

describe('requests', () => {
  const ocspUrl = 'http://ocsp.example';
  const access = (...urls: string[]) =>
    extension(
      '1.3.6.1.5.5.7.1.1',
      sequence(...urls.map((url) => sequence(oid('1.3.6.1.5.5.7.48.1'), element(0x86, Buffer.from(url))))),
    );
  const requestFor = (options) => outcome(() => createRequest(leafOf(options), issuer));

  test('go to the first http:// responder', () => {
    const urls = access('ldap://a.example', 'https://b.example', 'http://c.example', 'http://d.example');
    expect(requestFor({ extraExtensions: [urls] })).toMatchObject({ responderUrl: 'http://c.example' });
    expect(requestFor({ ocspUrl: 'https://ocsp.example', caIssuersUrl: ocspUrl })).toBe('ocsp_no_responder');
    expect(requestFor({ extraExtensions: [extension('1.3.6.1.5.5.7.1.1', NULL)] })).toBe('malformed_certificate');
  });

  test('are not made for a responder with no-check', () => {
    const [purpose, noCheck] = [{ keyPurposes: [KeyPurpose.ocspSigning] }, { extraExtensions: [NO_CHECK] }];
    expect(requestFor({ ocspUrl, ...purpose, ...noCheck })).toBe('ocsp_no_check');
    expect(requestFor({ ...purpose, ...noCheck })).toBe('ocsp_no_responder');
    expect(requestFor({ ocspUrl, ...purpose })).toMatchObject({ responderUrl: ocspUrl });
    expect(requestFor({ ocspUrl, ...noCheck })).toMatchObject({ responderUrl: ocspUrl });
  });

  test('are the same for a precertificate, even one from a signing certificate', () => {
    const { certificate, precertificate } = issue({ ocspUrl, signer: ca.precertificateSigner() });
    const [final, early] = [certificate, precertificate].map((der) => {
      const parsed = parseCertificate(
        new Uint8Array(der),
        new Uint8Array(ca.subject),
        new Uint8Array(ca.key.publicKey),
      );
      return createRequest(parsed.certificate, parsed.issuer);
    });
    expect(early).toEqual(final);
  });

  test('need a readable certificate and key', () => {
    expect(outcome(() => parseCertificate(NULL, ca.subject, ca.key.publicKey))).toBe('malformed_certificate');
    expect(outcome(() => parseCertificate(leaf.der, ca.key.publicKey, ca.subject))).toBe('unsupported_algorithm');
  });
});

describe('responses', () => {
  const status = (code: number, ...rest: Buffer[]) => sequence(element(Tag.enumerated, Buffer.of(code)), ...rest);

  test.for([
    ['nothing', Buffer.alloc(0), 'ocsp_malformed', 'it is empty'],
    ['a web page', Buffer.from('<html>Welcome</html>'), 'ocsp_malformed', 'does not begin with a SEQUENCE'],
    ['trailing data', Buffer.concat([respond(), Buffer.of(10)]), 'ocsp_malformed', 'unexpected data'],
    ['a bare success', status(0), 'ocsp_malformed', ''],
    ['another type', status(0, element(0xa0, sequence(oid('1.2.3'), octetString(NULL)))), 'ocsp_malformed', '1.2.3'],
    ['a failure', ocspFailure('sigRequired'), 'ocsp_unsuccessful', 'sigRequired'],
    ['an undefined failure', status(4), 'ocsp_unsuccessful', 'status 4'],
  ] as const)('%s is refused', ([, bytes, code, message]) => {
    expect(() => parseResponse(bytes)).toThrow(refusal(code, message));
  });

  test('whatever is written is read back', () => {
    const time = fc.integer({ min: 0, max: 2 ** 33 }).map((seconds) => seconds * 1000);
    const maybe = <T>(value: fc.Arbitrary<T>) => fc.option(value, { nil: undefined });
    const answer = fc.record({
      serial: fc.uint8Array({ minLength: 1, maxLength: 21 }).map((bytes) => Buffer.from(bytes)),
      status: fc.oneof(fc.constantFrom('good', 'unknown'), fc.record({ revokedAt: time, reason: maybe(fc.nat(100)) })),
    });
    fc.assert(
      fc.property(fc.array(answer), time, time, maybe(time), (answers, producedAt, thisUpdate, nextUpdate) => {
        const written = answers.map(({ serial, status }) => ({ certId: certIdOf(ca, serial), status }));
        expect(parseResponse(buildOcspResponse(ca, written, { producedAt, thisUpdate, nextUpdate }))).toMatchObject({
          producedAt,
          answers: answers.map(({ serial, status }) => ({
            certId: { serial: minimalInteger(serial) },
            status,
            thisUpdate,
            nextUpdate,
          })),
        });
      }),
    );
  });

  const revoked = { revokedAt: NOW, reason: 1 };
  const check = (bytes: Buffer) => outcome(() => checkResponse(leaf, issuer, bytes, { clock: () => NOW }));
  const REFUSED = /^ocsp_|^unsupported_algorithm$/;

  test('one that is cut short is malformed', () => {
    const whole = respond(delegate());
    for (let length = 0; length < whole.length; length++)
      expect(check(whole.subarray(0, length))).toBe('ocsp_malformed');
  });

  test('damage gives a refusal, and never another answer', () => {
    const originals = [respond({}, revoked), respond(delegate(), revoked)];
    const expected = check(originals[0]);
    fc.assert(
      fc.property(fc.constantFrom(...originals), edits, (original, changes) => {
        const result = check(damage(original, changes));
        if (typeof result === 'string') expect(result).toMatch(REFUSED);
        else expect(result).toEqual(expected);
      }),
      { numRuns: 1000 },
    );
  });

  test('damage that the CA itself signs never makes a revoked certificate good', () => {
    const { signed } = parseResponse(respond({ extensions: [extension('1.2.3', NULL)] }, revoked));
    fc.assert(
      fc.property(edits, (changes) => {
        const result = check(seal(damage(signed, changes), {}));
        if (typeof result === 'string') expect(result).toMatch(REFUSED);
        else expect(result.revoked).toBe(true);
      }),
      { numRuns: 1000 },
    );
  });
});

describe('a certificate and its issuer', () => {
  const [first, second, third] = [pem(leaf.der), pem(ca.certificate), pem(root.certificate)];
  const read = (file: string | Buffer) => readCertificatePair(Buffer.from(file)).map(({ der }) => der);
  const PAIR = [leaf.der, ca.certificate];
  const cut = (block: string) => block.slice(0, 200);
  const key = encodePem('PRIVATE KEY', Buffer.alloc(100));

  test.for([
    ['more certificates', first + second + third],
    ['text around them', `subject=a\n${first}---\n${second}The end.\n`],
    ['other blocks, sound or not', `${key}${cut(key)}\n${first}${key.replace('AAAA', '!')}${second}${key}`],
    ['a cut third certificate', first + second + cut(third)],
    ['a third block that is no certificate', first + second + pem(NULL)],
    ['markers in a sentence', `Copy from -----BEGIN CERTIFICATE----- to -----END CERTIFICATE-----.\n${first}${second}`],
    ['no line break between them', first.trim() + second],
    ['a byte-order mark on each', `\ufeff${first}\ufeff${second}`],
    ['UTF-16 and CRLF', Buffer.from(`\ufeff${first}${second}`.replaceAll('\n', '\r\n'), 'utf16le')],
    ['a JSON string', JSON.stringify({ chain: first + second })],
    ['DER', Buffer.concat([...PAIR, root.certificate])],
  ] as const)('are found despite %s', ([, file]) => expect(read(file)).toEqual(PAIR));

  test.for([
    ['nothing', '', 'wrong_file_kind', 'empty'],
    ['a key', key, 'wrong_file_kind', 'private key'],
    ['one certificate', first + key, 'wrong_file_kind', 'only one certificate'],
    ['a cut first', `\n${cut(first)}\n${second}${third}`, 'malformed_pem', 'line 2 has no END line'],
    ['a headless first', first.slice(1) + second + third, 'malformed_pem', 'has no BEGIN line'],
    ['a headless second', first + second.slice(1), 'malformed_pem', 'has no BEGIN line'],
    ['a mistyped first', first.replace('MI', 'M!') + second + third, 'malformed_pem', 'line 1 is not valid base64'],
    ['a second that is no certificate', first + pem(NULL) + third, 'malformed_certificate', 'the block at line'],
  ] as const)('are not made up from %s', ([, file, code, message]) => {
    expect(() => read(file)).toThrow(refusal(code, message));
  });

  test('are found whatever follows them', () => {
    const tail = fc.array(
      fc.oneof(
        fc.string({ unit: 'binary' }),
        fc.nat(third.length).map((n) => third.slice(0, n)),
      ),
    );
    fc.assert(fc.property(tail, (parts) => void expect(read(first + second + parts.join(''))).toEqual(PAIR)));
  });

  test('never give way to the next certificate when damaged', () => {
    fc.assert(
      fc.property(fc.nat(), fc.integer({ min: 1, max: 255 }), (at, mask) => {
        const result = outcome(() =>
          read(Buffer.concat([damage(Buffer.from(first), [[at, mask]]), Buffer.from(second + third)])),
        );
        if (typeof result !== 'string') expect(result[1]).toEqual(ca.certificate);
      }),
      { numRuns: 1000 },
    );
  });
});
