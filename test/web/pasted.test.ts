// What the console makes of text that users paste or type, before any of it is sent or shown as a command.
import { execFileSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readCsr } from '../../src/pki/csr.js';
import { encodePem } from '../../src/pki/pem.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { zoneLines } from '../../web/pages/caa/zone-lines.js';
import { hostNames, opensslCommand } from '../../web/pages/certificates/csr-commands.js';
import { holdsPrivateKey, publicPem, textOfFile } from '../../web/ui/pasted-pem.js';
import { csrOf, newKey } from '../certs/kit.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';

const csr = csrOf(['example.com']);
const sent = (text: string) => publicPem(text, ['CERTIFICATE REQUEST']);
const [ec, rsa] = [newKey(), generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey];
const KEY_FILES = [
  ec.export({ type: 'pkcs8', format: 'der' }),
  ec.export({ type: 'sec1', format: 'der' }),
  rsa.export({ type: 'pkcs1', format: 'der' }),
];

test('a CSR is taken however it was saved or passed on', () => {
  const { der } = readCsr(csr);
  const files = [
    der,
    Buffer.from(`\ufeff${csr.replaceAll('\n', '\r\n')}`, 'utf16le'),
    Buffer.from(`\ufeff${csr}`, 'utf16le').swap16(),
    ...[
      `\ufeffCertificate Request:\n  Version: 1\n${csr}$ `,
      csr.replaceAll('CERTIFICATE', 'NEW CERTIFICATE'),
      csr.replace(/^/gm, '> '),
      csr.replaceAll('\n', ' '),
      JSON.stringify({ csr }),
      der.toString('base64'),
    ].map((text) => Buffer.from(text)),
  ];
  expect(files.map((file) => sent(textOfFile(file)))).toEqual(files.map(() => csr));
  expect(sent(csr.slice(0, -40))).toBe('');
  const { certificate } = TestAuthority.root();
  expect(publicPem(textOfFile(certificate), ['CERTIFICATE'])).toBe(encodePem('CERTIFICATE', certificate));
  expect(sent(textOfFile(certificate))).toBe('');
});

test('a private key is recognized in each of its forms, even beside a CSR or under its label', () => {
  const texts = [
    ...['PRIVATE KEY', 'RSA PRIVATE KEY', 'OPENSSH PRIVATE KEY'].map((it) => csr + encodePem(it, KEY_FILES[0]!)),
    String(ec.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'secret' })),
    JSON.stringify(ec.export({ format: 'jwk' })),
    ...KEY_FILES.flatMap((der) => [der.toString('base64'), textOfFile(der), encodePem('CERTIFICATE REQUEST', der)]),
  ];
  expect(texts.map((text) => [holdsPrivateKey(text), sent(text)])).toEqual(texts.map(() => [true, '']));
});

test('no part of a key is sent, however the paste was cut or joined', () => {
  const key = encodePem('PRIVATE KEY', KEY_FILES[2]!);
  const cut = fc.tuple(fc.nat(key.length), fc.nat(key.length)).map(([from, to]) => key.slice(from, to));
  const noise = fc.oneof(cut, fc.string());
  fc.assert(
    fc.property(noise, noise, (before, after) => {
      expect([csr, '']).toContain(sent(before + csr + after));
    }),
  );
  fc.assert(fc.property(fc.uint8Array(), (bytes) => sent(textOfFile(bytes)) === ''));
});

test('only host names reach the command that makes a CSR', (context) => {
  expect(hostNames(' Bücher.example., *.A.example;a.example a.example')).toEqual([
    'xn--bcher-kva.example',
    '*.a.example',
    'a.example',
  ]);
  for (const typed of ["a'.example", '$(id).example', '-x.example', 'a.example/b', '*', '192.0.2.1', 'localhost']) {
    expect(hostNames(typed), typed).toBeUndefined();
  }
  const nearly = fc.string({ maxLength: 4 }).map((text) => `a${text}.example`);
  fc.assert(fc.property(nearly, (typed) => /^[a-z\d*.,-]*$/.test(hostNames(typed)?.join() ?? '')));

  needProgram(context, 'openssl');
  const long = `${'a'.repeat(63)}.example`;
  const made = execFileSync('sh', ['-c', opensslCommand([long], new Date())], { cwd: scratchFolder(), stdio: 'pipe' });
  expect(readCsr(made).names).toEqual([long]);
});

test('unticking every CA forbids them all, where no record would allow them all', () => {
  const record = (tag: string, value: string, cas: string[] = []) => {
    return { flags: 0, tag, value, cas, refused_now: false, text: `a.example. IN CAA 0 ${tag} "${value}"` };
  };
  const records = [
    record('issue', ';'),
    record('issue', 'elm', ['Elm']),
    record('issuewild', 'alder', ['Alder']),
    record('iodef', 'mailto:a@a.example'),
  ];
  const published = (wanted: string) =>
    zoneLines('a.example', records, ({ value }) => value === wanted).map((line) =>
      line.replace('a.example. IN CAA 0 ', ''),
    );
  expect(published('elm')).toEqual(['issue "elm"', 'issuewild ";"', 'iodef "mailto:a@a.example"']);
  expect(published('alder')).toEqual(['issue ";"', 'issuewild "alder"', 'iodef "mailto:a@a.example"']);
});
