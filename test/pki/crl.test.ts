import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { hasCode } from '../../src/core/errors.js';
import { DAY, HOUR } from '../../src/core/time.js';
import { type CrlEntry, type CrlIssuer, type CrlSource, covers, faultsAt, readCrl } from '../../src/exports/crl.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { EntryCollector } from '../../src/pki/crl/sorted-entries.js';
import { minimalInteger } from '../../src/pki/der.js';
import { element, NULL, oid, sequence, unsigned } from '../../src/pki/der-writer.js';
import { encodePem } from '../../src/pki/pem.js';
import { readCertificates } from '../../src/pki/pki-file.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { extension } from '../../src/sandbox/certificate-fields.js';
import { buildCrl, type CrlOptions } from '../../src/sandbox/crl-builder.js';
import { runDocExamples } from '../support/doc-examples.js';
import { needProgram, readSample } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';

const NOW = Date.UTC(2030, 0, 15);
const URL_1 = 'http://crl.example/1.crl';
const ca = TestAuthority.root({ name: { CN: 'Example CA' } });
const issuerIn = (file: Buffer): CrlIssuer => readCertificates(file)[0]!;
const issuer = issuerIn(ca.certificate);
const build = (options: Partial<CrlOptions> = {}, by = ca) =>
  buildCrl(by, { thisUpdate: NOW - HOUR, nextUpdate: NOW + DAY, ...options });
const entry = (options = {}) => ({ serial: Buffer.of(1, 2, 3), revokedAt: NOW - DAY, ...options });

async function read(source: CrlSource, by = issuer) {
  const entries: CrlEntry[] = [];
  return { ...(await readCrl(source, by, { onEntry: (found) => entries.push(found) })), entries };
}

function* chunked(bytes: Buffer, sizes: number[]) {
  for (let at = 0, i = 0; at < bytes.length; i++) {
    const size = sizes[i % sizes.length]!;
    yield new Uint8Array(bytes.subarray(at, at + size));
    at += size;
  }
}

describe('real CRLs', () => {
  const REASONS = ['unspecified', 'keyCompromise', 'cACompromise', 'affiliationChanged', 'superseded'];
  REASONS.push('cessationOfOperation', 'certificateHold', '', 'removeFromCRL', 'privilegeWithdrawn');

  test("give their manifest's values", async (context) => {
    const { crls } = JSON.parse(readSample(context, 'pki/crl/manifest.json').toString());
    expect(crls).toHaveLength(17);
    for (const want of crls) {
      const by = issuerIn(readSample(context, `pki/crl/${want.issuerFile}`));
      const crl = await read(chunked(readSample(context, `pki/crl/${want.file}`), [1500]), by);
      const reasons: Record<string, number> = {};
      for (const { reason } of crl.entries) {
        const name = reason === undefined ? 'absent' : REASONS[reason]!;
        reasons[name] = (reasons[name] ?? 0) + 1;
      }
      const first = crl.entries[0]?.serial.toString('hex').replace(/^0+/, '') ?? null;
      expect({ ...crl, reasons, first, entries: undefined }, want.file).toMatchObject({
        thisUpdate: Date.parse(want.thisUpdate),
        nextUpdate: Date.parse(want.nextUpdate),
        number: BigInt(want.crlNumber),
        entryCount: want.entries,
        scope: { urls: want.idp?.uris, only: undefined },
        first: want.firstSerialHex,
      });
      expect(reasons).toEqual(want.reasons);
      expect(faultsAt(crl, crl.thisUpdate + 1000), want.file).toEqual([]);
      expect(faultsAt(crl, crl.nextUpdate! + 1000)).toMatchObject([{ code: 'stale', fatal: true }]);
    }
  });

  test("give the Amazon leaves their status, and cover no other CA's", async (context) => {
    const { crls, leaves } = JSON.parse(readSample(context, 'pki/crl/manifest.json').toString());
    expect(leaves).toHaveLength(8);
    const certificates = leaves.map(({ file }) => readCertificates(readSample(context, `pki/crl/${file}`))[0]);
    for (const [i, leaf] of leaves.entries()) {
      const by = issuerIn(readSample(context, `pki/crl/${crls.find(({ file }) => file === leaf.crl).issuerFile}`));
      const crl = await read(readSample(context, `pki/crl/${leaf.crl}`), by);
      const found = crl.entries.find(({ serial }) => serial.equals(certificates[i].serial));
      expect(found?.revokedAt).toBe(leaf.revoked ? Date.parse(leaf.revokedAt) : undefined);
      expect(certificates.map((other) => covers(crl, other, crl.thisUpdate))).toEqual(
        leaves.map((other) => other.crl === leaf.crl),
      );
    }
  });
});

