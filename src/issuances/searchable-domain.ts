import { getDomain } from 'tldts';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import { normalizeDomain } from '../pki/domain.js';

/**
 * A domain to search for: a registered domain or a name below one. Only ICANN's part of the Public Suffix List
 * counts, since a name such as github.io is registered and its owner may well search for it.
 */
export function searchableDomain(input: string, field?: string): string {
  const domain = normalizeDomain(input, field);
  if (getDomain(domain.replace(/^\*\./, ''), { extractHostname: false }) === null) {
    throw new CertwrightError(
      'public_suffix',
      `${quote(input)} is a public suffix; give a registered domain, such as example.com, or a name below one`,
      { field },
    );
  }
  return domain;
}
