// Reads what a leaf holds, whatever state it is in.
import { messageOf } from '../core/errors.js';
import { parseCertificate, parseTbsCertificate, type TbsCertificate } from '../pki/certificate.js';
import { readNames, salvageNames } from '../pki/certificate-names.js';
import { tbsOfCertificate } from '../pki/precertificate.js';

// Stand-ins for times that cannot be read. They err towards a certificate being valid, so that it stays in view.
export const UNKNOWN_NOT_BEFORE = 0;
export const UNKNOWN_NOT_AFTER: number = Date.UTC(9999, 11, 31, 23, 59, 59);

/** A certificate or bare TBSCertificate from a log. Nothing here throws; what went wrong gathers in `problem`. */
export class LoggedCertificate {
  readonly parsed: TbsCertificate | undefined;
  readonly dnsNames: string[];
  readonly notAfter: number = UNKNOWN_NOT_AFTER;
  problem: string | undefined;
  private readonly body: Buffer;
  private readonly isBareTbs: boolean;

  constructor(body: Buffer, isBareTbs: boolean) {
    this.body = body;
    this.isBareTbs = isBareTbs;
    try {
      this.parsed = isBareTbs ? parseTbsCertificate(body) : parseCertificate(body);
    } catch (error) {
      this.problem = messageOf(error);
    }
    const names = this.parsed ? readNames(this.parsed) : salvageNames(body, this.problem ?? '');
    this.dnsNames = names.dnsNames;
    this.problem ??= names.problem;
    try {
      if (this.parsed) this.notAfter = Math.min(this.parsed.notAfter, UNKNOWN_NOT_AFTER);
    } catch (error) {
      this.problem ??= `its expiry cannot be read: ${messageOf(error)}`;
    }
  }

  /** The bytes whose hash identifies the issuance. For a certificate with no outline, that is all of it. */
  get tbs(): Buffer {
    return this.isBareTbs || !this.parsed ? this.body : tbsOfCertificate(this.parsed);
  }

  readNotBefore(): number {
    try {
      return this.parsed ? Math.min(Math.max(this.parsed.notBefore, YEAR_ZERO), UNKNOWN_NOT_AFTER) : UNKNOWN_NOT_BEFORE;
    } catch (error) {
      this.problem ??= `its start of validity cannot be read: ${messageOf(error)}`;
      return UNKNOWN_NOT_BEFORE;
    }
  }
}

// A zone offset can carry a time out of the years that RFC 3339 can write.
const YEAR_ZERO = Date.parse('0000-01-01T00:00:00Z');
