import { CertwrightError } from '../core/errors.js';

type LieCode = 'log_bad_signature' | 'log_inconsistent' | 'log_altered_entries';

/** A well-formed answer that cannot be true. Unlike a failure it is not retried away: it goes on record. */
export class LogLie extends CertwrightError {
  /** What someone else needs in order to check the claim, as JSON. */
  readonly evidence: Record<string, unknown>;

  constructor(code: LieCode, message: string, evidence: Record<string, unknown>) {
    super(code, message);
    this.evidence = evidence;
  }
}

export const inBase64 = (hashes: readonly Buffer[]): string[] => hashes.map((hash) => hash.toString('base64'));
