// When a CRL may be believed, and about which certificates.
import { CertwrightError } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import { DAY, formatTime, HOUR, MINUTE } from '../../core/time.js';
import { formatDuration } from '../../core/units.js';
import type { TbsCertificate } from '../certificate.js';
import { formatName } from '../distinguished-name.js';
import { type Crl, type CrlFault, type CrlScope, crlFault } from './crl.js';

/** The most that the Baseline Requirements (section 7.2) allow for subscribers' certificates, and for those of CAs. */
const USER_LIFETIME = 10 * DAY;
const CA_LIFETIME = 366 * DAY;
const CLOCK_SKEW = 10 * MINUTE;
/** For a CA that uses the whole lifetime and backdates its thisUpdate. */
const AGE_MARGIN = HOUR;

type Dates = Pick<Crl, 'thisUpdate' | 'nextUpdate'>;

/** The last moment at which a CRL is fresh. */
export const freshUntil = ({ thisUpdate, nextUpdate }: Dates): number => nextUpdate ?? thisUpdate + USER_LIFETIME;

type Kind = Pick<TbsCertificate, 'isCa'>;

const lifetimeFor = ({ isCa }: Kind): number => (isCa ? CA_LIFETIME : USER_LIFETIME);

/** Whether a CRL is too old to show that a certificate is not revoked, whatever its nextUpdate. */
export const isTooOld = (thisUpdate: number, kind: Kind, now: number): boolean =>
  now > thisUpdate + lifetimeFor(kind) + AGE_MARGIN;

/**
 * All that is wrong with a CRL at a given time. It may be believed only if none of these is fatal. Without a
 * certificate, its age is held to the limit for subscribers only if its scope says that it is for them.
 */
export function faultsAt(
  crl: Dates & Pick<Crl, 'faults'> & { scope: Pick<CrlScope, 'only'> },
  now: number,
  certificate?: Kind,
): CrlFault[] {
  // Every comparison with what is not a number is false, which would let any date pass.
  if (!Number.isFinite(now)) throw new CertwrightError('bad_setting', 'the time must be a number of milliseconds');
  const { only } = crl.scope;
  const kind = { isCa: only ? only === 'ca' : (certificate?.isCa ?? true) };
  const faults = [...crl.faults];
  if (now > freshUntil(crl)) {
    faults.push(crlFault('stale', `it is stale: it should have been replaced by ${formatTime(freshUntil(crl))}`));
  } else if (crl.thisUpdate > now + CLOCK_SKEW) {
    faults.push(crlFault('not_yet_valid', `it is dated ${formatTime(crl.thisUpdate)}, which is in the future`));
  } else if (isTooOld(crl.thisUpdate, kind, now)) {
    const age = `it was issued ${formatTime(crl.thisUpdate)}, over ${formatDuration(lifetimeFor(kind))} ago`;
    faults.push(crlFault('too_old', `${age}, so it cannot show that a certificate is not revoked`));
  }
  return faults;
}

/**
 * Whether a certificate's absence from this CRL shows that it is not revoked: the CRL is sound and recent, and the
 * certificate is within its scope (RFC 5280 section 6.3.3 b).
 */
export function covers(crl: Crl, certificate: TbsCertificate, now: number): boolean {
  const { urls } = crl.scope;
  return (
    !faultsAt(crl, now, certificate).some(({ fatal, code }) => fatal || code === 'too_old') &&
    crl.issuer.equals(certificate.issuer) &&
    admitsKind(crl.scope.only, certificate) &&
    (urls === undefined || certificate.crlUrls.some((url) => urls.includes(url)))
  );
}

export const admitsKind = (only: CrlScope['only'] | null, certificate: Kind): boolean =>
  !only || certificate.isCa === (only === 'ca');

export function issuerFaults(named: Buffer, expected: Buffer): CrlFault[] {
  if (named.equals(expected)) return [];
  const [actual, wanted] = [formatName(named), formatName(expected)];
  const message =
    actual === wanted
      ? "its issuer reads the same as the CA's name but is encoded differently"
      : `its issuer is ${quote(actual)}, not ${quote(wanted)}`;
  return [crlFault('wrong_issuer', message)];
}

export function lifetimeFaults({ thisUpdate, nextUpdate, scope }: Dates & Pick<Crl, 'scope'>): CrlFault[] {
  if (nextUpdate === undefined) {
    return [crlFault('no_next_update', `it has no nextUpdate, so it is believed for ${formatDuration(USER_LIFETIME)}`)];
  }
  const allowed = scope.only === 'user' ? USER_LIFETIME : CA_LIFETIME;
  if (nextUpdate - thisUpdate <= allowed) return [];
  const lifetime = formatDuration(nextUpdate - thisUpdate);
  return [crlFault('long_validity', `it is valid for ${lifetime}; at most ${formatDuration(allowed)} are allowed`)];
}
