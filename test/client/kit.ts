import { createPublicKey, type KeyObject, X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import type { Bundle } from '../../src/client/install.js';
import { parseKey } from '../../src/client/keys.js';
import { DAY } from '../../src/core/time.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { TestAuthority } from '../../src/sandbox/authority.js';

const root = TestAuthority.root();
const issuer = root.subordinate();

export function bundleFor(key: KeyObject, dnsNames = ['example.com'], daysOld = 1): Bundle {
  const publicKey = createPublicKey(key).export({ type: 'spki', format: 'der' });
  const { certificate } = issuer.issue({
    dnsNames,
    publicKey,
    notBefore: Date.now() - daysOld * DAY,
    notAfter: Date.now() + (81 - daysOld) * DAY,
  });
  return {
    leaf: parseCertificate(certificate),
    chain: [parseCertificate(issuer.certificate)],
    root: parseCertificate(root.certificate),
  };
}

export function recorder() {
  const lines: string[] = [];
  return {
    lines,
    info: (line: string) => void lines.push(line),
    warn: (line: string) => void lines.push(`warning: ${line}`),
  };
}

export const contentsOf = (folder: string) =>
  Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'latin1')]));

/** The leaf in a folder, which must be for the key beside it. */
export function matchedPair(folder: string, stem: string) {
  const certificate = new X509Certificate(readFileSync(join(folder, `${stem}.crt`)));
  expect(certificate.checkPrivateKey(parseKey(readFileSync(join(folder, `${stem}.key`))))).toBe(true);
  return certificate;
}
