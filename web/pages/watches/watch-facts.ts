import type { WatchJson } from '../../../src/watch/watch.js';

export const scopeInWords = (watch: WatchJson): string =>
  watch.include_subdomains ? 'With subdomains' : 'This name only';

export function allowedInWords({ allowed_cas }: WatchJson): string {
  if (allowed_cas === null) return 'By CAA records, or a wider watch';
  return allowed_cas.join(', ') || 'None: only what is marked as ours';
}

/** The search that finds what the watch covers. */
export function searchOf({ domain, include_subdomains }: WatchJson): Record<string, string | boolean> {
  return { q: domain, include_subdomains, match_wildcards: true };
}
