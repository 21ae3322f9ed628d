// What an alert about a certificate says: what happened, who really issued it, and what to do.
import { formatTime } from '../core/time.js';
import { formatDuration } from '../core/units.js';
import { EXPANSIONS, issuanceJson, type RevocationStatus } from '../issuances/issuance-json.js';
import { reasonName } from '../pki/revocation-reason.js';
import type { AlertDraft, AlertSubject } from './alert-store.js';
import { type AlertType, HOW_TO_REVOKE } from './alert-types.js';
import type { Verdict } from './reasons.js';
import type { Finding } from './verdict.js';
import type { VerdictRow, WatchedIssuance } from './watched-issuance.js';

const NAMES_SHOWN = 20;
const EXPAND = new Set(EXPANSIONS.filter((name) => name !== 'cert' && !/(pubkey|name)_der$/.test(name)));

const subjectOf =
  (kind: string) =>
  ({ account, issuance }: VerdictRow): AlertSubject => ({ account, subject: `${kind} ${issuance}` });
export const discoverySubject = subjectOf('discovery');
export const revocationSubject = subjectOf('revocation');
export const expirySubject = subjectOf('expiry');

const HEADLINES: Record<Verdict, string> = {
  violation: 'Unauthorized certificate',
  unknown: 'Unrecognized certificate',
  authorized: 'New certificate',
  ours: 'Your certificate',
};

export function discoveryAlert(
  watched: WatchedIssuance,
  { verdict, reason, explanation, name, watch }: Finding,
): AlertDraft {
  const policy =
    reason === 'no_policy'
      ? ` To hear only of surprises, allow your CAs on the watch or publish CAA records (certwright caa ${watch.domain} suggests them).`
      : '';
  const advice =
    verdict === 'authorized' || verdict === 'ours'
      ? 'Nothing.'
      : `Find out whether anyone in your organization, or a hosting provider, asked for it. If not, have it revoked and check who controls your DNS and web servers.${policy}`;
  return certificateAlert(watched, discoverySubject(watched.row), verdict, {
    summary: `${HEADLINES[verdict]} for ${name} from ${watched.issuer.friendlyName}`,
    why: explanation,
    advice,
    data: { name, watch_id: String(watch.id), verdict, reason },
  });
}

export function revocationAlert(
  watched: WatchedIssuance,
  name: string,
  { time, reason }: NonNullable<RevocationStatus['revocation']>,
): AlertDraft {
  return certificateAlert(watched, revocationSubject(watched.row), 'revoked', {
    summary: `Certificate for ${name} was revoked`,
    why: `${watched.issuer.friendlyName} revoked it at ${formatTime(time)}, with the reason "${reasonName(reason)}".`,
    advice: `If a server still uses it, replace it now${reason === 1 ? ', with a new key' : ''}.`,
    data: { name },
  });
}

export function expiryAlert(watched: WatchedIssuance, names: string[], now: number): AlertDraft {
  return certificateAlert(watched, expirySubject(watched.row), 'expiring', {
    summary: `Certificate for ${names[0]} expires in ${formatDuration(watched.issuance.notAfter - now)}`,
    why: `No later certificate has been logged for ${someOf(names)}.`,
    advice: 'Renew it, or acknowledge this alert if the names are no longer in use.',
    data: { name: names[0], names },
  });
}

function certificateAlert(
  watched: WatchedIssuance,
  subject: AlertSubject,
  type: AlertType,
  { summary, why, advice, data }: { summary: string; why: string; advice: string; data: Record<string, unknown> },
): AlertDraft {
  const { issuance, issuer, status, log } = watched;
  const json = issuanceJson(issuance, issuer, status, EXPAND);
  const { entry } = issuance;
  const isUnexpected = type === 'violation' || type === 'unknown';
  const operator = !issuer.operator
    ? ' (this issuer is not in CCADB)'
    : issuer.operator.name === issuer.friendlyName
      ? ''
      : ` (operated by ${issuer.operator.name})`;
  const details: AlertDraft['details'] = [
    ['Why', why],
    ['What to do', advice],
    ...(isUnexpected
      ? [['If it is yours', `certwright authorize --tbs ${json.tbs_sha256}${watched.accountFlag}`] as [string, string]]
      : []),
    ['Names', someOf(issuance.dnsNames)],
    ['Issued by', issuer.friendlyName + operator],
    ['Issuer field', issuer.nameText],
    ['Valid', `${json.not_before} to ${json.not_after}`],
    entry && log
      ? ['Log entry', `${entry.index} in ${log.description} (${log.url})`]
      : ['Source', `${issuance.source}, not proven by a log`],
    ['Certificate SHA-256', json.cert_sha256],
  ];
  if (isUnexpected) {
    details.push([
      HOW_TO_REVOKE,
      issuer.problemReporting ??
        "No contact is known for this issuer. Look in section 1.5.2 of the CA's practice statement, or tell the browsers' root programs.",
    ]);
  }
  const log_entry =
    entry && log
      ? { log_id: log.log_id, url: log.url, index: entry.index, logged_at: formatTime(entry.loggedAt) }
      : null;
  return {
    ...subject,
    type,
    summary,
    details,
    multiline: [HOW_TO_REVOKE],
    data: { ...data, log_entry, issuance: json },
  };
}

function someOf(names: readonly string[]): string {
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : '';
  return names.slice(0, NAMES_SHOWN).join(', ') + more;
}