describe('openssl ca -gencrl', () => {
  test.for([
    ['RSA', ['rsa:2048'], ['-md', 'sha256'], []],
    ['RSA-PSS', ['rsa:2048'], ['-md', 'sha384', '-sigopt', 'rsa_padding_mode:pss'], []],
    ['SHA-1', ['rsa:2048'], ['-md', 'sha1'], ['weak_signature']],
    ['P-384', ['ec', '-pkeyopt', 'ec_paramgen_curve:P-384'], ['-md', 'sha384'], []],
    ['Ed25519', ['ed25519'], [], []],
  ] as const)('agrees with us under %s', async ([, key, signing, faults], context) => {
    const program = needProgram(context, 'openssl');
    const cwd = scratchFolder();
    const openssl = (...args: string[]) => execFileSync(program, args, { cwd, stdio: 'pipe' });
    const config =
      '[ca]\ndefault_ca=c\n[c]\ndatabase=index\ncertificate=ca.pem\nprivate_key=ca.key\ndefault_md=default\n';
    writeFileSync(join(cwd, 'v1.cnf'), config);
    writeFileSync(
      join(cwd, 'v2.cnf'),
      `${config}crlnumber=number\ncrl_extensions=e\n[e]\nauthorityKeyIdentifier=keyid\n` +
        `issuingDistributionPoint=critical,@p\n[p]\nfullname=URI:${URL_1}\nonlyuser=TRUE\n`,
    );
    writeFileSync(join(cwd, 'number'), `7F${'FF'.repeat(19)}\n`);
    openssl('req', '-x509', '-newkey', ...key, '-nodes', '-keyout', 'ca.key', '-out', 'ca.pem', '-subj', '/CN=Peer');
    const by = issuerIn(readFileSync(join(cwd, 'ca.pem')));
    const generate = (file: string, rows: string[][]) => {
      const lines = rows.map(
        ([state, when, serial]) => `${state}\t490101000000Z\t${when}\t${serial}\tunknown\t/CN=${serial}\n`,
      );
      writeFileSync(join(cwd, 'index'), lines.join(''));
      return read(openssl('ca', '-gencrl', '-config', file, '-crldays', '7', ...signing), by);
    };
    const plain = [
      ['V', '', '01'],
      ['R', '240102030405Z', 'F2'],
    ];

    const crl = await generate('v2.cnf', [...plain, ['R', '240203040506Z,keyTime,20240101000000Z', '0103']]);
    expect(crl).toMatchObject({ version: 2, number: 2n ** 159n - 1n, scope: { urls: [URL_1], only: 'user' } });
    expect(crl.entries).toEqual([
      { serial: Buffer.of(0, 0xf2), revokedAt: Date.UTC(2024, 0, 2, 3, 4, 5), reason: undefined },
      { serial: Buffer.of(1, 3), revokedAt: Date.UTC(2024, 1, 3, 4, 5, 6), reason: 1 },
    ]);
    expect(faultsAt(crl, Date.now()).map(({ code }) => code)).toEqual([...faults, 'pem_encoded']);

    const old = await generate('v1.cnf', plain);
    expect(old).toMatchObject({ version: 1, number: undefined, entryCount: 1 });
    expect(old.faults.map(({ code }) => code)).toEqual([...faults, 'version_1', 'pem_encoded']);
  });
});

