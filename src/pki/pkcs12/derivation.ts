// The four ways in which a file turns a password into keys.
import { pbkdf2, pbkdf2Sync, scrypt, scryptSync } from 'node:crypto';
import { type DerReader, malformed, Tag } from '../der.js';
import { type Digest, digestOf, iterateHash } from './digests.js';
import type { Budget } from './limits.js';
import { Id, optionalCount, readCount, readOctets, unsupported } from './syntax.js';
import type { Work } from './work.js';

/** A derivation of PBES2 or PBMAC1. */
export interface Derivation {
  readonly name: string;
  /** The key length, if the file states one. */
  readonly keyLength: number | undefined;
  /** In hash iterations. */
  cost(length: number): number;
  derive(password: Buffer, length: number): Work<Buffer>;
}

export const Purpose = { key: 1, iv: 2, mac: 3 } as const;

export interface Salted {
  readonly salt: Buffer;
  readonly iterations: number;
}

export function readSalted(fields: DerReader, budget: Budget, defaultIterations?: number): Salted {
  const salt = readOctets(fields);
  const iterations =
    optionalCount(fields, 'the iteration count') ?? defaultIterations ?? malformed('the iteration count is missing');
  budget.check('maxIterations', iterations);
  return { salt, iterations };
}

/** RFC 7292 appendix B.2. */
export function* derivePkcs12(
  { name, size, blockSize }: Digest,
  password: Buffer,
  { salt, iterations }: Salted,
  purpose: number,
  length: number,
): Work<Buffer> {
  const repeated = (bytes: Buffer): Buffer =>
    bytes.length > 0 ? Buffer.alloc(Math.ceil(bytes.length / blockSize) * blockSize, bytes) : bytes;
  const input = Buffer.concat([Buffer.alloc(blockSize, purpose), repeated(salt), repeated(password)]);
  const output = Buffer.alloc(length);
  for (let filled = 0; filled < length; filled += size) {
    const digest = yield* iterateHash(name, input, iterations);
    digest.copy(output, filled);
    // Each block of salt and password grows by the repeated digest plus one, as a big-endian number.
    for (let block = blockSize; block < input.length; block += blockSize) {
      for (let i = blockSize - 1, carry = 1; i >= 0; i--, carry >>= 8) {
        carry += (input[block + i] as number) + (digest[i % size] as number);
        input[block + i] = carry;
      }
    }
  }
  return output;
}

/** Reads the inside of a key derivation's AlgorithmIdentifier. */
export function readDerivation(algorithm: DerReader, budget: Budget): Derivation {
  const id = algorithm.oid();
  if (id === Id.pbkdf2) return readPbkdf2(algorithm.enter(), budget);
  if (id === Id.scrypt) return readScrypt(algorithm.enter(), budget);
  return unsupported(`the key derivation ${id}`);
}

/** RFC 8018 appendix A.2. */
function readPbkdf2(fields: DerReader, budget: Budget): Derivation {
  if (fields.optional(Tag.sequence)) unsupported('a PBKDF2 salt from another source');
  const { salt, iterations } = readSalted(fields, budget);
  const keyLength = optionalCount(fields, 'the key length');
  const { name, size } = digestOf(fields.done ? Id.hmacSha1 : fields.enter().oid());
  return {
    name: `pbkdf2 ${name}, ${iterations} iterations`,
    keyLength,
    cost: (length) => iterations * Math.ceil(length / size),
    *derive(password, length) {
      return yield {
        now: () => pbkdf2Sync(password, salt, iterations, length, name),
        later: (done) => pbkdf2(password, salt, iterations, length, name, done),
      };
    },
  };
}

/** RFC 7914 section 7.1. */
function readScrypt(fields: DerReader, budget: Budget): Derivation {
  const salt = readOctets(fields);
  const N = readCount(fields, "scrypt's cost");
  const r = readCount(fields, "scrypt's block size");
  const p = readCount(fields, "scrypt's parallelization");
  budget.check('maxScryptBytes', 128 * r * Math.max(N, p));
  if (N < 2 || (N & (N - 1)) !== 0 || N >= 2 ** (16 * r)) malformed(`${N} is not a valid cost for scrypt`);
  const options = { N, r, p, maxmem: 128 * r * (N + p + 2) };
  return {
    name: `scrypt, N=${N} r=${r} p=${p}`,
    keyLength: optionalCount(fields, 'the key length'),
    // Beside the mixing, each of the 4rp blocks of the first PBKDF2 may hash the salt again.
    cost: () => r * p * (N + 4 * Math.ceil(salt.length / 64 + 1)),
    *derive(password, length) {
      return yield {
        now: () => scryptSync(password, salt, length, options),
        later: (done) => scrypt(password, salt, length, options, done),
      };
    },
  };
}
