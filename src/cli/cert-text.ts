// What the `cert` commands print for people.
import type { Cert, Instance, Revocation, TestResult } from '../client/answers.js';
import type { CertFormat } from '../client/choices.js';
import type { Download } from '../client/download.js';
import type { LocalState } from '../client/local-state.js';
import { instructionsFor, progressOf } from '../client/waiting.js';
import { formatTime, SECOND } from '../core/time.js';
import { plural } from '../core/units.js';
import { table } from './terminal.js';

export type ListedCert = Cert & { local: LocalState };

const FILE_LABELS: Record<CertFormat | 'key', string> = {
  key: 'Private key',
  crt: 'Certificate',
  chain: 'Chain',
  chained: 'Certificate and chain',
  root: 'Root',
  'chain+root': 'Chain and root',
  combined: 'Key, certificate and chain',
  p12: 'PKCS#12',
};

const LOCAL_STATES: Record<LocalState, string> = {
  none: '-',
  current: 'up to date',
  outdated: 'out of date',
  key_only: 'key only',
  other_key: 'another key',
  unreadable: 'unreadable',
};

const timeOf = (seconds: number | null | undefined): string => (seconds ? formatTime(seconds * SECOND) : '-');

export function downloadLines({ name, instance, files }: Download): string[] {
  const rows = Object.entries(files).map(([format, path]) => [`  ${FILE_LABELS[format as CertFormat]}`, path]);
  return [`${name}: installed a certificate that is valid until ${timeOf(instance?.expiration)}.`, ...table(rows)];
}

function statusOf({ current, pending, latest }: Cert): string {
  const order = pending ? 'pending' : latest?.failure ? 'failed' : undefined;
  if (!current) return order ?? latest?.state ?? 'not ordered';
  return `${current.expiring ? 'expiring' : 'active'}${order ? `, order ${order}` : ''}`;
}

function renewalOf({ auto_renew, approval_method, sans, current, dns_names }: Cert): string {
  if (!auto_renew) return 'by hand';
  const methodOf = (name: string): unknown =>
    sans?.find(({ value }) => value === name)?.approval_method ?? approval_method;
  if ((current?.dns_names ?? dns_names).some((name) => methodOf(name) === 'email')) return 'by hand (e-mail approval)';
  return current?.renew_at ? timeOf(current.renew_at) : 'automatic';
}

export function listLines(certs: readonly ListedCert[]): string[] {
  const rows = certs.map((cert) => {
    const more = cert.dns_names.length > 1 ? ` +${cert.dns_names.length - 1}` : '';
    return [
      cert.cn + more,
      statusOf(cert),
      timeOf(cert.current?.expiration),
      renewalOf(cert),
      LOCAL_STATES[cert.local],
    ];
  });
  return table([['NAME', 'STATUS', 'EXPIRES', 'RENEWAL', 'FILES HERE'], ...rows]);
}

export function showLines(cert: ListedCert): string[] {
  const { current, pending, latest, approvals } = cert;
  const approvalLines = (approvals ?? []).map((san) => {
    const status = (san.dns_approval ?? san.http_approval)?.status;
    const state = status ? (status.ready ? ', ready' : `, not ready: ${status.problem}`) : '';
    return `${san.value} by ${san.approver_email ?? san.approval_method}${state}`;
  });
  const rows: Row[] = [
    ['Names', cert.dns_names.join(', ')],
    ['Status', statusOf(cert)],
    ...(current ? currentRows(current, cert.dns_names) : []),
    ['Renewal', renewalOf(cert)],
    ['Reminders', cert.muted ? 'muted' : undefined],
    ['Approval', approvalLines.join('\n')],
    ['Type', cert.type],
    ['Tags', cert.tags.join(', ')],
    ['Key SHA-256', cert.pubkey_hash],
    ['Files here', LOCAL_STATES[cert.local]],
    ['Notice', cert.notice],
    ['Order', progressOf(pending?.order).join('\n')],
    ['Failure', latest?.failure?.message],
    ['Next step', latest?.failure?.next_step],
  ];
  const instructions = instructionsFor(approvals ?? []).flatMap((lines) => ['', ...lines]);
  const cells = rows.flatMap(([label, text]) =>
    text ? text.split('\n').map((line, at) => [at ? '' : label, line]) : [],
  );
  return [...table(cells), ...instructions];
}

type Row = [label: string, value: string | null | undefined];

function currentRows(current: Instance, wanted: string[]): Row[] {
  const isAsWanted = current.dns_names.toSorted().join() === wanted.toSorted().join();
  return [
    ['Issued for', isAsWanted ? undefined : current.dns_names.join(', ')],
    ['CA', current.ca],
    ['Expires', timeOf(current.expiration)],
    ['SHA-256', current.sha256_fingerprint],
  ];
}

/** Undefined if all is well. */
export function faultOf({ status, correct, chained, dummy, error }: TestResult): string | undefined {
  if (status !== 'conclusive') return error ?? status;
  if (dummy) return 'serves the temporary certificate';
  if (!correct) return 'serves another certificate';
  return chained ? undefined : 'serves the certificate without its chain; use the .chained.crt file';
}

export const testLines = (results: readonly TestResult[]): string[] =>
  table(results.map((result) => [result.hostname, result.ip_address || '-', faultOf(result) ?? 'good']));

export function revocationLine({ status, num_revoked, num_active, problem }: Revocation): string {
  const count = plural(num_revoked, 'certificate');
  const waiting = `The CA is being asked to revoke ${count}${problem ? ` (${problem})` : ''}`;
  const done = num_revoked === 0 ? 'There was nothing to revoke' : `Revoked ${count}`;
  const left = num_active === 0 ? 'None is active' : `${num_active} ${num_active === 1 ? 'is' : 'are'} still active`;
  return `${status === 'pending' ? waiting : done}. ${left}.`;
}
