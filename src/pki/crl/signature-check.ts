// Verifies a CRL's signature over bytes that pass by once.
import { createVerify, type Verify, type VerifyKeyObjectInput, verify } from 'node:crypto';
import { hasCode } from '../../core/errors.js';
import { importPublicKey, type SignatureScheme, signatureScheme, verificationKey } from '../signature.js';
import { type CrlFault, crlFault } from './crl.js';

/** EdDSA reads its message twice, so such a CRL has to be held. */
const MAX_HELD_BYTES = 64 * 2 ** 20;

export class SignatureCheck {
  private readonly publicKey: Buffer;
  /** What has passed while there is no digest to take it. */
  private held: Buffer[] = [];
  private heldBytes = 0;
  private digest: Verify | undefined;
  private chosen: { algorithm: Buffer; scheme: SignatureScheme; key: VerifyKeyObjectInput } | undefined;
  private obstacle: CrlFault | undefined;

  constructor(publicKey: Buffer) {
    this.publicKey = publicKey;
  }

  readonly update = (piece: Buffer): void => {
    if (this.obstacle) return;
    if (this.digest) return void this.digest.update(piece);
    this.held.push(piece);
    this.heldBytes += piece.length;
    if (this.heldBytes <= MAX_HELD_BYTES) return;
    this.obstacle = crlFault('too_large', 'a CRL signed with EdDSA can be verified only up to 64 MiB');
    this.held = [];
  };

  /** Takes the AlgorithmIdentifier from inside the signed part. */
  choose(algorithm: Buffer): void {
    try {
      const scheme = signatureScheme(algorithm);
      const publicKey = importPublicKey(this.publicKey);
      const key = verificationKey(scheme, publicKey);
      if (!key) {
        const [claimed, actual] = [scheme.keyType, publicKey.asymmetricKeyType].map((type) => type?.toUpperCase());
        this.obstacle = crlFault(
          'wrong_algorithm',
          `it claims a signature by ${claimed}, but the CA's key is ${actual}`,
        );
        return;
      }
      this.chosen = { algorithm, scheme, key };
      if (scheme.hash === null) return;
      this.digest = createVerify(scheme.hash);
      for (const piece of this.held.splice(0)) this.digest.update(piece);
    } catch (error) {
      if (!hasCode(error, 'unsupported_algorithm')) throw error;
      this.obstacle = crlFault('unsupported_algorithm', error.message);
    }
  }

  /** Takes the AlgorithmIdentifier and the BIT STRING's content that follow the signed part. */
  finish(algorithm: Buffer, bits: Buffer): CrlFault[] {
    if (this.obstacle || !this.chosen) return [this.obstacle as CrlFault];
    if (!algorithm.equals(this.chosen.algorithm)) {
      return [
        crlFault('wrong_algorithm', 'it names one signature algorithm inside its signed part and another outside'),
      ];
    }
    if (bits[0] !== 0 || !this.verifies(this.chosen.key, bits.subarray(1))) {
      return [crlFault('bad_signature', "its signature does not verify with the CA's key")];
    }
    return this.chosen.scheme.hash === 'sha1' ? [crlFault('weak_signature', 'it is signed with SHA-1')] : [];
  }

  private verifies(key: VerifyKeyObjectInput, signature: Buffer): boolean {
    try {
      return this.digest ? this.digest.verify(key, signature) : verify(null, Buffer.concat(this.held), key, signature);
    } catch {
      return false;
    }
  }
}
