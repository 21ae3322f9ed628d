import { CertwrightError } from '../../core/errors.js';
import { formatCount } from '../../core/units.js';

export interface Limits {
  /** The size of the file. */
  maxBytes: number;
  /** The iteration count of any one key derivation. */
  maxIterations: number;
  /** The work of opening the whole file, in hash iterations. */
  maxTotalIterations: number;
  /** The memory of one scrypt derivation. */
  maxScryptBytes: number;
  /** The number of safes, bags and attributes. */
  maxItems: number;
  /** How deep bags may lie within bags. */
  maxDepth: number;
}

/** Firefox, the heaviest producer in common use, writes 600,000 iterations and needs 3.6 million in all. */
export const DEFAULT_LIMITS: Readonly<Limits> = Object.freeze({
  maxBytes: 4 * 2 ** 20,
  maxIterations: 2_000_000,
  maxTotalIterations: 15_000_000,
  maxScryptBytes: 64 * 2 ** 20,
  maxItems: 20_000,
  maxDepth: 8,
});

/** What Node's derivations and our counters can take, whatever the limits say. */
const CEILINGS: Partial<Limits> = { maxIterations: 2 ** 31 - 1, maxScryptBytes: 2 ** 31 - 1, maxDepth: 500 };

const SUBJECTS: Record<keyof Limits, string> = {
  maxBytes: 'size in bytes',
  maxIterations: 'iteration count',
  maxTotalIterations: 'total work, in iterations,',
  maxScryptBytes: 'scrypt memory in bytes',
  maxItems: 'number of safes, bags and attributes',
  maxDepth: 'nesting of bags',
};

/** Work is charged as soon as its parameters are read, so that a file is refused before the work begins. */
export class Budget {
  private readonly limits: Limits = { ...DEFAULT_LIMITS };
  private iterations = 0;
  private items = 0;

  constructor(limits: Partial<Limits> = {}) {
    for (const [name, value] of Object.entries(limits)) {
      if (value === undefined) continue;
      if (!Object.hasOwn(DEFAULT_LIMITS, name) || typeof value !== 'number' || !(value >= 0)) {
        throw new CertwrightError('bad_parameter', `${name}: ${value} is not a valid limit`, { field: name });
      }
      this.limits[name as keyof Limits] = Math.min(value, CEILINGS[name as keyof Limits] ?? value);
    }
  }

  check(name: keyof Limits, amount: number): void {
    const limit = this.limits[name];
    if (amount <= limit) return;
    const message = `the file's ${SUBJECTS[name]} is over the limit of ${formatCount(limit)} (${name})`;
    throw new CertwrightError('pkcs12_over_limit', message, { field: name });
  }

  spend(iterations: number): void {
    this.iterations += iterations;
    this.check('maxTotalIterations', this.iterations);
  }

  countItem(): void {
    this.check('maxItems', ++this.items);
  }
}
