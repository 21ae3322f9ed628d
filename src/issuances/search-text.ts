// Reads what a person typed or pasted into a search box.
import { CertwrightError } from '../core/errors.js';
import { parseSha256 } from './hashes.js';
import { searchableDomain } from './searchable-domain.js';

/** `includeSubdomains` says that the text itself asks for them, as `%.example.com` does on crt.sh. */
export type SearchText = { hash: Buffer } | { domain: string; includeSubdomains: boolean };

/** Takes a domain, a URL, `host:port`, or a SHA-256 as OpenSSL and browsers show one. */
export function parseSearchText(input: string, field?: string): SearchText {
  const text = input.trim();
  const digits = text.replace(/^sha-?\d+(\s*fingerprint)?\s*[=:]/i, '').replace(/[\s:]/g, '');
  const hash = parseSha256(digits);
  if (hash) return { hash };
  if (/^[\da-f]{32,}$/i.test(digits)) {
    const message = `that looks like a hash of ${digits.length} hex digits; only SHA-256, which has 64, can be searched`;
    throw new CertwrightError('bad_parameter', message, { field });
  }
  const host = hostOf(text);
  const domain = host.replace(/^%?\.(?=[^.])/, '');
  return { domain: searchableDomain(domain, field), includeSubdomains: domain !== host };
}

/** `URL` will not do: it refuses `*` in some hosts, and reads `example.com:443` as a scheme and a path. */
function hostOf(text: string): string {
  const [authority = ''] = text.replace(/^([a-z][a-z\d+.-]*:)?\/\//i, '').split(/[/\\?#]/, 1);
  const address = authority.slice(authority.lastIndexOf('@') + 1);
  return (/^\[(.+)\](?::\d*)?$/.exec(address) ?? /^([^:]+):\d*$/.exec(address))?.[1] ?? (address || text);
}
