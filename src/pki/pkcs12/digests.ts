import { getHashes, hash } from 'node:crypto';
import { md2 } from './md2.js';
import { rehashSha1 } from './sha1-chain.js';
import { Id, unsupported } from './syntax.js';
import type { Work } from './work.js';

export interface Digest {
  /** Node's name for it. */
  readonly name: string;
  readonly size: number;
  readonly blockSize: number;
}

const RSA = '1.2.840.113549.2';
const NIST = '2.16.840.1.101.3.4.2';

const DIGESTS: readonly (readonly [name: string, size: number, blockSize: number, id: string, ...hmacIds: string[]])[] =
  [
    ['md4', 16, 64, `${RSA}.4`],
    ['md5', 16, 64, `${RSA}.5`, `${RSA}.6`, '1.3.6.1.5.5.8.1.1'],
    ['sha1', 20, 64, Id.sha1, Id.hmacSha1, '1.3.6.1.5.5.8.1.2'],
    ['sha224', 28, 64, `${NIST}.4`, `${RSA}.8`],
    ['sha256', 32, 64, Id.sha256, Id.hmacSha256],
    ['sha384', 48, 128, `${NIST}.2`, `${RSA}.10`],
    ['sha512', 64, 128, `${NIST}.3`, `${RSA}.11`],
    ['sha512-224', 28, 128, `${NIST}.5`, `${RSA}.12`],
    ['sha512-256', 32, 128, `${NIST}.6`, `${RSA}.13`],
    ['sha3-224', 28, 144, `${NIST}.7`, `${NIST}.13`],
    ['sha3-256', 32, 136, `${NIST}.8`, `${NIST}.14`],
    ['sha3-384', 48, 104, `${NIST}.9`, `${NIST}.15`],
    ['sha3-512', 64, 72, `${NIST}.10`, `${NIST}.16`],
    ['ripemd160', 20, 64, '1.3.36.3.2.1', '1.3.6.1.5.5.8.1.4'],
    ['sm3', 32, 64, '1.2.156.10197.1.401', '1.2.156.10197.1.401.2', '1.2.156.10197.1.401.3.1'],
    ['blake2b512', 64, 128, '1.3.6.1.4.1.1722.12.2.1.16'],
    ['blake2s256', 32, 64, '1.3.6.1.4.1.1722.12.2.2.8'],
  ];

const HASHES_PER_TURN = 1000;

/** The digest that has this identifier, or whose HMAC has. */
export function digestOf(id: string): Digest {
  const [name, size, blockSize] = DIGESTS.find((row) => row.includes(id, 3)) ?? unsupported(`the hash ${id}`);
  if (!getHashes().includes(name)) unsupported(`the hash ${name}, which this build of Node lacks,`);
  return { name, size, blockSize };
}

/** Hashes a message, then its digest, and so on: `iterations` hashes in all. */
export function* iterateHash(name: string, message: Buffer, iterations: number): Work<Buffer> {
  const digest = name === 'md2' ? md2(message) : hash(name, message, 'buffer');
  for (let left = iterations - 1; left > 0; left -= HASHES_PER_TURN) {
    const times = Math.min(left, HASHES_PER_TURN);
    if (name === 'sha1') rehashSha1(digest, times);
    else if (name === 'md2') for (let n = 0; n < times; n++) md2(digest).copy(digest);
    // A string comes back in half the time of a new Buffer.
    else for (let n = 0; n < times; n++) digest.write(hash(name, digest, 'binary'), 'binary');
    yield;
  }
  return digest;
}
