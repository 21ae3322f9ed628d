import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';

export const MAX_DOMAIN_LENGTH = 253;

/**
 * Brings a domain that a person typed into the form that certificates use: lower case, Punycode, no final dot.
 * The first label may be `*`.
 */
export function normalizeDomain(input: string, field?: string): string {
  const refuse = (reason: string): never => {
    throw new CertwrightError('bad_domain', `${quote(input)} is not a domain name: ${reason}`, { field });
  };
  const typed = input.trim().replace(/[.。．｡]$/, '');
  if (typed === '') refuse('it is empty');
  if (typed.length > 4 * MAX_DOMAIN_LENGTH) refuse(`it is longer than ${MAX_DOMAIN_LENGTH} characters`);
  if (isIP(typed)) refuse('it is an IP address');
  if (typed.includes('://')) refuse('it is a URL; give only the host name');
  const stray = /[^\w.*\u0080-\uffff-]/.exec(typed)?.[0];
  if (stray) refuse(`it contains ${stray === ' ' ? 'a space' : quote(stray)}`);

  const domain = /^[ -~]*$/.test(typed) ? typed.toLowerCase() : domainToASCII(typed);
  if (!/^[\w.*-]+$/.test(domain)) refuse('it has characters that no internationalized name may have');
  if (isIP(domain)) refuse('it is an IP address');
  if (domain.length > MAX_DOMAIN_LENGTH) refuse(`it is longer than ${MAX_DOMAIN_LENGTH} characters`);
  for (const [position, label] of domain.split('.').entries()) {
    if (label === '') refuse('it has an empty label');
    if (label.length > 63) refuse('a label is longer than 63 characters');
    if (label.includes('*') && (position > 0 || label !== '*')) refuse('only the whole first label can be *');
  }
  return domain;
}

/** The name without its first label, or undefined for a single label. */
export function parentDomain(domain: string): string | undefined {
  const dot = domain.indexOf('.');
  return dot < 0 ? undefined : domain.slice(dot + 1);
}

export function isWithin(name: string, domain: string): boolean {
  return name === domain || name.endsWith(`.${domain}`);
}
