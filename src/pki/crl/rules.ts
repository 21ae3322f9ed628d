// When a CRL may be believed, and about which certificates.
import { quote } from '../../core/text.js';
import { DAY, formatTime, MINUTE } from '../../core/time.js';
import { formatDuration } from '../../core/units.js';
import type { TbsCertificate } from '../certificate.js';
import { formatName } from '../distinguished-name.js';
import { type Crl, type CrlFault, type CrlScope, crlFault } from './crl.js';

/** The most that the Baseline Requirements (section 7.2) allow for subscribers' certificates, and for those of CAs. */
const USER_LIFETIME = 10 * DAY;
const CA_LIFETIME = 366 * DAY;
const CLOCK_SKEW = 10 * MINUTE;

type Dates = Pick<Crl, 'thisUpdate' | 'nextUpdate'>;

/** The last moment at which a CRL is fresh. */
export const freshUntil = ({ thisUpdate, nextUpdate }: Dates): number => nextUpdate ?? thisUpdate + USER_LIFETIME;

/** All that is wrong with a CRL at a given time. It may be believed only if none of these is fatal. */
export function faultsAt(crl: Dates & Pick<Crl, 'faults'>, now: number): CrlFault[] {
  const faults = [...crl.faults];
  if (now > freshUntil(crl)) {
    faults.push(crlFault('stale', `it is stale: it should have been replaced by ${formatTime(freshUntil(crl))}`));
  } else if (crl.thisUpdate > now + CLOCK_SKEW) {
    faults.push(crlFault('not_yet_valid', `it is dated ${formatTime(crl.thisUpdate)}, which is in the future`));
  }
  return faults;
}

/** Whether a certificate's absence from this CRL means anything (RFC 5280 section 6.3.3 b). */
export function covers(crl: Pick<Crl, 'issuer' | 'scope'>, certificate: TbsCertificate): boolean {
  const { urls } = crl.scope;
  return (
    crl.issuer.equals(certificate.issuer) &&
    admitsKind(crl.scope.only, certificate) &&
    (urls === undefined || certificate.crlUrls.some((url) => urls.includes(url)))
  );
}

export const admitsKind = (only: CrlScope['only'] | null, certificate: Pick<TbsCertificate, 'isCa'>): boolean =>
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