describe('faults', () => {
  const unknown = (critical: boolean) => [extension('1.2.3.4', NULL, critical)];
  const printableName = Buffer.from(ca.subject);
  printableName[printableName.indexOf('Example CA') - 2] = 0x13;

  test.for<[string, Partial<CrlOptions>, boolean]>([
    ['wrong_issuer', { issuerName: TestAuthority.root().subject }, true],
    ['wrong_issuer', { issuerName: printableName }, true],
    ['wrong_algorithm', { algorithm: sequence(oid('1.2.840.113549.1.1.11'), NULL) }, true],
    ['unsupported_algorithm', { algorithm: sequence(oid('1.2.840.113549.1.1.4'), NULL) }, true],
    ['stale', { nextUpdate: NOW - 1000 }, true],
    ['not_yet_valid', { thisUpdate: NOW + HOUR }, true],
    ['unknown_critical_extension', { extensions: unknown(true) }, true],
    ['unknown_critical_extension', { entries: [entry({ extensions: unknown(true) })] }, true],
    ['delta', { extensions: [extension('2.5.29.27', unsigned(1))] }, true],
    ['indirect', { scope: { indirect: true } }, true],
    ['indirect', { entries: [entry({ extensions: [extension('2.5.29.29', sequence(), true)] })] }, true],
    ['some_reasons_only', { scope: { onlySomeReasons: [1] } }, true],
    ['unusable_scope', { scope: { onlyAttributeCertificates: true } }, true],
    ['unusable_scope', { scope: { urls: [] } }, true],
    ['unusable_scope', { scope: { onlyUserCertificates: true, onlyCaCertificates: true } }, true],
    ['version_1', { version: 1 }, false],
    ['no_number', { number: null }, false],
    ['no_next_update', { nextUpdate: undefined }, false],
    ['long_validity', { nextUpdate: NOW + 11 * DAY, scope: { onlyUserCertificates: true } }, false],
    ['long_validity', { nextUpdate: NOW + 400 * DAY }, false],
    ['scope_not_critical', { scope: { urls: [URL_1], critical: false } }, false],
    ['invalid_reason', { entries: [entry({ reason: 7 })] }, false],
    ['invalid_reason', { entries: [entry({ reason: 8 })] }, false],
    ['invalid_reason', { entries: [entry({ reason: 2 ** 40 })] }, false],
    ['invalid_reason', { entries: [entry({ extensions: [extension('2.5.29.21', NULL)] })] }, false],
  ])('%s (case %#)', async ([code, options, fatal]) => {
    expect(faultsAt(await read(build(options)), NOW)).toMatchObject([{ code, fatal }]);
  });

  test('an unknown extension that is not critical is none', async () => {
    const crl = await read(build({ extensions: unknown(false), entries: [entry({ extensions: unknown(false) })] }));
    expect(faultsAt(crl, NOW)).toEqual([]);
  });

  test("another key's signature is bad", async () => {
    const impostor = TestAuthority.root({ name: ca.subject });
    expect((await read(build({}, impostor))).faults).toMatchObject([{ code: 'bad_signature', fatal: true }]);
  });

  test('a CRL without nextUpdate goes stale after ten days', async () => {
    const crl = await read(build({ nextUpdate: undefined }));
    expect(faultsAt(crl, NOW + 10 * DAY).map(({ code }) => code)).toContain('stale');
  });

  const pem = encodePem('X509 CRL', build());
  test.for<[string, Buffer | string]>([
    ['it is empty', ''],
    ['web page', '\n<!DOCTYPE html><title>404</title>'],
    ['not a CRL in DER or PEM', 'not found'],
    ['a certificate, not a CRL', ca.certificate],
    ['PEM CERTIFICATE', encodePem('CERTIFICATE', ca.certificate)],
    ['cut short', build().subarray(0, -1)],
    ['no END line', pem.slice(0, pem.indexOf('-----END'))],
    ['not valid base64', pem.replace('\n', '\n*')],
    ['more than one', pem + pem],
    ['other data follows', Buffer.concat([build(), build()])],
    ['no definite length', Buffer.of(0x30, 0x80, 0x30, 0x80)],
    ['twice', build({ extensions: [extension('2.5.29.20', unsigned(2))] })],
    ['larger than 1 MiB', build({ extensions: [extension('1.2.3', randomBytes(2 ** 20))] })],
    ['entry 2', build({ entries: [entry(), entry({ extensions: [element(0x05)] })] })],
  ])('unreadable: %s', async ([message, file]) => {
    await expect(read(Buffer.from(file))).rejects.toMatchObject({
      code: 'malformed_crl',
      message: expect.stringContaining(message),
    });
  });

  test('an endless stream is cut at the cap', async () => {
    function* endless() {
      for (;;) yield Buffer.alloc(1000, 'a');
    }
    await expect(readCrl(endless(), issuer, { maxBytes: 1e5 })).rejects.toMatchObject({ code: 'response_too_large' });
  });
});

