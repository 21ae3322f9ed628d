// A file's MacData: the classic kind (RFC 7292 section 4) or PBMAC1 (RFC 9579).
import { createHmac } from 'node:crypto';
import { type DerReader, malformed } from '../der.js';
import { derivePkcs12, Purpose, readDerivation, readSalted } from './derivation.js';
import { type Digest, digestOf } from './digests.js';
import type { Budget } from './limits.js';
import type { Spelling } from './password.js';
import { Id, readOctets } from './syntax.js';
import type { Work } from './work.js';

interface MacScheme {
  readonly description: string;
  readonly spelling: Spelling;
  /** Of one derivation, in hash iterations. */
  readonly cost: number;
  readonly digest: Digest;
  deriveKey(password: Buffer): Work<Buffer>;
}

export interface Mac extends MacScheme {
  readonly value: Buffer;
}

/** Reads the inside of MacData, and charges one derivation to the budget. */
export function readMac(macData: DerReader, budget: Budget): Mac {
  const digestInfo = macData.enter();
  const algorithm = digestInfo.enter();
  const value = readOctets(digestInfo);
  const id = algorithm.oid();
  // PBMAC1 has a salt and a count of its own, and the outer ones must be ignored.
  const scheme = id === Id.pbmac1 ? readPbmac1(algorithm.enter(), budget) : readClassic(digestOf(id), macData, budget);
  if (value.length !== scheme.digest.size) malformed(`the MAC has ${value.length} bytes, not ${scheme.digest.size}`);
  budget.spend(scheme.cost);
  return { ...scheme, value };
}

export function* computeMac(mac: Mac, password: Buffer, content: Buffer): Work<Buffer> {
  return createHmac(mac.digest.name, yield* mac.deriveKey(password))
    .update(content)
    .digest();
}

function readClassic(digest: Digest, fields: DerReader, budget: Budget): MacScheme {
  const salted = readSalted(fields, budget, 1);
  return {
    description: `hmac ${digest.name}, pkcs12 ${digest.name}, ${salted.iterations} iterations`,
    spelling: 'wide',
    cost: salted.iterations,
    digest,
    deriveKey: (password) => derivePkcs12(digest, password, salted, Purpose.mac, digest.size),
  };
}

function readPbmac1(fields: DerReader, budget: Budget): MacScheme {
  const derivation = readDerivation(fields.enter(), budget);
  const digest = digestOf(fields.enter().oid());
  const length = derivation.keyLength ?? malformed('PBMAC1 states no key length');
  // With a short key, a forger could guess the key and so pass the check under any password.
  if (length < 20 || length > 64) malformed("PBMAC1's key length is not between 20 and 64 bytes");
  return {
    description: `pbmac1 ${digest.name}, ${derivation.name}`,
    spelling: 'narrow',
    cost: derivation.cost(length),
    digest,
    deriveKey: (password) => derivation.derive(password, length),
  };
}
