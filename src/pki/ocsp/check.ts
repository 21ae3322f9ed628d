// When a response may be believed (RFC 6960 section 3.2).
import { CertwrightError, hasCode } from '../../core/errors.js';
import { type Clock, DAY, formatTime } from '../../core/time.js';
import type { TbsCertificate } from '../certificate.js';
import { keyHash, nameHash, type OcspIssuer } from './issuer.js';
import { type CertId, type OcspResponse, parseResponse, type SingleResponse } from './response.js';
import { CLOCK_SKEW, verifySigner } from './signer.js';

/** Times are milliseconds since the epoch. */
export type OcspStatus = { producedAt: number; thisUpdate: number; nextUpdate: number | undefined } & (
  | { revoked: false }
  | {
      revoked: true;
      revokedAt: number;
      /** The code of RFC 5280 section 5.3.1, if the responder gave one. */
      reason: number | undefined;
    }
);

export interface CheckOptions {
  /** Gives the time at which the response must be current. The default is `Date.now`. */
  clock?: Clock;
}

/** The most that the Baseline Requirements (section 4.9.9) give an answer about a subscriber, and about a CA. */
const USER_LIFETIME = 10 * DAY;
const CA_LIFETIME = 366 * DAY;

/** Verifies a response in DER and gives the certificate's status. The status "unknown" is thrown as `ocsp_unknown`. */
export function checkResponse(
  certificate: TbsCertificate,
  issuer: OcspIssuer,
  responseBytes: Uint8Array,
  { clock = Date.now }: CheckOptions = {},
): OcspStatus {
  const now = clock();
  // Every comparison with NaN is false, which would let any date pass.
  if (!Number.isFinite(now)) throw new CertwrightError('bad_setting', 'the clock must give a number of milliseconds');
  const response = parseResponse(responseBytes);
  verifySigner(response, issuer, now);
  const answers = answersFor(response, certificate, issuer);

  const [critical] = [response, ...answers].flatMap(({ criticalExtensions }) => criticalExtensions);
  if (critical) {
    const message = `the OCSP response has the critical extension ${critical}, which is not understood`;
    throw new CertwrightError('ocsp_critical_extension', message);
  }

  const { producedAt } = response;
  const faults = answers.map((answer) => freshnessFault(answer, producedAt, lifetimeFor(certificate), now));
  const [answer] = answers.filter((_, i) => !faults[i]).sort((one, other) => gravity(other) - gravity(one));
  if (!answer) throw new CertwrightError('ocsp_not_current', `the OCSP response ${faults[0]}`);

  const { status, thisUpdate, nextUpdate } = answer;
  if (status === 'unknown') {
    throw new CertwrightError('ocsp_unknown', 'the OCSP responder gives the status of the certificate as unknown');
  }
  const times = { producedAt, thisUpdate, nextUpdate };
  return status === 'good' ? { revoked: false, ...times } : { revoked: true, ...status, ...times };
}

function answersFor({ answers }: OcspResponse, { serial }: TbsCertificate, issuer: OcspIssuer): SingleResponse[] {
  const withSerial = answers.filter(({ certId }) => certId.serial.equals(serial));
  const matching = withSerial.filter(({ certId }) => namesIssuer(certId, issuer));
  if (matching.length > 0) return matching;
  const fault =
    withSerial.length === 0
      ? `says nothing about the serial number ${serial.toString('hex')}`
      : withSerial.some(({ certId }) => certId.digest)
        ? 'is about a certificate with the same serial number from another issuer'
        : 'names the issuer with a hash algorithm that is not supported';
  throw new CertwrightError('ocsp_wrong_certificate', `the OCSP response ${fault}`);
}

function namesIssuer(certId: CertId, issuer: OcspIssuer): boolean {
  const { digest } = certId;
  if (!digest) return false;
  return certId.nameHash.equals(nameHash(digest, issuer)) && certId.keyHash.equals(keyHash(digest, issuer));
}

function lifetimeFor(certificate: TbsCertificate): number {
  try {
    return certificate.isCa ? CA_LIFETIME : USER_LIFETIME;
  } catch (error) {
    if (hasCode(error, 'malformed_der')) return USER_LIFETIME;
    throw error;
  }
}

function freshnessFault(
  { status, thisUpdate, nextUpdate }: SingleResponse,
  producedAt: number,
  lifetime: number,
  now: number,
): string | undefined {
  const dated = Math.max(thisUpdate, producedAt);
  if (dated > now + CLOCK_SKEW) return `is dated ${formatTime(dated)}, which is in the future`;
  const claimed = nextUpdate ?? thisUpdate + USER_LIFETIME;
  // A revocation stays true, but a distant nextUpdate must not keep "good" alive.
  const due = status === 'good' ? Math.min(claimed, thisUpdate + lifetime) : claimed;
  if (due < thisUpdate) return 'has a nextUpdate before its thisUpdate';
  return now > due + CLOCK_SKEW ? `is stale: it should have been replaced by ${formatTime(due)}` : undefined;
}

/** Where answers disagree, good must not win by coming first. */
const gravity = ({ status }: SingleResponse): number => (status === 'good' ? 0 : status === 'unknown' ? 1 : 2);
