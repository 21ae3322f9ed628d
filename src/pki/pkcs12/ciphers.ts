// The ciphers of password-based encryption: Node's, and the old ones that it lacks.
import { type CipherGCMTypes, createCipheriv, createDecipheriv, getCipherInfo, getCiphers } from 'node:crypto';
import { rc2Cbc } from './rc2.js';
import { rc4 } from './rc4.js';
import { unsupported } from './syntax.js';
import type { Work } from './work.js';

export interface Cipher {
  readonly name: string;
  readonly keyLength: number;
  readonly ivLength: number;
  /** Gives nothing if the padding or the tag shows that the key is wrong. */
  decrypt(key: Buffer, iv: Buffer, data: Buffer): Work<Buffer | undefined>;
}

export interface PlainCipher extends Cipher {
  encrypt(key: Buffer, iv: Buffer, data: Buffer): Work<Buffer>;
}

type Start = (key: Buffer, iv: Buffer, encrypting: boolean) => (blocks: Buffer) => Buffer;

const BYTES_PER_TURN = 16 * 1024;

/** A block cipher with the padding of RFC 8018 section 6.1.1, or with a block size of 1, a stream cipher. */
function padded(name: string, keyLength: number, ivLength: number, blockSize: number, start: Start): PlainCipher {
  function* transform(step: (blocks: Buffer) => Buffer, data: Buffer): Work<Buffer> {
    const pieces: Buffer[] = [];
    for (let at = 0; at < data.length; at += BYTES_PER_TURN) {
      pieces.push(step(data.subarray(at, at + BYTES_PER_TURN)));
      yield;
    }
    return Buffer.concat(pieces);
  }
  return {
    name,
    keyLength,
    ivLength,
    encrypt(key, iv, data) {
      const padding = blockSize === 1 ? 0 : blockSize - (data.length % blockSize);
      return transform(start(key, iv, true), Buffer.concat([data, Buffer.alloc(padding, padding)]));
    },
    *decrypt(key, iv, data) {
      if (data.length % blockSize !== 0) return undefined;
      const plain = yield* transform(start(key, iv, false), data);
      if (blockSize === 1) return plain;
      const padding = plain.at(-1) ?? 0;
      const sound = padding > 0 && padding <= blockSize && plain.subarray(-padding).every((byte) => byte === padding);
      return sound ? plain.subarray(0, -padding) : undefined;
    },
  };
}

export const rc2Cipher = (keyLength: number, effectiveBits = keyLength * 8): PlainCipher =>
  padded(`rc2-${effectiveBits}-cbc`, keyLength, 8, 8, (key, iv, encrypting) =>
    rc2Cbc(key, effectiveBits, iv, encrypting),
  );

export const rc4Cipher = (keyLength: number): PlainCipher => padded(`rc4-${keyLength * 8}`, keyLength, 0, 1, rc4);

/** One of Node's ciphers without authentication, or single DES, which is triple DES with one key three times. */
export function namedCipher(name: string): PlainCipher {
  const single = /^des-(cbc|ecb|cfb|ofb)$/.test(name);
  const nodeName = single ? name.replace('des', 'des-ede3') : name;
  const { keyLength, ivLength, blockSize } = describe(nodeName);
  return padded(name, single ? 8 : keyLength, ivLength, blockSize, (key, iv, encrypting) => {
    const fullKey = single ? Buffer.concat([key, key, key]) : key;
    const cipher = encrypting ? createCipheriv(nodeName, fullKey, iv) : createDecipheriv(nodeName, fullKey, iv);
    cipher.setAutoPadding(false);
    return (blocks) => cipher.update(blocks);
  });
}

/** GCM or CCM with the tag after the ciphertext (RFC 5084), or with no tag length, a key wrap (RFC 3394, RFC 5649). */
export function sealedCipher(name: string, ivLength: number, authTagLength = 0): Cipher {
  return {
    name,
    keyLength: describe(name).keyLength,
    ivLength,
    *decrypt(key, iv, data) {
      yield;
      try {
        const decipher = createDecipheriv(name as CipherGCMTypes, key, iv, authTagLength ? { authTagLength } : {});
        if (authTagLength) decipher.setAuthTag(data.subarray(-authTagLength));
        return Buffer.concat([decipher.update(data.subarray(0, data.length - authTagLength)), decipher.final()]);
      } catch {
        return undefined;
      }
    },
  };
}

function describe(name: string): { keyLength: number; ivLength: number; blockSize: number } {
  // Node describes ciphers of OpenSSL's legacy provider even when it cannot run them.
  const info = getCiphers().includes(name) ? getCipherInfo(name) : undefined;
  if (!info) unsupported(`the cipher ${name}, which this build of Node lacks,`);
  return { keyLength: info.keyLength, ivLength: info.ivLength ?? 0, blockSize: info.blockSize ?? 1 };
}
