// An issuance is filed under a term for each of its names, and for each domain that one of them lies below.
// A search then reads a few terms in id order, so a page costs the same however large the domain is.
// Terms have their labels reversed, which puts one certificate's terms on the same page of the index.
import { MAX_DOMAIN_LENGTH } from '../pki/domain.js';

export const exactTerm = (name: string): string => name.split('.').reverse().join('.');
export const belowTerm = (domain: string): string => `${exactTerm(domain)}.`;

/** For names that could stand for something below `domain` in some other way than a plain wildcard does. */
export const oddTerm = (domain: string): string => `${exactTerm(domain)}.?`;

const ODD_LABEL = /[*?<]/;

/** Leaves out what nobody can search for: a top-level domain, and anything too long to be a domain. */
export function termsOf(dnsNames: readonly string[]): Set<string> {
  const terms = new Set<string>();
  for (const name of dnsNames) {
    if (ODD_LABEL.test(name.startsWith('*.') ? name.slice(2) : name)) addOddTerm(name, terms);
    let end = name.lastIndexOf('.');
    let term = `${name.slice(end + 1)}.`;
    while (end >= 0) {
      const dot = end === 0 ? -1 : name.lastIndexOf('.', end - 1);
      if (name.length - dot - 1 > MAX_DOMAIN_LENGTH) break;
      term += name.slice(dot + 1, end) + (dot < 0 ? '' : '.');
      terms.add(term);
      end = dot;
    }
  }
  return terms;
}

function addOddTerm(name: string, terms: Set<string>): void {
  const labels = name.split('.');
  const plain = labels.slice(labels.findLastIndex((label) => ODD_LABEL.test(label)) + 1).join('.');
  if (labels.length > 1 && plain.length <= MAX_DOMAIN_LENGTH) terms.add(oddTerm(plain));
}
