// ACME Renewal Information (RFC 9773).
import { CertwrightError } from '../core/errors.js';
import { DAY, HOUR, MINUTE } from '../core/time.js';
import type { Certificate } from '../pki/certificate.js';
import { Fields } from './fields.js';

export interface RenewalInfo {
  /** Renew at a random moment from `start` to `end`, or at once if that has passed. */
  start: number;
  end: number;
  explanationUrl: string | undefined;
  /** When to ask again: the CA's wish, kept between a minute and a day (section 4.3.2). */
  retryAfterMs: number;
}

/** Section 4.1. A certificate with no authority key identifier has none. */
export function renewalIdOf({
  authorityKeyId,
  serial,
}: Pick<Certificate, 'authorityKeyId' | 'serial'>): string | undefined {
  return authorityKeyId && `${authorityKeyId.toString('base64url')}.${serial.toString('base64url')}`;
}

export function readRenewalInfo(json: unknown, retryAfterMs = 6 * HOUR): RenewalInfo {
  const fields = new Fields(json, 'renewal information');
  const window = fields.optionalObject('suggestedWindow');
  const [start, end] = [window.optionalTime('start'), window.optionalTime('end')];
  // Section 4.2: such a window counts as no answer.
  if (start === undefined || end === undefined || end <= start) {
    throw new CertwrightError('bad_response', 'its renewal window is missing, or does not end after it starts');
  }
  const explanationUrl = fields.optionalUrl('explanationURL');
  return {
    start,
    end,
    explanationUrl: explanationUrl && new URL(explanationUrl).href,
    retryAfterMs: Math.min(Math.max(retryAfterMs, MINUTE), DAY),
  };
}
