import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Tag } from '../../src/pki/der.js';
import { element, oid, sequence, unsigned } from '../../src/pki/der-writer.js';
import { encodePem } from '../../src/pki/pem.js';
import { readCertificates, readPkiFile } from '../../src/pki/pki-file.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { attempt, certificate, cn, failure, indefinite, mutantsOf, name } from './kit.js';

// Their base64 has each of + / and =.
const [FIRST, SECOND] = ['>>>???a', 'second'].map((text) => certificate({ subject: name(cn(text)) })) as [
  Buffer,
  Buffer,
];
const PEM = encodePem('CERTIFICATE', FIRST) + encodePem('CERTIFICATE', SECOND);
const signedData = [unsigned(1), element(Tag.set), sequence(oid('1.2.840.113549.1.7.1')), element(0xa0, FIRST, SECOND)];
const BUNDLE = indefinite(Tag.sequence, oid('1.2.840.113549.1.7.2'), indefinite(0xa0, sequence(...signedData)));
const read = (file: string | Buffer) => readPkiFile(Buffer.from(file), 'certificate');
const unicodeEscape = (character: string) => `\\u00${character.charCodeAt(0).toString(16).toUpperCase()}`;

test.each<[string, string | Buffer]>([
  ['PEM', PEM],
  ['a byte-order mark', `\ufeff${PEM}`],
  ['UTF-16 from PowerShell', Buffer.from(`\ufeff${PEM.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['UTF-16 with no mark', Buffer.from(PEM, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(`\ufeff${PEM}`, 'utf16le').swap16()],
  ['bare CRs', PEM.replaceAll('\n', '\r')],
  ['one line', PEM.replaceAll('\n', ' ')],
  ['no line ends', PEM.replaceAll('\n', '')],
  ['YAML', `cert: |\n${PEM.replace(/^/gm, '  \t')}`],
  ['a quoted mail', PEM.replace(/^/gm, '> ')],
  ['a web page', PEM.replaceAll('\n', '\u00a0\u200b\n')],
  ['text in a code page', Buffer.from(`0 s:CN = é\n${PEM.replace('\n-----B', '\n1 s:\n-----B')}---\n`, 'latin1')],
  [
    'a key and its parameters first',
    encodePem('EC PARAMETERS', oid('1.3.132.0.34')) + encodePem('EC PRIVATE KEY', sequence(unsigned(1))) + PEM,
  ],
  ['JSON', JSON.stringify({ pem: PEM.replaceAll('\n', '\r\n') })],
  ['JSON with more escapes', JSON.stringify(PEM).replaceAll('/', '\\/').replace(/[+=]/g, unicodeEscape)],
  ['JSON within JSON', JSON.stringify(JSON.stringify(PEM))],
  ['DER', Buffer.concat([FIRST, SECOND, Buffer.from('\r\n')])],
  ['PKCS#7', BUNDLE],
  ['PKCS#7 as Windows labels it', encodePem('CERTIFICATE', BUNDLE)],
  ['bare base64', `"${BUNDLE.toString('base64')}"\n`],
  ['bare base64 in lines', encodePem('X', BUNDLE).replace(/-----.*/g, '')],
])('reads certificates saved as %s', (_, file) => {
  for (const character of '+/=') expect(PEM).toContain(character);
  expect(read(file)).toEqual([FIRST, SECOND]);
});

test.each<[string, string | Buffer, string, RegExp]>([
  ['nothing', '', 'wrong_file_kind', /empty/],
  ['a web page', '<html>Not found</html>', 'wrong_file_kind', /not a certificate in PEM, DER or base64/],
  ['cut DER', FIRST.subarray(0, -9), 'wrong_file_kind', /cut short/],
  ['cut PEM', PEM.slice(0, -40), 'malformed_pem', /CERTIFICATE block at line 8 has no END/],
  ['cut PEM with bare CRs', PEM.slice(0, -40).replaceAll('\n', '\r'), 'malformed_pem', /line 8 /],
  ['a lost END line', PEM.replace(/-----END.*/, ''), 'malformed_pem', /line 1 has no END/],
  ['a stray character', PEM.replace('\nM', '\n!'), 'malformed_pem', /not valid base64/],
  ['a lost line', PEM.split('\n').toSpliced(2, 1).join('\n'), 'malformed_certificate', /runs past the end/],
])('says what is wrong with %s', (_, file, code, message) => {
  expect(() => readCertificates(Buffer.from(file))).toThrow(failure(code, message));
});

test("reads OpenSSL's files, and names those of the wrong kind", (context) => {
  const [program, cwd] = [needProgram(context, 'openssl'), scratchFolder()];
  const openssl = (command: string) => execFileSync(program, command.split(' '), { cwd, stdio: 'pipe' });
  openssl('req -x509 -nodes -newkey rsa:1024 -keyout key -out cert -subj /CN=a');
  const der = openssl('x509 -in cert -outform der');
  const bundle = 'crl2pkcs7 -nocrl -certfile cert';
  for (const command of [
    'x509 -in cert -text',
    'x509 -in cert -addtrust serverAuth',
    bundle,
    `${bundle} -outform der`,
  ]) {
    expect(read(openssl(command)), command).toEqual([der]);
  }
  openssl('req -new -key key -subj /CN=a -out csr');
  expect(read(openssl('x509 -req -in csr -signkey key -outform der'))).toHaveLength(1);

  writeFileSync(join(cwd, 'index'), '');
  writeFileSync(join(cwd, 'conf'), '[ca]\ndefault_ca=a\n[a]\ndatabase=index\ndefault_md=sha256\n');
  openssl('ca -gencrl -config conf -keyfile key -cert cert -crldays 1 -out crl');
  const kinds = [
    ['req -in csr', 'CSR'],
    ['crl -in crl', 'CRL'],
    ['pkey -in key', 'private key'],
    ['pkcs8 -topk8 -in key -passout pass:secret', 'private key'],
    ['pkey -in key -pubout', 'public key'],
  ] as const;
  for (const [command, kind] of kinds) {
    for (const file of [openssl(command), openssl(`${command} -outform der`)]) {
      expect(() => read(file), command).toThrow(
        failure('wrong_file_kind', new RegExp(`^this is a ${kind}, not a certificate$`)),
      );
      expect(readPkiFile(file, kind)).toHaveLength(1);
    }
  }
  expect(() => read(openssl('rsa -in key -traditional -aes128 -passout pass:secret'))).toThrow(/is a private key/);
  expect(() => read(openssl('rsa -in key -RSAPublicKey_out -outform der'))).toThrow(/this is not a certificate/);
  expect(() => read(openssl('pkcs12 -export -in cert -inkey key -passout pass:'))).toThrow(/is a PKCS#12 file/);
  expect(encodePem('CERTIFICATE', der)).toBe(readFileSync(join(cwd, 'cert'), 'utf8'));
});

test('a damaged file gives certificates or a CertwrightError', () => {
  const samples = [Buffer.from(PEM), Buffer.from(PEM, 'utf16le'), Buffer.from(FIRST.toString('base64')), FIRST, BUNDLE];
  fc.assert(
    fc.property(mutantsOf(...samples), (file) => {
      expect(attempt(() => readCertificates(file))).not.toEqual([]);
    }),
    { numRuns: 2000 },
  );
});
