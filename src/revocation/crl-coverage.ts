// Where to look for a certificate's CRL, and whether what was found there speaks for it.
import { quote } from '../core/text.js';
import type { TbsCertificate } from '../pki/certificate.js';
import { type CrlFault, crlFault } from '../pki/crl/crl.js';
import { ExtensionId } from '../pki/extensions.js';

const MAX_URLS_PER_CERTIFICATE = 4;
const MAX_URL_LENGTH = 2048;

/** Stands for distribution points that have no URL. Scopes are read as Latin-1, so none can name it. */
const NAMELESS_POINT = '\u2205';

/**
 * What CCADB calls a URL: an issuer's `full` CRL, a `shard` of its partitioned set, or the `sole` member of that set.
 * One that only certificates name is `stray` if the issuer is known to have shards, and otherwise `own`.
 */
export type Role = 'full' | 'shard' | 'sole' | 'stray' | 'own';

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

export const isFetchable = (url: string): boolean =>
  url.length <= MAX_URL_LENGTH && /^https?:\/\/[\x20-\x7e]+$/i.test(url) && URL.canParse(url);

/**
 * Empty only if the certificate has no distribution points: one that cannot be fetched still says which CRL is meant.
 * Throws `malformed_der` if they are damaged.
 */
export function crlUrlsOf(certificate: TbsCertificate): string[] {
  const named = [...new Set(certificate.crlUrls)].filter((url) => url.length <= MAX_URL_LENGTH);
  const urls = (named.some(isFetchable) ? named.filter(isFetchable) : named).slice(0, MAX_URLS_PER_CERTIFICATE);
  return urls.length === 0 && certificate.extension(ExtensionId.crlDistributionPoints) ? [NAMELESS_POINT] : urls;
}

export class Disclosure {
  readonly full: readonly string[];
  readonly shards: ReadonlySet<string>;
  private readonly sole: readonly string[];

  constructor({ full, partitioned }: DisclosedUrls = { full: [], partitioned: [] }) {
    const shards = new Set(partitioned);
    this.shards = shards.size > 1 ? shards : new Set();
    this.sole = shards.size === 1 ? [...shards] : [];
    this.full = [...new Set(full)].filter((url) => !this.shards.has(url)).slice(0, MAX_URLS_PER_CERTIFICATE);
  }

  roleOf(url: string): Role {
    if (this.shards.has(url)) return 'shard';
    if (this.full.includes(url)) return 'full';
    if (this.sole.includes(url)) return 'sole';
    return this.shards.size > 0 ? 'stray' : 'own';
  }

  /** Single CRLs that should each settle a certificate with these URLs, in the order in which to try them. */
  candidatesFor(urls: readonly string[]): string[] {
    const disclosed = urls.filter((url) => this.shards.has(url) || this.sole.includes(url));
    return [...new Set([...disclosed, ...this.full, ...urls.filter(isFetchable), ...this.sole])];
  }

  /** Whether the whole set is worth fetching once those have failed: only if nothing says which shard is the one. */
  mayNeedEveryShard(urls: readonly string[]): boolean {
    return this.shards.size > 0 && !urls.some((url) => this.shards.has(url));
  }
}

/** Whether one CRL speaks for the certificates that name `urls`. */
export function speaksFor({ url, role, scopeUrls }: Placement, urls: readonly string[]): boolean {
  // CCADB may be behind the CA, so a set of one is whole only for certificates that point nowhere else.
  const isWhole = role === 'full' || (role === 'sole' && urls.length === 0);
  if (!scopeUrls) return isWhole || ((role === 'own' || role === 'sole') && urls.includes(url));
  // A full CRL may have a scope. Any other URL in it could mean that a shard is being served here.
  if (urls.length === 0) return isWhole && scopeUrls.includes(url);
  return urls.some((named) => scopeUrls.includes(named));
}

/** Whether it is among the CRLs in which those certificates would be listed. */
export const bearsOn = (placement: Placement, urls: readonly string[]): boolean =>
  speaksFor(placement, urls) || (placement.role === 'shard' && urls.length === 0);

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
    const message = 'its issuer publishes shards, but it has no issuing distribution point to say which it is';
    return role === 'shard' || role === 'stray' ? [crlFault('shard_without_scope', message)] : [];
  }
  const [named] = scopeUrls;
  if (named === undefined || scopeUrls.includes(url)) return [];
  return expects.length === 0 || expects.some((expected) => scopeUrls.includes(expected))
    ? [crlFault('scope_omits_url', `its scope names ${quote(named)}, and not the URL that it was fetched from`)]
    : [wrongShard(named)];
}

export const wrongShard = (named: string): CrlFault =>
  crlFault('wrong_shard', `another CRL is served in its place: the one for ${quote(named)}`);
