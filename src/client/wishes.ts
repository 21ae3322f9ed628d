// Turns what the user asks for into an update of the certificate object.
import { getDomain } from 'tldts';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import { MAX_DOMAIN_LENGTH, normalizeDomain } from '../pki/domain.js';
import type { Cert } from './answers.js';
import type { CertUpdate, SanUpdate } from './api.js';

const METHODS = ['dns', 'http', 'email'];

/** What is not given stays as it is. */
export interface Wishes {
  /** All names besides the first. */
  sans?: string[] | undefined;
  addNames?: string[] | undefined;
  removeNames?: string[] | undefined;
  /** By name, or under '' for every name that has no entry. */
  methods?: Map<string, string> | undefined;
  emails?: Map<string, string> | undefined;
  type?: string | undefined;
  autoRenew?: boolean | undefined;
  muted?: boolean | undefined;
}

export interface Plan {
  /** Every name, the common name first. */
  names: string[];
  /** Only what differs, and no CSR. */
  update: CertUpdate;
}

/** The name that SSLMate's API adds unless told otherwise: the base of a `www` or wildcard name, or else `www`. */
export function defaultSans(name: string): string[] {
  const base = name.replace(/^(www|\*)\./, '');
  const san = base === name ? `www.${name}` : base;
  return getDomain(san) !== null && san.length <= MAX_DOMAIN_LENGTH ? [san] : [];
}

/** Reads the values of a flag of the form `[NAME=]VALUE`. */
export function byName(flag: '--approval' | '--email', texts: readonly string[] = []): Map<string, string> {
  const entries = texts.map((text): [string, string] => {
    const [, name, typed = ''] = /^(?:([^=]*)=)?(.*)$/s.exec(text) ?? [];
    const value = typed.trim().toLowerCase();
    if (flag === '--approval' ? METHODS.includes(value) : /^[^\s@]+@[^\s@]+$/.test(value)) {
      return [name === undefined ? '' : normalizeDomain(name), value];
    }
    const expected = flag === '--approval' ? 'dns, http or email' : 'an address';
    throw new CertwrightError('bad_usage', `${flag}: expected ${expected}, perhaps after NAME=, not ${quote(text)}`);
  });
  return new Map(entries);
}

export function planFor(cn: string, cert: Cert, wishes: Wishes): Plan {
  const names = namesFor(cn, cert, wishes);
  const { methods = new Map<string, string>(), emails = new Map<string, string>() } = wishes;
  for (const name of [...methods.keys(), ...emails.keys()]) if (name !== '') requireAmong(name, names);

  const approvalOf = (name: string): Omit<SanUpdate, 'type' | 'value'> => {
    const before = cert.sans?.find(({ value }) => value === name) ?? (name === cn ? cert : first);
    const asked = (key: string): string | undefined => methods.get(key) ?? (emails.has(key) ? 'email' : undefined);
    const approval_method = asked(name) ?? asked('') ?? before.approval_method;
    const address = emails.get(name) ?? emails.get('') ?? before.approver_email;
    return { approval_method, approver_email: approval_method === 'email' ? address : undefined };
  };
  const first: Omit<SanUpdate, 'type' | 'value'> = approvalOf(cn);
  const sans = names.slice(1).map((value): SanUpdate => ({ type: 'dns', value, ...approvalOf(value) }));

  const update: CertUpdate = {};
  if (describe(first) !== describe(cert)) Object.assign(update, first);
  // Default SANs follow the common name's approval, and can stay default while nothing sets them apart.
  const sansBefore = cert.sans ?? cert.dns_names.slice(1).map((value) => ({ ...first, value }));
  if (!cert.exists || sans.map(describe).sort().join() !== sansBefore.map(describe).sort().join()) update.sans = sans;
  if (wishes.type !== undefined && wishes.type !== cert.type) update.type = wishes.type;
  if (wishes.autoRenew !== undefined && wishes.autoRenew !== cert.auto_renew) update.auto_renew = wishes.autoRenew;
  if (wishes.muted !== undefined && wishes.muted !== cert.muted) update.muted = wishes.muted;
  return { names, update };
}

function describe(approval: Partial<Omit<SanUpdate, 'type'>>): string {
  return JSON.stringify([approval.value, approval.approval_method, approval.approver_email]);
}

function namesFor(cn: string, cert: Cert, { sans, addNames = [], removeNames = [] }: Wishes): string[] {
  const names = [...new Set([cn, ...(sans ?? (cert.exists ? cert.dns_names : defaultSans(cn))), ...addNames])];
  for (const name of removeNames) {
    if (name === cn) throw new CertwrightError('bad_usage', `${cn} names the certificate, so it cannot be removed`);
    requireAmong(name, names);
  }
  return names.filter((name) => !removeNames.includes(name));
}

function requireAmong(name: string, names: string[]): void {
  if (names.includes(name)) return;
  throw new CertwrightError('bad_usage', `${name} is not among the certificate's names: ${names.join(', ')}`);
}

/** The update that undoes `update`. */
export function undoing(update: CertUpdate, before: Cert): CertUpdate {
  const sans = before.sans?.map(({ value, approval_method, approver_email }): SanUpdate => {
    return { type: 'dns', value, approval_method, approver_email };
  });
  const earlier: Record<string, unknown> = { ...before, sans: sans ?? null };
  return Object.fromEntries(Object.keys(update).map((field) => [field, earlier[field]]));
}

export const sameNames = (some: readonly string[], others: readonly string[]): boolean =>
  some.toSorted().join() === others.toSorted().join();
