import { execFile } from 'node:child_process';
import { createPublicKey, generateKeyPairSync, type KeyObject } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import type { Identity } from '../../src/exports/pkcs12.js';
import { element, elementOf, octetString, oid, sequence, unsigned } from '../../src/pki/der-writer.js';
import { encodePem } from '../../src/pki/pem.js';
import { Id } from '../../src/pki/pkcs12/syntax.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { scratchFolder } from '../support/scratch.js';

export const root = TestAuthority.root({ name: { CN: 'Example Root' } });
export const ca = root.subordinate({ name: { CN: 'Example CA' } });
export const PASSWORD = 'correct horse';

export const spkiOf = (key: KeyObject) => createPublicKey(key).export({ type: 'spki', format: 'der' });
export const pkcs8 = (key: KeyObject) => key.export({ type: 'pkcs8', format: 'der' });
export const pem = (...ders: Buffer[]) => ders.map((der) => encodePem('CERTIFICATE', der)).join('');
export const ders = (list: { der: Buffer }[]) => list.map(({ der }) => der);
export const ecKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;

export function holder(key = ecKey(), name = 'localhost', publicKey = spkiOf(key), issuer = ca) {
  const validity = { notBefore: Date.UTC(2020, 0), notAfter: Date.UTC(2045, 0) };
  const { certificate } = issuer.issue({ dnsNames: [name], publicKey, ...validity, embedScts: false });
  return { key, certificate, keyPem: key.export({ type: 'pkcs8', format: 'pem' }).toString() };
}

export const site = holder();

export function expectSite({ privateKey, certificate }: Identity, { key, certificate: der } = site) {
  expect(privateKey.equals(key)).toBe(true);
  expect(certificate.der).toEqual(der);
}

export const failure = (code: string, message: RegExp = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

/** A folder that holds the site's key.pem, cert.pem and chain.pem. */
export function workshop({ keyPem, certificate } = site) {
  const cwd = scratchFolder();
  const path = (name: string) => join(cwd, name);
  const write = (name: string, content: string | Buffer) => {
    writeFileSync(path(name), content);
    return path(name);
  };
  write('key.pem', keyPem);
  write('cert.pem', pem(certificate));
  write('chain.pem', pem(...ca.chain));
  return {
    cwd,
    path,
    write,
    read: (name: string) => readFileSync(path(name)),
    run: async (program: string, words: string, ...more: string[]) =>
      (await promisify(execFile)(program, [...words.split(' ').filter(Boolean), ...more], { cwd })).stdout,
  };
}

// Files put together piece by piece, in shapes that no producer at hand writes.
export const typed = (id: string, value: Buffer, ...rest: Buffer[]) => sequence(oid(id), element(0xa0, value), ...rest);
export const certificateBag = (der: Buffer, ...attributes: Buffer[]) =>
  typed(Id.certificateBag, typed(Id.x509Certificate, octetString(der)), ...attributes);
export const pfxOfSafes = (safes: Buffer[], ...macData: Buffer[]) =>
  sequence(unsigned(3), typed(Id.data, octetString(elementOf(0x30, safes))), ...macData);
export const pfxOf = (bags: Buffer[], ...macData: Buffer[]) =>
  pfxOfSafes([typed(Id.data, octetString(elementOf(0x30, bags)))], ...macData);
export const shroudedBag = (algorithm: Buffer, data: Buffer = Buffer.alloc(32)) =>
  typed(Id.shroudedKeyBag, sequence(algorithm, octetString(data)));

export const SALT = Buffer.from('saltsalt');
export const pbkdf2Id = (...counts: (number | bigint)[]) =>
  sequence(oid(Id.pbkdf2), sequence(octetString(SALT), ...counts.map((count) => unsigned(count))));
export const scryptId = (...counts: number[]) =>
  sequence(oid(Id.scrypt), sequence(octetString(SALT), ...counts.map((count) => unsigned(count))));
export const pbes2Id = (derivation: Buffer, cipher = sequence(oid(Id.aes256Cbc), octetString(Buffer.alloc(16)))) =>
  sequence(oid(Id.pbes2), sequence(derivation, cipher));
export const pbeId = (id: string, iterations: number | bigint) =>
  sequence(oid(id), sequence(octetString(SALT), unsigned(iterations)));
