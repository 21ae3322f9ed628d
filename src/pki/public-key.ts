import { DerReader, minimalInteger, Tag } from './der.js';

export type PublicKeyDescription =
  { type: 'rsa'; bitLength: number } | { type: 'ecdsa'; curve: string } | { type: 'unknown' };

const CURVES: Record<string, string> = {
  '1.2.840.10045.3.1.7': 'P-256',
  '1.3.132.0.34': 'P-384',
  '1.3.132.0.35': 'P-521',
};

/** Says what kind of key a SubjectPublicKeyInfo holds. A damaged one is `unknown`. */
export function describePublicKey(spki: Buffer): PublicKeyDescription {
  try {
    const algorithm = new DerReader(spki).enter().enter();
    switch (algorithm.oid()) {
      case '1.2.840.113549.1.1.1':
      case '1.2.840.113549.1.1.10':
        return { type: 'rsa', bitLength: bitLength(new DerReader(publicKeyBits(spki)).enter().content(Tag.integer)) };
      case '1.2.840.10045.2.1':
        return { type: 'ecdsa', curve: namedCurve(algorithm) ?? 'unknown' };
      default:
        return { type: 'unknown' };
    }
  } catch {
    return { type: 'unknown' };
  }
}

/** The key itself, without its algorithm or the BIT STRING's header. */
export function publicKeyBits(spki: Buffer): Buffer {
  const fields = new DerReader(spki).enter();
  fields.read(Tag.sequence);
  return fields.content(Tag.bitString).subarray(1);
}

function namedCurve(parameters: DerReader): string | undefined {
  try {
    return CURVES[parameters.oid()];
  } catch {
    return undefined;
  }
}

// Some CAs left out the zero byte that keeps a modulus positive, so it is read as unsigned.
function bitLength(integer: Buffer): number {
  const digits = minimalInteger(Buffer.concat([Buffer.of(0), integer]));
  return digits.length * 8 - (Math.clz32(digits[0] as number) - 24);
}
