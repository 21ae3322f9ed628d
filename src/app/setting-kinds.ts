// The kinds of setting, and how the text of each is read.
import { isIP } from 'node:net';
import { quote } from '../core/text.js';
import { parseDuration, parseRate } from '../core/units.js';
import { normalizeDomain } from '../pki/domain.js';

export interface HostPort {
  host: string;
  port: number;
}

export interface Setting<Value> {
  kind: 'switch' | 'value' | 'list';
  /** What stands for the value in help. */
  placeholder?: string;
  description: string;
  /** Reads the texts that were given, and throws an error that says what was expected. */
  parse(texts: string[]): Value;
  fallback: Value;
  /** The fallback as help shows it. */
  shownDefault?: string;
  /** A relative path in the YAML file starts from that file's folder. */
  isPath?: boolean;
  /** The sandbox takes this from a flag alone, so that a real install's configuration never reaches it. */
  sandbox?: 'flag-only' | 'refused';
}

type Extras = Pick<Setting<unknown>, 'shownDefault' | 'isPath' | 'sandbox'>;

function expected(what: string, text: string): never {
  throw new Error(`expected ${what}, not ${quote(text)}`);
}

export function toggle(description: string, fallback = false, extras: Extras = {}): Setting<boolean> {
  const parse = ([text = '']: string[]): boolean =>
    /^(true|yes|on|1)$/i.test(text) || (/^(false|no|off|0)$/i.test(text) ? false : expected('true or false', text));
  return { kind: 'switch', description, parse, fallback, ...extras };
}

export function value<T, Fallback>(
  placeholder: string,
  description: string,
  parse: (text: string) => T,
  fallback: Fallback,
  extras: Extras = {},
): Setting<T | Fallback> {
  return { kind: 'value', placeholder, description, parse: ([text = '']) => parse(text), fallback, ...extras };
}

export function list<T>(
  placeholder: string,
  description: string,
  parse: (text: string) => T,
  fallback: T[] = [],
  extras: Extras = {},
): Setting<T[]> {
  return { kind: 'list', placeholder, description, parse: (texts) => texts.map(parse), fallback, ...extras };
}

export const text = (given: string): string => given || expected('a value', given);
export const headerText = (given: string): string =>
  /^[ -~]{1,200}$/.test(given) ? given : expected('plain ASCII text', given);
export const count = (given: string): number =>
  /^\d{1,15}$/.test(given) ? Number(given) : expected('a whole number', given);
export const address = (given: string): string => (isIP(given) ? given : expected('an IP address', given));
export const from = (given: string): 'start' | 'end' =>
  given === 'start' || given === 'end' ? given : expected('start or end', given);

export function rate(given: string): number {
  const bytes = parseRate(given) ?? expected('a rate such as 2MB/s or 10Mbit/s', given);
  return bytes >= 1000 ? bytes : expected('at least 1kB/s', given);
}

export const duration =
  (least: number, most: number, range: string) =>
  (given: string): number => {
    const length = parseDuration(given) ?? expected('a duration such as 30s, 5m or 1h', given);
    return length >= least && length <= most ? length : expected(range, given);
  };

export function range(given: string): string {
  const [ip = '', bits = '0', ...rest] = given.split('/');
  const isValid =
    isIP(ip) > 0 && /^\d+$/.test(bits) && Number(bits) <= (isIP(ip) === 4 ? 32 : 128) && rest.length === 0;
  return isValid ? given : expected('an address or a range such as 10.0.0.0/8', given);
}

export function hostPort(given: string): HostPort {
  const [, bracketed, plain, port] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(given) ?? [];
  const host = bracketed ?? plain;
  return host && Number(port) < 65536
    ? { host, port: Number(port) }
    : expected('HOST:PORT, such as 127.0.0.1:8080', given);
}

export function resolver(given: string): HostPort {
  const server = isIP(given) ? { host: given, port: 53 } : hostPort(given);
  return isIP(server.host) && server.port > 0
    ? server
    : expected('an IP address and port, such as 127.0.0.1:53', given);
}

export function dnsListener(given: string): HostPort {
  const listener = isIP(given) ? { host: given, port: 53 } : hostPort(given);
  return isIP(listener.host) ? listener : expected('an IP address and port, such as 192.0.2.1:53', given);
}

/** Two labels are put in front of it. */
export function approvalDomain(given: string): string {
  const domain = normalizeDomain(given);
  const isUsable = domain.includes('.') && !/[*_]/.test(domain) && domain.length <= 180;
  return isUsable ? domain : expected('a host name of up to 180 characters, such as acme.example.com', given);
}

export function publicUrl(given: string): string {
  const url = /^https?:\/\/[^@?#]+$/i.test(given) && URL.canParse(given) ? new URL(given) : undefined;
  if (url) return url.href.replace(/\/+$/, '');
  throw new Error('expected a URL with no password or query, such as https://certwright.example.com');
}

export function databaseUrl(given: string): string {
  // The value may hold a password, so the message does not repeat it.
  if (!/^postgres(ql)?:\/\//.test(given)) throw new Error('expected a URL such as postgres://user@host/database');
  return given;
}

export function serviceUrl(given: string): string {
  if (/^https?:\/\//i.test(given) && URL.canParse(given)) return given;
  throw new Error('expected a URL such as https://api.certspotter.com');
}

export function providerEndpoint(given: string): { provider: string; origin: string } {
  const [, provider, url = ''] =
    /^(route53|google|cloudflare|digitalocean|dnsimple)=(https?:\/\/[^/@?#]+)\/?$/.exec(given) ?? [];
  if (provider && URL.canParse(url)) return { provider, origin: new URL(url).origin };
  throw new Error(
    "expected a cloud provider's name and a URL with no path, such as dnsimple=https://api.sandbox.dnsimple.com",
  );
}

export function secretText(given: string): string {
  if (/^[!-~]+$/.test(given)) return given;
  throw new Error('expected plain ASCII with no spaces');
}

/** A watch always includes subdomains, so the two usual ways of asking for them mean the domain itself. */
export function watchedDomain(given: string): string {
  const domain = normalizeDomain(given.trim().replace(/^\*?\.(?=.)/, ''));
  return domain === '*' ? expected('a domain (--all keeps everything)', given) : domain;
}
