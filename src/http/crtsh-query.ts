// Reads crt.sh's query string as its clients write it.
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import { type HashKind, parseSha256 } from '../issuances/hashes.js';
import { searchableDomain } from '../issuances/searchable-domain.js';

export interface NameSearch {
  domain: string;
  includeSubdomains: boolean;
  onlyCommonName: boolean;
}

export interface HashSearch {
  hash: Buffer;
  /** Undefined if it may be any. */
  kind: HashKind | undefined;
}

export interface CrtshQuery {
  search: NameSearch | HashSearch;
  includeExpired: boolean;
}

const NAME_KEYS = ['q', 'identity', 'dnsname', 'domain', 'cn', 'commonname'];
const HASH_KEYS: Record<string, HashKind> = { sha256: 'cert', spkisha256: 'pubkey' };
const SEARCH_KEYS = [...NAME_KEYS, ...Object.keys(HASH_KEYS)];
/** To ignore one of these would be to answer another question than was asked. */
const REFUSED_KEYS = [
  ...['id', 'd', 'c', 'asn1', 'ctid', 'sha1', 'serial', 'ski', 'spkisha1', 'subjectsha1', 'caid', 'caname'],
  ...['o', 'ou', 'e', 'esan', 'rfc822name', 'ip', 'ipaddress', 'icaid', 'excludecas', 'minnotbefore'],
];
const OFFERED = 'search by domain (q=example.com, q=%.example.com) or by SHA-256 (q=, sha256=, spkisha256=)';

/** Keys are in lower case. Clients leave SQL's `%` unescaped, so whatever is not a valid escape stands for itself. */
export function readParameters(url: string): [key: string, value: string][] {
  const start = url.indexOf('?');
  return (start < 0 ? [] : url.slice(start + 1).split('&')).map((pair) => {
    const [key = '', ...value] = pair.split('=');
    return [decode(key).toLowerCase(), decode(value.join('=')).trim()];
  });
}

function decode(text: string): string {
  return text.replaceAll('+', ' ').replace(/(%[\da-f]{2})+/gi, (escapes) => {
    try {
      return decodeURIComponent(escapes);
    } catch {
      return escapes;
    }
  });
}

export function isCrtshRequest(url: string): boolean {
  return readParameters(url).some(
    ([key]) => key === 'output' || SEARCH_KEYS.includes(key) || REFUSED_KEYS.includes(key),
  );
}

export function parseCrtshQuery(url: string): CrtshQuery {
  const given = readParameters(url).filter(([, value]) => value !== '');
  const option = (name: string): string | undefined => given.find(([key]) => key === name)?.[1].toLowerCase();
  for (const [key] of given) if (REFUSED_KEYS.includes(key)) refuse(key, `"${key}" is not offered; ${OFFERED}`);
  const [first, second] = given.filter(([key]) => SEARCH_KEYS.includes(key));
  if (!first)
    throw new CertwrightError('missing_parameter', `the parameter "q" is required; ${OFFERED}`, { field: 'q' });
  if (second) refuse(second[0], 'give one thing to search for in each request');
  if (option('output') !== 'json') refuse('output', "of crt.sh's formats only JSON is offered; add output=json");
  const exclude = option('exclude');
  if (exclude && exclude !== 'expired') refuse('exclude', `only "expired" can be excluded, not ${quote(exclude)}`);
  const match = option('match') ?? 'ilike';
  if (!['=', 'ilike', 'like', 'single', 'any'].includes(match))
    refuse('match', `"match" must be =, ILIKE, LIKE, Single or Any, not ${quote(match)}`);
  return { search: searchOf(...first, match === '='), includeExpired: !exclude };
}

function searchOf(key: string, value: string, isExact: boolean): NameSearch | HashSearch {
  const hash = parseSha256(value);
  const kind = HASH_KEYS[key];
  if (hash && (kind || key === 'q')) return { hash, kind };
  if (kind) refuse(key, `"${key}" must be a SHA-256 in hex, not ${quote(value)}`);
  if (/^(\d+|[\da-f]{2}(:?[\da-f]{2}){19})$/i.test(value))
    refuse(key, `ids and SHA-1 hashes are not offered; ${OFFERED}`);
  const name = value.replace(/^%(.*)%$/, '$1').replace(/^%*\.?/, '');
  if (name.includes('%')) refuse(key, `% can stand only before a whole domain; ${OFFERED}`);
  return {
    domain: searchableDomain(name, key),
    includeSubdomains: !isExact || name !== value,
    onlyCommonName: key === 'cn' || key === 'commonname',
  };
}

function refuse(field: string, message: string): never {
  throw new CertwrightError('bad_parameter', message, { field });
}