test('a scope covers only its own certificates', async () => {
  const leaf = (crlUrl?: string) =>
    parseCertificate(ca.issue({ dnsNames: ['a.example'], notBefore: NOW, notAfter: NOW, crlUrl }).certificate);
  const subjects = [
    leaf(URL_1),
    leaf(`${URL_1}2`),
    leaf(),
    parseCertificate(ca.subordinate({ crlUrl: URL_1 }).certificate),
  ];
  const covered = async (scope: CrlOptions['scope']) => {
    const crl = await read(build({ scope }));
    return subjects.map((certificate) => Number(covers(crl, certificate, NOW))).join('');
  };
  expect(await covered(undefined)).toBe('1111');
  expect(await covered({ urls: ['http://mirror.example/', URL_1] })).toBe('1001');
  expect(await covered({ onlyUserCertificates: true })).toBe('1110');
  expect(await covered({ urls: [URL_1], onlyCaCertificates: true })).toBe('0001');
});

describe('the library', () => {
  const issued = ca.issue({ dnsNames: ['a.example'], notBefore: NOW, notAfter: NOW });
  const leaf = parseCertificate(issued.certificate);
  const impostor = TestAuthority.root({ name: ca.subject });
  const BAD = expect.objectContaining({ code: 'bad_setting' });

  test('a forged, stale or old CRL covers nothing', async () => {
    expect(covers(await read(build({}, impostor)), leaf, NOW)).toBe(false);
    expect(covers(await read(build()), leaf, NOW + 2 * DAY)).toBe(false);
    const long = await read(build({ nextUpdate: NOW + 30 * DAY }));
    expect([9, 11].map((days) => covers(long, leaf, NOW + days * DAY))).toEqual([true, false]);
    expect(faultsAt(long, NOW + 11 * DAY, leaf)).toMatchObject([{ code: 'too_old', fatal: false }]);
  });

  test.for([undefined, null, Date.now, Number.NaN, '2030'])('refuses %s for a time', async (now) => {
    const crl = await read(build());
    expect(() => faultsAt(crl, now as never)).toThrow(BAD);
    expect(() => covers(crl, leaf, now as never)).toThrow(BAD);
  });

  test('refuses an issuer with no subject', async () => {
    await expect(read(build(), { name: ca.subject, publicKey: issuer.publicKey } as never)).rejects.toEqual(BAD);
  });

  test.for([
    ['not revoked', [], ca],
    ['revoked', [entry({ serial: leaf.serial })], ca],
    ['unknown', [entry({ serial: leaf.serial })], impostor],
  ] as const)("the manual's example says %s", async ([answer, entries, by]) => {
    const files = {
      'fullchain.pem': [issued, ca].map(({ certificate }) => encodePem('CERTIFICATE', certificate)).join(''),
      'ca.crl': build({ thisUpdate: Date.now(), nextUpdate: Date.now() + DAY, entries: [...entries] }, by),
    };
    expect(await runDocExamples('docs/crl.md', files)).toEqual([`${answer}\n`]);
  });
});

