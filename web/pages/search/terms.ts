// A search, as the page's address holds it and as the API takes it.
import { type Query, withQuery } from '../../ui/index.js';

export interface SearchTerms {
  q: string;
  subdomains: boolean;
  wildcards: boolean;
  expired: boolean;
}

/** As the `search` command does, the page includes subdomains and wildcards unless it is told not to. */
export function termsOf(query: URLSearchParams): SearchTerms {
  const isOn = (name: string, fallback: boolean): boolean =>
    query.has(name) ? /^(true|t|1)$/i.test(query.get(name) ?? '') : fallback;
  return {
    q: query.get('q')?.trim() ?? '',
    subdomains: isOn('include_subdomains', true),
    wildcards: isOn('match_wildcards', true),
    expired: isOn('expired', false),
  };
}

/** Of a pasted URL, only the host: the rest may be a secret, and would stay in the history and in the logs of proxies. */
export const searchTextOf = (typed: string): string =>
  typed.trim().replace(/^(?:(?:[a-z][a-z\d+.-]*:)?\/\/)?(?:[^/?#]*@)?([^/?#]+).*/is, '$1');

export const pageUrl = ({ q, subdomains, wildcards, expired }: SearchTerms, before?: string): string =>
  withQuery('/search', {
    q,
    include_subdomains: subdomains && null,
    match_wildcards: wildcards && null,
    expired: expired || null,
    before,
  });

export const apiUrl = (route: string, { q, subdomains, wildcards, expired }: SearchTerms, more?: Query): string =>
  withQuery(route, {
    q,
    include_subdomains: subdomains || null,
    match_wildcards: wildcards || null,
    expired: expired || null,
    ...more,
  });

/** The query is encoded, so it holds no quote that could end the shell's. */
export const curlLine = (url: string): string =>
  `curl -H "Authorization: Bearer $CERTWRIGHT_API_KEY" '${location.origin}${url}'`;
