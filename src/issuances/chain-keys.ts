import { asBuffer, parseCertificate } from '../pki/certificate.js';
import { sha256Binary } from '../pki/hash.js';

const MAX_KEYS = 4;

/** The public keys in chains. The log readers give the same buffer for a certificate that recurs, so it is read once. */
export class ChainKeys {
  private readonly keys = new WeakMap<Buffer, Buffer | null>();
  private readonly hashes = new WeakMap<Buffer, string>();

  of(chain: readonly Buffer[]): Buffer[] {
    const keys: Buffer[] = [];
    for (const der of chain.slice(0, MAX_KEYS)) {
      if (!this.keys.has(der)) this.keys.set(der, readKey(der));
      const key = this.keys.get(der);
      if (key) keys.push(key);
    }
    return keys;
  }

  /** One byte a character. */
  hashOf(key: Buffer): string {
    if (!this.hashes.has(key)) this.hashes.set(key, sha256Binary(key));
    return this.hashes.get(key) as string;
  }
}

function readKey(der: Buffer): Buffer | null {
  try {
    // In memory of its own, since a view takes all that it lies in along to another thread.
    return asBuffer(new Uint8Array(parseCertificate(der).publicKey));
  } catch {
    return null;
  }
}