describe('properties', () => {
  const anyEntries = fc.array(
    fc.record({
      serial: fc.uint8Array({ minLength: 1, maxLength: 150, size: 'medium' }).map((bytes) => Buffer.from(bytes)),
      revokedAt: fc.integer({ min: 0, max: 2 ** 32 }).map((seconds) => seconds * 1000),
      reason: fc.option(fc.nat(300), { nil: undefined }),
    }),
  );
  const anySizes = fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 });
  const FORMS = [
    (der: Buffer) => der,
    (der: Buffer) => Buffer.concat([der, Buffer.from('\r\n')]),
    (der: Buffer) => Buffer.from(`Certificate Revocation List (CRL):\n${encodePem('X509 CRL', der)}the end`),
    (der: Buffer) => Buffer.from(`\ufeff${encodePem('CRL', der).replaceAll('\n', '\r\n')}`, 'utf16le'),
  ];

  test('what was written is read back, in any form and any chunks', async () => {
    await fc.assert(
      fc.asyncProperty(anyEntries, anySizes, fc.constantFrom(...FORMS), async (entries, sizes, form) => {
        const crl = await read(chunked(form(build({ entries })), sizes));
        expect(crl.entries).toEqual(entries.map((one) => ({ ...one, serial: minimalInteger(one.serial) })));
        expect(crl.faults.filter(({ fatal }) => fatal)).toEqual([]);
      }),
    );
  });

  test('no changed bit and no cut leaves a CRL usable, or throws anything but malformed_crl', async () => {
    const der = build({ entries: [entry({ reason: 1 }), entry({ serial: Buffer.of(9) })], scope: { urls: [URL_1] } });
    const isRefused = (bytes: Buffer) =>
      read(chunked(bytes, [37])).then(
        ({ faults }) => faults.some(({ fatal }) => fatal),
        (error) => hasCode(error, 'malformed_crl'),
      );
    expect(await isRefused(der)).toBe(false);
    for (let at = 0; at < der.length; at++) {
      expect(await isRefused(der.subarray(0, at)), `cut at ${at}`).toBe(true);
      for (let bit = 0; bit < 8; bit++) {
        const changed = Buffer.from(der).fill(der[at]! ^ (1 << bit), at, at + 1);
        expect(await isRefused(changed), `byte ${at}, bit ${bit}`).toBe(true);
      }
    }
  });

  test('entries sort as their hex does, and the first of a repeated serial stays', () => {
    const serial = fc.array(fc.constantFrom(0, 1, 255), { maxLength: 6 }).map((bytes) => Buffer.from(bytes));
    fc.assert(
      fc.property(fc.array(serial, { maxLength: 600, size: 'max' }), (serials) => {
        const collector = new EntryCollector();
        for (const [i, one] of serials.entries()) collector.add({ serial: one, revokedAt: i, reason: i });
        const sorted = collector.sorted();
        const hex = serials.map((one) => one.toString('hex'));
        const got = Array.from({ length: sorted.length }, (_, i) => [sorted.serialHex(i), sorted.revokedAt(i)]);
        expect(got).toEqual([...new Set(hex)].sort().map((one) => [one, hex.indexOf(one)]));
        expect(sorted.faults.length > 0).toBe(sorted.length < serials.length);
      }),
    );
  });

  test('the digest ignores order, and nothing else', () => {
    const entries = Array.from({ length: 20_000 }, () => entry({ serial: randomBytes(16), reason: 1 }));
    const digest = (some: CrlEntry[]) => {
      const collector = new EntryCollector();
      some.forEach(collector.add);
      return collector.sorted().digest();
    };
    expect(digest(entries.toReversed())).toBe(digest(entries));
    const variants = [{}, { reason: 4 }, { revokedAt: NOW }].map((change) =>
      entries.with(7, { ...entries[7]!, ...change }),
    );
    expect(new Set([...variants, entries.slice(1)].map(digest)).size).toBe(4);
  });
});
