// The TLS-encoded structures that a log writes (RFC 6962 section 3).
import { randomBytes, sign } from 'node:crypto';
import { PRECERT_ENTRY, X509_ENTRY } from '../pki/ct/leaf.js';
import { octetString, sequence, unsigned } from '../pki/der-writer.js';
import { ExtensionId } from '../pki/extensions.js';
import { extension } from './certificate-fields.js';
import type { SigningKey } from './keys.js';

export const EMPTY: Buffer = Buffer.alloc(0);

export function uint(size: 2 | 3 | 5 | 8, value: number): Buffer {
  const bytes = Buffer.allocUnsafe(size);
  if (size === 8) bytes.writeBigUInt64BE(BigInt(value));
  else bytes.writeUIntBE(value, 0, size);
  return bytes;
}

/** The joined parts after their length. */
export function vector(lengthSize: 2 | 3, ...parts: Uint8Array[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  return Buffer.concat([uint(lengthSize, length), ...parts]);
}

export function digitallySigned(key: SigningKey, message: Buffer): Buffer {
  const algorithm = key.privateKey.asymmetricKeyType === 'rsa' ? 1 : 3;
  return Buffer.concat([Buffer.of(4, algorithm), vector(2, sign('sha256', message, key.privateKey))]);
}

/** The extension by which a static log's entry and SCT name the entry's position. */
export const leafIndexExtension = (index: number): Buffer => Buffer.concat([Buffer.of(0), vector(2, uint(5, index))]);

/** A MerkleTreeLeaf. In version 1 these are also the very bytes that the entry's SCT signs. */
export function encodeLeaf(
  timestamp: number,
  body: Buffer,
  issuerKeyHash: Buffer | undefined,
  extensions: Buffer,
): Buffer {
  return Buffer.concat([
    Buffer.of(0, 0),
    uint(8, timestamp),
    uint(2, issuerKeyHash ? PRECERT_ENTRY : X509_ENTRY),
    issuerKeyHash ?? EMPTY,
    uint(3, body.length),
    body,
    vector(2, extensions),
  ]);
}

export function encodeSct(logId: Buffer, timestamp: number, extensions: Buffer, signature: Buffer): Buffer {
  return Buffer.concat([Buffer.of(0), logId, uint(8, timestamp), vector(2, extensions), signature]);
}

/** A well-formed SCT from a log that does not exist. */
export function placeholderSct(): Buffer {
  const signature = sequence(unsigned(randomBytes(32)), unsigned(randomBytes(32)));
  return encodeSct(randomBytes(32), 0, EMPTY, Buffer.concat([Buffer.of(4, 3), vector(2, signature)]));
}

export function sctListExtension(scts: readonly Buffer[]): Buffer {
  return extension(ExtensionId.sctList, octetString(vector(2, ...scts.map((sct) => vector(2, sct)))));
}
