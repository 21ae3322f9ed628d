import { parentDomain } from '../pki/domain.js';
import { DomainMatcher } from '../pki/domain-matcher.js';
import { NameScreen } from '../pki/name-screen.js';

/** The scope that stands for every domain. */
export const EVERYTHING = '';

/** The scopes that would hold a domain: everything, the domain itself, and each domain above it. */
export function enclosingScopes(domain: string): string[] {
  const scopes = [EVERYTHING];
  for (let name: string | undefined = domain; name; name = parentDomain(name)) scopes.push(name);
  return scopes;
}

/** Which issuances are kept: those for some domains with their subdomains, or all. */
export class Selection {
  readonly scopes: readonly string[];
  readonly keepsAll: boolean;
  private readonly members: ReadonlySet<string>;
  private readonly domains = new DomainMatcher<string>();
  private screen: NameScreen | undefined;

  constructor(scopes: readonly string[]) {
    this.members = new Set(scopes);
    this.scopes = [...this.members];
    this.keepsAll = this.members.has(EVERYTHING);
    for (const scope of this.scopes) if (scope !== EVERYTHING) this.domains.add(scope, true, scope);
  }

  get isEmpty(): boolean {
    return this.scopes.length === 0;
  }

  /** Whether any domain is named, apart from everything. */
  get hasDomains(): boolean {
    return this.scopes.length > Number(this.keepsAll);
  }

  keeps(dnsNames: readonly string[]): boolean {
    return this.keepsAll || this.watches(dnsNames);
  }

  /** A quick look at a certificate or bare TBSCertificate. True only if it is well formed and would not be kept. */
  plainlyOmits(body: Buffer, isBareTbs: boolean): boolean {
    if (this.keepsAll) return false;
    this.screen ??= new NameScreen(this.scopes);
    return this.screen.clears(body, isBareTbs);
  }

  watches(dnsNames: readonly string[]): boolean {
    return dnsNames.some((name) => this.domains.matches(name));
  }

  /** The named domains that a name in a certificate could be valid for, or lie below. */
  domainsOf(name: string): string[] {
    return this.domains.findAll(name);
  }

  /** Whether all of a scope is kept. */
  includes(scope: string): boolean {
    return this.members.has(scope) || enclosingScopes(scope).some((wider) => this.members.has(wider));
  }

  /** The named domains that do not lie below another. */
  get outermostDomains(): string[] {
    return this.scopes.filter(
      (scope) =>
        scope !== EVERYTHING &&
        !enclosingScopes(scope)
          .slice(2)
          .some((wider) => this.members.has(wider)),
    );
  }
}
