// The temporary certificate of a pending instance, with which a server can start before the real one is issued.
import { randomBytes } from 'node:crypto';
import { DAY } from '../core/time.js';
import { parseCertificate } from '../pki/certificate.js';
import { sequence, time } from '../pki/der-writer.js';
import { encodePem } from '../pki/pem.js';
import {
  distinguishedName,
  extendedKeyUsage,
  IS_NOT_CA,
  KeyPurpose,
  subjectAltName,
} from '../sandbox/certificate-fields.js';
import { SigningKey } from '../sandbox/keys.js';
import { encodeTbs } from '../sandbox/test-issuance.js';

export interface Placeholder {
  crt: string;
  root: string;
}

const ISSUER = distinguishedName({ CN: 'Certwright temporary certificate' });
const MAX_CN_LENGTH = 64;
const LIFETIME = 30 * DAY;

/** Its key is never stored, and its own certificate is not a CA's, so trusting it by mistake trusts nothing. */
export class PlaceholderMaker {
  private key: SigningKey | undefined;

  make(names: readonly string[], publicKey: Buffer, now: number): Placeholder {
    this.key ??= SigningKey.generate('P-256');
    const { key } = this;
    const validity = sequence(time(now - DAY), time(now + LIFETIME));
    const issue = (subject: Buffer, spki: Buffer, extensions: Buffer[]): string => {
      const serial = Buffer.concat([Buffer.of(1), randomBytes(15)]);
      const tbs = encodeTbs({ key, subject: ISSUER }, { serial, validity, subject, publicKey: spki, extensions });
      return encodePem('CERTIFICATE', key.seal(tbs));
    };
    const subject = distinguishedName({ OU: 'Temporary', CN: names.find(({ length }) => length <= MAX_CN_LENGTH) });
    return {
      crt: issue(subject, publicKey, [IS_NOT_CA, extendedKeyUsage([KeyPurpose.serverAuth]), subjectAltName(names)]),
      root: issue(ISSUER, key.publicKey, [IS_NOT_CA]),
    };
  }
}

export function isPlaceholder(der: Buffer): boolean {
  try {
    return parseCertificate(der).issuer.equals(ISSUER);
  } catch {
    return false;
  }
}
