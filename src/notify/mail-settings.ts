// Reads mail addresses and the URL of a mail server.
import { unescape as percentDecode } from 'node:querystring';
import { domainToASCII } from 'node:url';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';

export interface SmtpServer {
  /** A name or an IP address, without brackets. */
  host: string;
  port: number;
  /** Undefined is STARTTLS, except on loopback. */
  tls: 'implicit' | 'starttls' | 'none' | undefined;
  credentials: { user: string; pass: string } | undefined;
}

export interface Mailbox {
  name: string;
  address: string;
}

// A dot-atom (RFC 5322, section 3.2.3), less the % and ! that some servers take for a route to another host.
const LOCAL_PART = /^[\w#$&'*+/=?^{|}~-]+(?:\.[\w#$&'*+/=?^{|}~-]+)*$/;
const DOMAIN = /^(?:(?!-)[a-z\d-]{1,63}\.)*(?=[a-z])[a-z\d-]{1,63}$/;

/** Exactly one bare address, with its domain in Punycode. */
export function mailAddress(given: string, field = 'target'): string {
  const [, local = '', unicode = ''] = /^([^@]{1,64})@([\p{L}\p{M}\p{N}.-]{1,253})$/u.exec(given.trim()) ?? [];
  const domain = domainToASCII(unicode);
  const address = `${local}@${domain}`;
  if (LOCAL_PART.test(local) && !local.includes('=?') && DOMAIN.test(domain) && address.length <= 254) return address;
  // A URL given by mistake may be a secret.
  const shown = given.includes('://') ? 'a URL' : quote(given);
  throw new CertwrightError('bad_parameter', `expected one e-mail address, such as you@example.com, not ${shown}`, {
    field,
  });
}

/** `you@example.com` or `Name <you@example.com>`. */
export function mailbox(given: string): Mailbox {
  const [, name = '', address = given] = /^([^<>\p{Cc}]*)<([^<>]*)>$/u.exec(given.trim()) ?? [];
  return { name: name.trim().replace(/^"(.*)"$/, '$1'), address: mailAddress(address, 'mail-from') };
}

/** No message repeats the URL, which may hold a password. */
export function smtpServer(given: string): SmtpServer {
  const refuse = (reason: string): never => {
    throw new CertwrightError('bad_setting', reason);
  };
  const url = URL.canParse(given) ? new URL(given) : undefined;
  const isBare = url && /^\/?$/.test(url.pathname) && !url.hash && url.port !== '0';
  if (!isBare || !/^smtps?:$/i.test(url.protocol) || !/^(?:[\w.-]+|\[.+\])$/.test(url.hostname)) {
    return refuse(
      'expected a URL such as smtp://user:password@host:587 or smtps://host, with the password percent-encoded',
    );
  }
  const isImplicit = url.protocol === 'smtps:';
  const choice = (['starttls', 'none'] as const).find((known) => url.search === `?tls=${known}`);
  if (url.search && (!choice || isImplicit)) refuse('the only options are ?tls=starttls and ?tls=none, after smtp://');
  if (!url.username !== !url.password) refuse('give both a user and a password, or neither');
  const credentials = url.username
    ? { user: percentDecode(url.username), pass: percentDecode(url.password) }
    : undefined;
  return {
    host: url.hostname.replace(/^\[|\]$/g, '').toLowerCase(),
    port: Number(url.port || (isImplicit ? 465 : credentials ? 587 : 25)),
    tls: isImplicit ? 'implicit' : choice,
    credentials,
  };
}
