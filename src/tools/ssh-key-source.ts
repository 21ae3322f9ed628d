// Where keys come from: a file, or the keys that a GitHub account publishes.
import { CertwrightError } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import { plural } from '../core/units.js';
import type { HttpClient } from '../net/http-client.js';
import { type ListedKey, parseKeyFile } from './ssh-key-file.js';

const MAX_BYTES = 4 * 2 ** 20;
const MAX_BAD_LINES = 20;

export interface KeySource {
  /** As the user gave it. */
  name: string;
  keys: ListedKey[];
  /** Why some of its keys, or all, could not be read. */
  errors: string[];
}

export interface GitHub {
  /** Such as `https://github.com`. */
  url: string;
  http: HttpClient;
  signal: AbortSignal;
}

export async function readKeySource(name: string, github: GitHub): Promise<KeySource> {
  try {
    const account = /^github:(.*)$/is.exec(name)?.[1];
    const bytes = await (account === undefined ? readUserFile(name, MAX_BYTES) : download(account, github));
    const { keys, badLines } = parseKeyFile(bytes);
    const errors = badLines.slice(0, MAX_BAD_LINES).map(({ line, reason }) => `line ${line}: ${reason}`);
    if (badLines.length > errors.length) errors.push(`and ${plural(badLines.length - errors.length, 'more bad line')}`);
    if (keys.length + errors.length === 0) errors.push('it holds no keys');
    return { name, keys, errors };
  } catch (error) {
    if (!(error instanceof CertwrightError)) throw error;
    return { name, keys: [], errors: [error.message] };
  }
}

async function download(account: string, { url, http, signal }: GitHub): Promise<Buffer> {
  if (!/^[\w-]{1,100}$/.test(account)) {
    throw new CertwrightError('bad_parameter', 'a GitHub name has only letters, digits, hyphens and underscores');
  }
  const { host } = new URL(url);
  const options = { trusted: true, maxBytes: MAX_BYTES, signal };
  const { status, headers, body } = await http.request(`${url.replace(/\/+$/, '')}/${account}.keys`, options);
  if (status === 404) throw new CertwrightError('not_found', `${host} has no such account`);
  if (status !== 200) throw new CertwrightError('http_status', `${host} answered HTTP ${status}`);
  if (headers['content-type']?.startsWith('text/html')) {
    throw new CertwrightError('bad_response', `${host} sent a web page, perhaps to sign in; save the keys to a file`);
  }
  return body;
}
