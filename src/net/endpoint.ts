import { unescape as percentDecode } from 'node:querystring';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';

/** The server that a URL names. */
export interface Endpoint {
  /** A name or an IP address, without brackets. */
  host: string;
  port: number;
  secure: boolean;
}

/** No message repeats the URL: its credentials, path and query can all be secret. */
export function parseHttpUrl(text: string, redirectedFrom?: URL): URL {
  const subject = redirectedFrom ? `the URL that ${redirectedFrom.host} redirects to` : 'the URL';
  let url: URL;
  try {
    url = new URL(text, redirectedFrom);
  } catch {
    throw new CertwrightError('bad_url', `${subject} is not a valid http or https URL`);
  }
  if (url.protocol !== 'http:' && url.protocol !== 'https:') {
    // In `user:password@host`, the user's name is read as the scheme.
    const scheme = url.host || !text.includes('@') ? `, not ${quote(url.protocol)}` : '';
    throw new CertwrightError('bad_url', `${subject} must begin with http:// or https://${scheme}`);
  }
  if (url.port === '0') throw new CertwrightError('bad_url', `${subject} has the port 0`);
  return url;
}

export function endpointOf({ protocol, hostname, port }: URL): Endpoint {
  const secure = protocol === 'https:';
  const host = hostname.startsWith('[') ? hostname.slice(1, -1) : hostname;
  return { host, port: Number(port || (secure ? 443 : 80)), secure };
}

/** The value of an Authorization header for the credentials in a URL (RFC 7617). */
export function basicCredentials({ username, password }: URL): string | undefined {
  if (!username && !password) return undefined;
  return `Basic ${Buffer.from(percentDecode(`${username}:${password}`)).toString('base64')}`;
}
