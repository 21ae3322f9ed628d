import { DomainMatcher } from '../pki/domain-matcher.js';

/** The scope that stands for every domain. */
export const EVERYTHING = '';

/** Which issuances are kept: those for some domains with their subdomains, or all. */
export class Selection {
  readonly scopes: readonly string[];
  readonly keepsAll: boolean;
  private readonly matcher = new DomainMatcher<string>();

  constructor(scopes: readonly string[]) {
    this.scopes = [...new Set(scopes)];
    this.keepsAll = scopes.includes(EVERYTHING);
    for (const scope of this.scopes) this.matcher.add(scope, true, scope);
  }

  get isEmpty(): boolean {
    return this.scopes.length === 0;
  }

  keeps(dnsNames: readonly string[]): boolean {
    return this.keepsAll || dnsNames.some((name) => this.matcher.matches(name));
  }
}
