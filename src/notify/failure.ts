import { CertwrightError, type ErrorCode, messageOf } from '../core/errors.js';
import { printable } from '../core/text.js';

/**
 * - `receiver`: nothing would get through now, so the whole channel waits.
 * - `message`: the receiver refused this one message, and may well take the next.
 * - `setup`: the operator must mend something here, and nothing is given up meanwhile.
 */
export type Fault = 'receiver' | 'message' | 'setup';

export interface FailureDetails {
  fault?: Fault;
  /** The wait that the receiver asked for. */
  retryAfter?: number;
  cause?: unknown;
}

const MAX_LENGTH = 500;

/** Its message is for the account. Its cause may name the operator's hosts and files, and is for the operator. */
export class SendFailure extends CertwrightError {
  readonly fault: Fault;
  readonly retryAfter: number;

  constructor(code: ErrorCode, message: string, { fault = 'receiver', retryAfter = 0, cause }: FailureDetails = {}) {
    super(code, printable(message.slice(0, MAX_LENGTH)), { cause });
    this.fault = fault;
    this.retryAfter = retryAfter;
  }

  get forOperator(): string {
    return this.cause === undefined ? this.message : `${this.message} (${messageOf(this.cause)})`;
  }
}
