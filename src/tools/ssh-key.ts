// SSH public keys and certificates in their wire form (RFC 4253, section 6.6, and OpenSSH's PROTOCOL.certkeys).
import { hash } from 'node:crypto';

export interface SshKey {
  /** Such as `ssh-ed25519` or `ssh-rsa-cert-v01@openssh.com`. */
  type: string;
  blob: Buffer;
  /** As `ssh-keygen -l` prints it. A certificate has the fingerprint of the key in it. */
  fingerprint: string;
}

const CERTIFICATE = '-cert-v01@openssh.com';

/** How many strings follow the name of the type. */
const FIELD_COUNTS = new Map([
  ['ssh-ed25519', 1],
  ['ssh-rsa', 2],
  ['ssh-dss', 4],
  ['ecdsa-sha2-nistp256', 2],
  ['ecdsa-sha2-nistp384', 2],
  ['ecdsa-sha2-nistp521', 2],
  ['sk-ssh-ed25519@openssh.com', 2],
  ['sk-ecdsa-sha2-nistp256@openssh.com', 3],
]);

/** The size of a field in bytes, or a string that states its own. */
type Field = number | 'string';

/** From a certificate's serial number to its signature. */
const CERTIFICATE_TAIL: Field[] = [8, 4, 'string', 'string', 8, 8, 'string', 'string', 'string', 'string', 'string'];

export const fingerprintOf = (blob: Buffer): string => `SHA256:${hash('sha256', blob, 'base64').replace(/=+$/, '')}`;

/** Where the fields that begin at `start` end. Infinity if they overrun the blob. */
function endOf(blob: Buffer, start: number, fields: readonly Field[]): number {
  return fields.reduce<number>((at, field) => {
    if (field !== 'string') return at + field;
    return at + 4 <= blob.length ? at + 4 + blob.readUInt32BE(at) : Infinity;
  }, start);
}

function wireString(text: string): Buffer {
  const bytes = Buffer.from(`\0\0\0\0${text}`);
  bytes.writeUInt32BE(text.length);
  return bytes;
}

/** Undefined unless the blob is one whole key of a known type. A server would refuse a cut one, which would mislead. */
export function parseSshKey(blob: Buffer): SshKey | undefined {
  const afterType = endOf(blob, 0, ['string']);
  if (afterType > blob.length) return undefined;
  const type = blob.toString('latin1', 4, afterType);
  const isCertificate = type.endsWith(CERTIFICATE);
  const keyType = type.replace(CERTIFICATE, type.startsWith('sk-') ? '@openssh.com' : '');
  const count = FIELD_COUNTS.get(isCertificate ? keyType : type);
  if (count === undefined) return undefined;
  // A certificate has a nonce before the key.
  const start = endOf(blob, afterType, isCertificate ? ['string'] : []);
  const end = endOf(blob, start, Array<Field>(count).fill('string'));
  if (endOf(blob, end, isCertificate ? CERTIFICATE_TAIL : []) !== blob.length) return undefined;
  return { type, blob, fingerprint: fingerprintOf(Buffer.concat([wireString(keyType), blob.subarray(start, end)])) };
}
