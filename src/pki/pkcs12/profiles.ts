// How a new file is protected: the five encoders of go-pkcs12.
import { randomBytes } from 'node:crypto';
import { CertwrightError } from '../../core/errors.js';
import { NULL, octetString, oid, sequence, unsigned } from '../der-writer.js';
import type { PlainCipher } from './ciphers.js';
import { Budget } from './limits.js';
import { computeMac, readMac } from './mac.js';
import { type Password, spellPassword } from './password.js';
import { readScheme } from './scheme.js';
import { fieldsOf, Id } from './syntax.js';
import type { Work } from './work.js';

export const PROFILES = [
  'modern',
  'modern2023',
  'modern2026',
  'legacy',
  'legacy-des',
  'legacy-rc2',
  'passwordless',
] as const;

export type Profile = (typeof PROFILES)[number];

export interface EncodeOptions {
  /** `modern` by default. */
  profile?: Profile | undefined;
  /** For the ciphers and the MAC alike. */
  iterations?: number | undefined;
  /** The source of salts and IVs, in place of the system's. */
  randomBytes?: ((length: number) => Uint8Array) | undefined;
}

interface Algorithms {
  readonly certificates: string;
  readonly key: string;
  readonly mac: string;
  readonly macIterations: number;
  readonly saltLength: number;
}

export const ITERATIONS = 2048;
const MODERN = { certificates: Id.pbes2, key: Id.pbes2, mac: Id.sha256, macIterations: ITERATIONS, saltLength: 16 };
const LEGACY = { certificates: Id.tripleDesPbe, key: Id.tripleDesPbe, mac: Id.sha1, macIterations: 1, saltLength: 8 };

const ALGORITHMS: Record<Exclude<Profile, 'passwordless'>, Algorithms> = {
  modern: MODERN,
  modern2023: MODERN,
  modern2026: { ...MODERN, mac: Id.pbmac1 },
  legacy: LEGACY,
  'legacy-des': LEGACY,
  'legacy-rc2': { ...LEGACY, certificates: Id.rc2With40BitsPbe },
};

export function badOption(field: string, message: string): never {
  throw new CertwrightError('bad_parameter', message, { field });
}

/** Gives nothing for the passwordless profile. */
export function protectorFor(password: string, options: EncodeOptions): Protector | undefined {
  const { profile = 'modern', iterations } = options;
  if (!PROFILES.includes(profile)) badOption('profile', `the profile must be one of ${PROFILES.join(', ')}`);
  if (iterations !== undefined && !(Number.isInteger(iterations) && iterations >= 1 && iterations < 2 ** 31)) {
    badOption('iterations', 'the iteration count must be a whole number from 1 to 2,147,483,647');
  }
  if (profile !== 'passwordless') return new Protector(ALGORITHMS[profile], spellPassword(password), options);
  if (password !== '')
    badOption('password', 'the passwordless profile protects nothing, so the password must be empty');
  return undefined;
}

/** It writes the parameters and then reads them back, so that writing and reading share one implementation. */
export class Protector {
  private readonly budget = new Budget({ maxIterations: Infinity, maxTotalIterations: Infinity });

  constructor(
    private readonly algorithms: Algorithms,
    private readonly password: Password,
    private readonly options: EncodeOptions,
  ) {}

  *encrypt(part: 'key' | 'certificates', plain: Buffer): Work<[algorithm: Buffer, data: Buffer]> {
    const id = this.algorithms[part];
    const iterations = unsigned(this.options.iterations ?? ITERATIONS);
    const parameters =
      id === Id.pbes2
        ? sequence(this.pbkdf2(iterations), sequence(oid(Id.aes256Cbc), this.random(16)))
        : sequence(this.random(), iterations);
    const algorithm = sequence(oid(id), parameters);
    const scheme = readScheme(fieldsOf(algorithm), this.budget);
    const [key, iv] = yield* scheme.derive(this.password[scheme.spelling][0]);
    return [algorithm, yield* (scheme.cipher as PlainCipher).encrypt(key, iv, plain)];
  }

  *macData(content: Buffer): Work<Buffer> {
    const { mac: id, macIterations } = this.algorithms;
    const iterations = this.options.iterations ?? macIterations;
    const parameters =
      id === Id.pbmac1
        ? sequence(this.pbkdf2(unsigned(iterations), unsigned(32)), sequence(oid(Id.hmacSha256), NULL))
        : NULL;
    // PBMAC1 ignores these, but they must be there. DER leaves out a count of 1, which is the default.
    const salted = [this.random(), ...(iterations > 1 ? [unsigned(iterations)] : [])];
    const around = (value: Buffer): Buffer =>
      sequence(sequence(sequence(oid(id), parameters), octetString(value)), ...salted);
    const mac = readMac(fieldsOf(around(Buffer.alloc(id === Id.sha1 ? 20 : 32))), this.budget);
    return around(yield* computeMac(mac, this.password[mac.spelling][0], content));
  }

  private pbkdf2(...counts: Buffer[]): Buffer {
    return sequence(oid(Id.pbkdf2), sequence(this.random(), ...counts, sequence(oid(Id.hmacSha256), NULL)));
  }

  private random(length = this.algorithms.saltLength): Buffer {
    const bytes = (this.options.randomBytes ?? randomBytes)(length);
    if (bytes.length !== length) badOption('randomBytes', `randomBytes gave ${bytes.length} bytes, not ${length}`);
    return octetString(bytes);
  }
}
