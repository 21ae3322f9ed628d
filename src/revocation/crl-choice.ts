// Chooses the fewest URLs that settle an issuer's certificates, given how each has fared so far.
import { type Disclosure, type Role, speaksFor } from './crl-coverage.js';

/** Whoever holds a CA's key chooses the URLs in its certificates, so these bound what one issuer can make us fetch. */
export const MAX_UNDISCLOSED_URLS = 1024;
const MAX_URLS = 50_000;
const MAX_EXPECTED_URLS = 16;

export interface KnownSource {
  isFailing: boolean;
  /** The last CRL that was accepted from it. */
  held:
    | { scopeUrls: string[] | undefined; only: 'user' | 'ca' | null; thisUpdate: number; isFresh: boolean }
    | undefined;
}

export interface Choice {
  /** By URL. */
  sources: Map<string, { role: Role; expects: string[] }>;
  /** Whether a bound left some URL out. */
  isCapped: boolean;
  /** For each demand, the thisUpdate as of which the chosen sources settle it. -Infinity until they have loaded. */
  settled: { urls: readonly string[]; asOf: number }[];
}

/** `demands` holds the URLs that each group of certificates names. */
export function chooseSources(
  demands: readonly (readonly string[])[],
  disclosure: Disclosure,
  known: ReadonlyMap<string, KnownSource>,
): Choice {
  const choice: Choice = { sources: new Map(), isCapped: false, settled: [] };
  let undisclosed = 0;
  const want = (url: string, expects: readonly string[]): void => {
    let source = choice.sources.get(url);
    if (!source) {
      const role = disclosure.roleOf(url);
      if (!URL.canParse(url)) return;
      const isUndisclosed = role === 'own' || role === 'stray';
      if (choice.sources.size >= MAX_URLS || (isUndisclosed && ++undisclosed > MAX_UNDISCLOSED_URLS)) {
        choice.isCapped = true;
        return;
      }
      source = { role, expects: [] };
      choice.sources.set(url, source);
    }
    source.expects = [...new Set([...source.expects, ...expects])].slice(0, MAX_EXPECTED_URLS);
  };
  const serves = (url: string, urls: readonly string[]): boolean => {
    const held = known.get(url)?.held;
    return !held || (held.only !== 'ca' && speaksFor({ url, role: disclosure.roleOf(url), ...held }, urls));
  };
  const freshness = (url: string | undefined): number => {
    const held = url === undefined ? undefined : known.get(url)?.held;
    return held?.isFresh ? held.thisUpdate : -Infinity;
  };

  // A shard that CCADB lists under another URL than certificates do, once its scope has shown which it is.
  const aliases = new Map<string, string>();
  for (const [url, { held }] of known) {
    if (!disclosure.shards.has(url)) continue;
    for (const named of held?.scopeUrls ?? []) if (!aliases.has(named)) aliases.set(named, url);
  }

  // What is already being fetched comes first, so that new URLs cannot push it out.
  const isKnown = (urls: readonly string[]): number => Number(urls.some((url) => known.has(url)));
  const oldestShard = [...disclosure.shards].reduce((oldest, url) => Math.min(oldest, freshness(url)), Infinity);
  let needsEveryShard = false;
  for (const urls of demands.toSorted((a, b) => isKnown(b) - isKnown(a))) {
    const candidates = [...disclosure.candidatesFor(urls), ...urls.flatMap((url) => aliases.get(url) ?? [])];
    const best = candidates.findIndex((url) => !known.get(url)?.isFailing && serves(url, urls));
    for (const [rank, url] of candidates.entries()) {
      // Better ones that have failed are tried again. A worse one stays for as long as it knows more than the best.
      const isWanted = best < 0 || rank <= best || (serves(url, urls) && freshness(url) > freshness(candidates[best]));
      if (isWanted) want(url, urls.length > 0 ? urls : [url]);
    }
    const needsSet = best < 0 && disclosure.mayNeedEveryShard(urls);
    needsEveryShard ||= needsSet;
    choice.settled.push({ urls, asOf: needsSet && urls.length === 0 ? oldestShard : freshness(candidates[best]) });
  }
  if (needsEveryShard) for (const url of disclosure.shards) want(url, []);
  for (const source of choice.sources.values()) source.expects.sort();
  return choice;
}
