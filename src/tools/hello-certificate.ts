import { randomBytes } from 'node:crypto';
import { DAY } from '../core/time.js';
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

/** A chain and its private key, in PEM. */
export interface ServerIdentity {
  cert: string;
  key: string;
}

/** Not a CA, so a client that chooses to trust it trusts only these names. */
export function selfSigned(names: readonly string[], now: number): ServerIdentity {
  const key = SigningKey.generate('P-256');
  const subject = distinguishedName({ CN: 'certwright tlshello' });
  const tbs = encodeTbs(
    { key, subject },
    {
      serial: Buffer.concat([Buffer.of(1), randomBytes(15)]),
      validity: sequence(time(now - DAY), time(now + 365 * DAY)),
      subject,
      publicKey: key.publicKey,
      extensions: [IS_NOT_CA, extendedKeyUsage([KeyPurpose.serverAuth]), subjectAltName(names)],
    },
  );
  return { cert: encodePem('CERTIFICATE', key.seal(tbs)), key: key.save() };
}
