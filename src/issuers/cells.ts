// Cleans the cells of CCADB's reports, which CAs type by hand and nothing validates. No function here throws.
import { normalizeDomain } from '../pki/domain.js';

const MAX_NAME_LENGTH = 300;
const MAX_TEXT_LENGTH = 8000;
const MAX_URL_LENGTH = 2048;

// Controls (PostgreSQL refuses NUL), invisible and reordering marks, and halves of surrogate pairs.
const INVISIBLE = /(?![\t\n\r])[\p{Cc}\p{Cf}\p{Cs}]/gu;
const PLACEHOLDER = /^(?:-*|n\/?a|none|null|not applicable)\.?$/i;
const SCHEME = /^[a-z][a-z\d+-]*:(?!\d)/i;
const HOST = /^[\w-]+(?:\.[\w-]+)+(?::\d+)?(?:\/|$)/;
// Commas and spaces also occur inside URLs, so one ends a URL only where another begins.
const BETWEEN_URLS = /["“”\n]|[,;|\s](?=['[<(]?(?:[a-z]{3,5}:\/\/|[\w-]+(?:\.[\w-]+)+(?::\d+)?\/))/i;

function tidy(text: string, maxLength: number): string {
  const kept = text
    .slice(0, maxLength)
    .replace(/\p{Cs}/u, '')
    .trim();
  return PLACEHOLDER.test(kept) ? '' : kept;
}

/** One line of visible text, or nothing. */
export function cleanName(cell: string): string {
  return tidy(cell.replace(INVISIBLE, '').replace(/\s+/g, ' ').trim(), MAX_NAME_LENGTH);
}

/** Keeps the lines, and undoes CCADB's disguise of mail addresses. */
export function cleanInstructions(cell: string): string {
  const text = cell
    .replace(INVISIBLE, '')
    .replace(/\r\n?|[\u2028\u2029]/g, '\n')
    .replace(/[^\S\n]+/g, ' ')
    .replace(/ ?\n ?/g, '\n')
    .replace(/ ?\[(at|dot)\] ?/gi, (_, word: string) => (word.length === 2 ? '@' : '.'));
  return tidy(text.trim(), MAX_TEXT_LENGTH);
}

/** Lower-case hex of any length, from hex with or without colons. */
export function cleanHex(cell: string): string {
  const hex = cell.replace(/[\s:]/g, '').toLowerCase();
  return /^[\da-f]+$/.test(hex) ? hex : '';
}

export function cleanFingerprint(cell: string): string {
  const hex = cleanHex(cell);
  return hex.length === 64 ? hex : '';
}

/** The domains in their order. Words such as "none" and mail addresses have been seen here too. */
export function cleanCaaDomains(cell: string): string[] {
  const words = cell.replace(INVISIBLE, '').split(/[\s,;|"'“”‘’()[\]]+/);
  return [...new Set(words.flatMap((word) => caaDomainOf(word) ?? []))];
}

export function caaDomainOf(word: string): string | undefined {
  try {
    const domain = normalizeDomain(word);
    // RFC 8659 section 4.2 allows only letters, digits and hyphens.
    return /^(?:[a-z\d-]+\.)+[a-z][a-z\d-]+$/.test(domain) ? domain : undefined;
  } catch {
    return undefined;
  }
}

/** The first HTTP or HTTPS address, or nothing. */
export function cleanWebsite(cell: string): string {
  const [word = ''] = cell
    .replace(INVISIBLE, '')
    .trim()
    .split(/[,;]?\s/, 1);
  const url = /\.[a-z]{2}/i.test(word) || SCHEME.test(word) ? httpUrlOf(word, 'https') : undefined;
  return url ? new URL(url).href : '';
}

/**
 * The HTTP URLs in a JSON array, in an array that lost its quotes or brackets, or in any other list.
 * They keep their spelling, because a CRL's scope names its URL byte for byte.
 */
export function cleanCrlUrls(cell: string): string[] {
  const pieces = itemsOf(cell).flatMap((item) =>
    item.replace(INVISIBLE, '').replaceAll('\r', '\n').split(BETWEEN_URLS),
  );
  return [...new Set(pieces.flatMap((piece) => crlUrlOf(piece) ?? []))];
}

function itemsOf(cell: string): string[] {
  if (!cell.includes('\\')) return [cell];
  try {
    return [JSON.parse(cell)].flat().filter((item) => typeof item === 'string');
  } catch {
    return [cell.replace(/\\(?=["/])/g, '')];
  }
}

function crlUrlOf(piece: string): string | undefined {
  if (piece.length > 2 * MAX_URL_LENGTH) return undefined;
  const text = piece.replace(/^[\s,;|'[<(]+/, '');
  // Some CAs have spaces in their file names, and others add a remark after the URL.
  const file = /^.*?\.crl(?=$|[\s,;|'\]>)]|\.$)/i.exec(text)?.[0];
  const word = file?.replace(/\s/g, '%20') ?? text.replace(/\s.*/s, '').replace(/[,;|'\]>]+$/, '');
  return word.includes('/') ? httpUrlOf(word, 'http') : undefined;
}

function httpUrlOf(word: string, usualScheme: string): string | undefined {
  const url = HOST.test(word) ? `${usualScheme}://${word}` : word;
  if (!/^https?:\/\/[^/\\]/i.test(url) || !URL.canParse(url)) return undefined;
  const { href, username, password } = new URL(url);
  if (username || password || href.length > MAX_URL_LENGTH) return undefined;
  return /^[!-~]+$/.test(url) ? url : href;
}
