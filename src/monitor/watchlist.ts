// Cert Spotter's watchlist: `example.com` is that name, `.example.com` also all below it, and `.` is every name.
import punycode from 'punycode.js';
import { messageOf } from '../core/errors.js';
import { quote } from '../core/text.js';
import { normalizeDomain } from '../pki/domain.js';
import { DomainMatcher } from '../pki/domain-matcher.js';
import { type ConfigLine, configLines } from './config-lines.js';

export class Watchlist {
  /** As notifications name them: in lower case and Punycode, with no final dot. */
  readonly items: string[] = [];
  /** About lines that Cert Spotter accepts, but that will not match what their writer meant. */
  readonly warnings: string[] = [];
  private readonly matcher = new DomainMatcher<number>();

  /** `source` names the file in messages. */
  constructor(file: Uint8Array, source: string) {
    for (const line of configLines(file, source)) this.add(line);
    if (this.items.length === 0) this.warnings.push(`${source} has no domains, so no certificate will match`);
  }

  /** The earliest item that one of the names could be valid for. */
  firstMatch(dnsNames: readonly string[]): string | undefined {
    if (!dnsNames.some((name) => this.matcher.matches(name))) return undefined;
    const positions = dnsNames.flatMap((name) => this.matcher.findAll(name));
    return this.items[positions.reduce((a, b) => Math.min(a, b))];
  }

  private add({ text, place, refuse }: ConfigLine): void {
    const [word = '', ...others] = text.split(/\s+/);
    const stray = others.find((other) => !other.startsWith('valid_at:'));
    if (stray !== undefined) refuse(`unexpected ${quote(stray)} after the domain; give one domain a line`);
    const hasSubdomains = word.startsWith('.');
    const typed = word.slice(hasSubdomains ? 1 : 0).replace(/(?<!\.)\.+$/, '');
    if (typed === '' && word !== '.') refuse(`${quote(word)} has no domain; a single dot watches everything`);

    const { domain, doubt } = word === '.' ? { domain: '' } : readDomain(typed);
    if (doubt) this.warnings.push(`${place}: ${doubt}`);
    this.matcher.add(domain, hasSubdomains, this.items.length);
    this.items.push(hasSubdomains ? `.${domain}` : domain);
  }
}

function readDomain(typed: string): { domain: string; doubt?: string } {
  try {
    const domain = normalizeDomain(typed);
    if (!domain.startsWith('*')) return { domain };
    const remedy = `write ${quote(domain.slice(1) || '.')} to watch subdomains`;
    return { domain, doubt: `${quote(typed)} matches only wildcard certificates; ${remedy}` };
  } catch (error) {
    const doubt = `${messageOf(error)}; no ordinary certificate will match it`;
    const encode = (label: string): string => (/[^ -~]/.test(label) ? `xn--${punycode.encode(label)}` : label);
    return { domain: typed.toLowerCase().split('.').map(encode).join('.'), doubt };
  }
}
