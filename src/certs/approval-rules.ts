// Which ways of approval can serve a name, and at which CAs.
import { getDomain } from 'tldts';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import { mailAddress } from '../notify/mail-settings.js';
import { isWithin, parentDomain } from '../pki/domain.js';
import type { Ca } from './ca-config.js';
import type { CertContext } from './context.js';
import { baseOf, isWildcard, type RequestedName } from './names.js';
import { APPROVAL_METHODS, type ApprovalMethod } from './tables.js';

/** Baseline Requirements, section 3.2.2.4.4. */
const MAILBOXES = ['admin', 'administrator', 'hostmaster', 'postmaster', 'webmaster'];

/** The five mailboxes at the name and at each domain above it, starting from the registered one. */
export function approverAddresses(name: string): string[] {
  const base = baseOf(name);
  const registered = getDomain(base, { extractHostname: false, allowPrivateDomains: true }) ?? base;
  const domains: string[] = [];
  for (let at: string | undefined = base; at && isWithin(at, registered); at = parentDomain(at)) domains.unshift(at);
  return domains.flatMap((domain) => MAILBOXES.map((mailbox) => `${mailbox}@${domain}`));
}

export function approvalMethod(given: unknown, field: string): ApprovalMethod {
  const method = APPROVAL_METHODS.find((known) => typeof given === 'string' && known === given.trim().toLowerCase());
  if (method) return method;
  const message = `the approval method must be email, http or dns, not ${quote(String(JSON.stringify(given)).replaceAll('"', ''))}`;
  throw new CertwrightError('bad_approval_method', message, { field });
}

export const approverEmail = (given: string, field: string): string => mailAddress(given, field).toLowerCase();

/** `list` is the field that holds the name, if it is not the common name. */
export function requireApprovable({ name, method, email }: RequestedName, list?: 'sans'): void {
  if (method === 'http' && isWildcard(name)) {
    const message = `HTTP approval cannot prove control of the wildcard ${name}; use DNS approval`;
    throw new CertwrightError('bad_approval_method', message, { field: list ?? 'approval_method' });
  }
  if (method !== 'email') return;
  const addresses = approverAddresses(name);
  if (email !== null && addresses.includes(email)) return;
  const domains = [...new Set(addresses.map((address) => address.replace(/.*@/, '')))].join(' or ');
  const rule = `use admin, administrator, hostmaster, postmaster or webmaster at ${domains}`;
  const field = list ?? 'approver_email';
  throw email === null
    ? new CertwrightError('missing_parameter', `e-mail approval of ${name} needs approver_email; ${rule}`, { field })
    : new CertwrightError('bad_approver_email', `${email} cannot approve ${name}; ${rule}`, { field });
}

/** Why e-mail approval cannot be used with this CA, if it cannot. */
export function emailObstacle({ mailer, isSandbox }: CertContext, ca: Ca): string | undefined {
  if (ca.challenges) return `${ca.name} checks each name itself, by DNS or HTTP, and takes no approval by e-mail`;
  return mailer || isSandbox ? undefined : 'this server cannot send mail until its operator sets --smtp';
}

/** Whether an order for these names can be approved at all. */
export function requireOrderable(context: CertContext, ca: Ca, names: readonly RequestedName[]): void {
  const obstacle = emailObstacle(context, ca);
  const mailed = names.filter(({ method }) => method === 'email').map(({ name }) => name);
  if (obstacle && mailed.length > 0) {
    const others = mailed.some(isWildcard) ? ['dns'] : ['dns', 'http'];
    const flags = others.map((method) => `--approval=${method}`).join(' or ');
    // Each name in "sans" keeps its own method, whatever becomes of the common name's.
    const isInSans = names[0]?.method !== 'email';
    const place = isInSans ? ' for each of them in "sans"' : '';
    const advice = `Set approval_method to ${others.join(' or ')}${place} (on the command line, ${flags})`;
    const message = `${mailed.join(', ')} cannot be approved by e-mail: ${obstacle}. ${advice}`;
    throw new CertwrightError('bad_approval_method', message, { field: isInSans ? 'sans' : 'approval_method' });
  }
  // A default SAN takes the common name's method and address, which need not be good for it.
  for (const name of names) requireApprovable(name);
}
