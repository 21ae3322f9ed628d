// Password-based encryption schemes: PKCS#12's own, PBES1 and PBES2.
import type { DerReader } from '../der.js';
import { type Cipher, namedCipher, rc2Cipher, rc4Cipher } from './ciphers.js';
import { derivePkcs12, Purpose, readDerivation, readSalted, type Salted } from './derivation.js';
import { digestOf, iterateHash } from './digests.js';
import type { Budget } from './limits.js';
import type { Spelling } from './password.js';
import { readPbes2Cipher } from './pbes2-cipher.js';
import { Id, unsupported } from './syntax.js';
import type { Work } from './work.js';

export interface Scheme {
  readonly description: string;
  readonly spelling: Spelling;
  /** Of one derivation, in hash iterations. */
  readonly cost: number;
  readonly cipher: Cipher;
  derive(password: Buffer): Work<[key: Buffer, iv: Buffer]>;
}

/** RFC 7292 appendix C. */
const PKCS12_CIPHERS: Record<string, () => Cipher> = {
  '1.2.840.113549.1.12.1.1': () => rc4Cipher(16),
  '1.2.840.113549.1.12.1.2': () => rc4Cipher(5),
  [Id.tripleDesPbe]: () => namedCipher('des-ede3-cbc'),
  '1.2.840.113549.1.12.1.4': () => namedCipher('des-ede-cbc'),
  '1.2.840.113549.1.12.1.5': () => rc2Cipher(16),
  [Id.rc2With40BitsPbe]: () => rc2Cipher(5),
};

/** RFC 8018 appendix A.3. */
const PBES1: Record<string, readonly [digest: string, cipher: 'des' | 'rc2']> = {
  '1.2.840.113549.1.5.1': ['md2', 'des'],
  '1.2.840.113549.1.5.4': ['md2', 'rc2'],
  '1.2.840.113549.1.5.3': ['md5', 'des'],
  '1.2.840.113549.1.5.6': ['md5', 'rc2'],
  '1.2.840.113549.1.5.10': ['sha1', 'des'],
  '1.2.840.113549.1.5.11': ['sha1', 'rc2'],
};

const MD2_COST = 8;

/** Reads the inside of an AlgorithmIdentifier, and charges one derivation to the budget. */
export function readScheme(algorithm: DerReader, budget: Budget): Scheme {
  const id = algorithm.oid();
  const [ownCipher, pair] = [PKCS12_CIPHERS[id], PBES1[id]];
  let scheme: Scheme;
  if (id === Id.pbes2) scheme = readPbes2(algorithm.enter(), budget);
  else if (ownCipher) scheme = pkcs12Scheme(ownCipher(), readSalted(algorithm.enter(), budget));
  else if (pair) scheme = pbes1Scheme(...pair, readSalted(algorithm.enter(), budget));
  else unsupported(`the encryption scheme ${id}`);
  budget.spend(scheme.cost);
  return scheme;
}

function pkcs12Scheme(cipher: Cipher, salted: Salted): Scheme {
  const sha1 = digestOf(Id.sha1);
  return {
    description: `${cipher.name}, pkcs12 sha1, ${salted.iterations} iterations`,
    spelling: 'wide',
    cost: salted.iterations * (Math.ceil(cipher.keyLength / sha1.size) + Math.ceil(cipher.ivLength / sha1.size)),
    cipher,
    *derive(password) {
      return [
        yield* derivePkcs12(sha1, password, salted, Purpose.key, cipher.keyLength),
        yield* derivePkcs12(sha1, password, salted, Purpose.iv, cipher.ivLength),
      ];
    },
  };
}

function pbes1Scheme(digest: string, kind: 'des' | 'rc2', { salt, iterations }: Salted): Scheme {
  const cipher = kind === 'des' ? namedCipher('des-cbc') : rc2Cipher(8);
  return {
    description: `${cipher.name}, pbkdf1 ${digest}, ${iterations} iterations`,
    spelling: 'narrow',
    cost: digest === 'md2' ? (iterations + salt.length) * MD2_COST : iterations,
    cipher,
    *derive(password) {
      const derived = yield* iterateHash(digest, Buffer.concat([password, salt]), iterations);
      return [derived.subarray(0, 8), derived.subarray(8, 16)];
    },
  };
}

function readPbes2(fields: DerReader, budget: Budget): Scheme {
  const derivation = readDerivation(fields.enter(), budget);
  const { cipher, iv } = readPbes2Cipher(fields.enter(), derivation.keyLength);
  return {
    description: `${cipher.name}, ${derivation.name}`,
    spelling: 'narrow',
    cost: derivation.cost(cipher.keyLength),
    cipher,
    *derive(password) {
      return [yield* derivation.derive(password, cipher.keyLength), iv];
    },
  };
}
