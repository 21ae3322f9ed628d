// Where to look for a certificate's CRL, and whether what was found there speaks for it.
import { quote } from '../core/text.js';
import type { TbsCertificate } from '../pki/certificate.js';
import { type CrlFault, crlFault } from '../pki/crl/crl.js';

const MAX_URLS_PER_CERTIFICATE = 4;
const MAX_URL_LENGTH = 2048;

/** What CCADB calls a URL: an issuer's full CRL, one of its partitioned set, or nothing, as only certificates name it. */
export type Role = 'full' | 'shard' | 'own';

export interface DisclosedUrls {
  full: readonly string[];
  partitioned: readonly string[];
}

/** A CRL by where it came from and what its scope names. */
export interface Placement {
  url: string;
  role: Role;
  scopeUrls: readonly string[] | undefined;
}

const isFetchable = (url: string): boolean =>
  url.length <= MAX_URL_LENGTH && /^https?:\/\/[\x20-\x7e]+$/i.test(url) && URL.canParse(url);

/** Throws `malformed_der` if the certificate's distribution points are damaged. */
export function crlUrlsOf(certificate: TbsCertificate): string[] {
  return [...new Set(certificate.crlUrls)].filter(isFetchable).slice(0, MAX_URLS_PER_CERTIFICATE);
}

export class Disclosure {
  readonly full: readonly string[];
  readonly shards: ReadonlySet<string>;

  constructor({ full, partitioned }: DisclosedUrls = { full: [], partitioned: [] }) {
    // A set of one is a full CRL.
    const shards = new Set(partitioned);
    this.shards = shards.size > 1 ? shards : new Set();
    this.full = [...new Set([...full, ...partitioned])]
      .filter((url) => !this.shards.has(url))
      .slice(0, MAX_URLS_PER_CERTIFICATE);
  }

  roleOf(url: string): Role {
    return this.shards.has(url) ? 'shard' : this.full.includes(url) ? 'full' : 'own';
  }

  /** Single CRLs that should each settle a certificate with these URLs, in the order in which to try them. */
  candidatesFor(urls: readonly string[]): string[] {
    return [...new Set([...urls.filter((url) => this.shards.has(url)), ...this.full, ...urls])];
  }

  /** Whether the whole set is worth fetching once those have failed: only if nothing says which shard is the one. */
  mayNeedEveryShard(urls: readonly string[]): boolean {
    return this.shards.size > 0 && !urls.some((url) => this.shards.has(url));
  }
}

/** Whether one CRL speaks for the certificates that name `urls`. */
export function speaksFor({ url, role, scopeUrls }: Placement, urls: readonly string[]): boolean {
  if (!scopeUrls) return role === 'full' || (role === 'own' && urls.includes(url));
  // A full CRL may have a scope. Any other URL in it could mean that a shard is being served here.
  if (urls.length === 0) return role === 'full' && scopeUrls.includes(url);
  return urls.some((named) => scopeUrls.includes(named));
}

/** Whether these scopes account for every shard. A mirror that no scope names cannot be told from a swapped shard. */
export function isWholeSet(shards: Iterable<string>, scopeUrls: readonly string[]): boolean {
  const named = new Set(scopeUrls.map(withoutScheme));
  return [...shards].every((url) => named.has(withoutScheme(url)));
}

export const withoutScheme = (url: string): string => url.replace(/^https?:/i, '');

export const namesUrl = (scopeUrls: readonly string[], url: string): boolean =>
  scopeUrls.some((named) => withoutScheme(named) === withoutScheme(url));

/** `expects` holds what certificates call the CRL that should be at this URL, where that is known. */
export function placementFaults({ url, role, scopeUrls }: Placement, expects: readonly string[]): CrlFault[] {
  if (!scopeUrls) {
    const message = 'it is one of a set of shards, but has no issuing distribution point to say which';
    return role === 'shard' ? [crlFault('shard_without_scope', message)] : [];
  }
  const [named] = scopeUrls;
  if (named === undefined || scopeUrls.includes(url)) return [];
  return expects.length === 0 || expects.some((expected) => scopeUrls.includes(expected))
    ? [crlFault('scope_omits_url', `its scope names ${quote(named)}, and not the URL that it was fetched from`)]
    : [wrongShard(named)];
}

export const wrongShard = (named: string): CrlFault =>
  crlFault('wrong_shard', `another CRL is served in its place: the one for ${quote(named)}`);
