// The steps of an order (RFC 8555 sections 7.4 to 7.6), as one account takes them.
import { CertwrightError } from '../core/errors.js';
import { printable, quote } from '../core/text.js';
import { type IssuedChain, linksOf, readChain, rootNameOf } from './chains.js';
import { Fields } from './fields.js';
import type { AccountKey } from './jws.js';
import { AcmeError, isProblem, unmet } from './problem.js';
import { type Authorization, type Order, readAuthorization, readOrder } from './resources.js';
import type { Reply, Signer, Transport } from './transport.js';

export interface OrderRequest {
  /** In lower case and Punycode. */
  names: readonly string[];
  profile?: string | undefined;
  /** From `renewalIdOf`. It is left out if the CA offers no ARI, or will not take it. */
  replaces?: string | undefined;
}

const MAX_ALTERNATES = 8;

export class AcmeAccount {
  private readonly signer: Signer;

  constructor(
    private readonly transport: Transport,
    key: AccountKey,
    readonly url: string,
  ) {
    this.signer = { key, kid: url };
  }

  /** The CA may answer with an earlier order for the same names, and with authorizations that are valid already. */
  async newOrder({ names, profile, replaces }: OrderRequest, signal?: AbortSignal): Promise<Order> {
    const { newOrder, profiles, renewalInfo } = await this.transport.directory(signal);
    // A CA that knows no profiles would ignore the member, and issue another kind of certificate than was wanted.
    if (profile !== undefined && !profiles.includes(profile)) {
      const offer = profiles.length > 0 ? `it offers ${printable(profiles.join(', '))}` : 'it offers none';
      throw unmet('invalidProfile', `${this.transport.name} has no profile ${quote(profile)}: ${offer}`);
    }
    const request = { identifiers: names.map((value) => ({ type: 'dns', value })), profile };
    const replacing = renewalInfo ? replaces : undefined;
    const reply = await this.post(newOrder, { ...request, replaces: replacing }, signal).catch((error) => {
      // RFC 9773 section 5 names only the first. The others are for a certificate of another account, CA or name.
      const mayBeTheCause = isProblem(error, 'alreadyReplaced', 'conflict', 'malformed', 'unauthorized');
      if (replacing === undefined || !mayBeTheCause) throw error;
      return this.post(newOrder, request, signal);
    });
    return this.transport.read(() => {
      const order = readOrder(reply.json, locationOf(reply), reply.retryAfterMs);
      if (sorted(order.names) === sorted(names)) return order;
      throw new CertwrightError('bad_response', 'its order is for other names than were asked for');
    });
  }

  async order(url: string, signal?: AbortSignal): Promise<Order> {
    const { json, retryAfterMs } = await this.post(url, undefined, signal);
    return this.transport.read(() => readOrder(json, url, retryAfterMs));
  }

  /**
   * The URLs of the account's orders (section 7.1.2.1), in no particular order and at most `limit` of them. It is empty
   * where the CA keeps no list, like Let's Encrypt, which instead answers `newOrder` with an equal open order.
   */
  async orderUrls(limit: number, signal?: AbortSignal): Promise<string[]> {
    const { json } = await this.post(this.url, undefined, signal);
    const urls: string[] = [];
    let next = this.transport.read(() => new Fields(json, 'account').optionalUrl('orders'));
    while (next !== undefined && urls.length < limit) {
      const reply: Reply = await this.post(next, undefined, signal);
      const page = this.transport.read(() => new Fields(reply.json, 'list of orders').texts('orders'));
      urls.push(...page.slice(0, limit - urls.length));
      next = page.length > 0 ? linksOf(reply.headers.link, 'next', next)[0] : undefined;
    }
    return urls;
  }

  /** Section 7.3.6: a CA refuses every request of a closed account, this one too. */
  async status(signal?: AbortSignal): Promise<'valid' | 'deactivated' | 'revoked'> {
    try {
      const { json } = await this.post(this.url, undefined, signal);
      const status = this.transport.read(() => new Fields(json, 'account').optionalText('status'));
      return status === 'deactivated' || status === 'revoked' ? status : 'valid';
    } catch (error) {
      // Some CAs do not let an account be read, but it is then in good enough standing to be told so.
      if (!(error instanceof AcmeError) || error.code !== 'ca_refused') throw error;
      if (!isProblem(error, 'unauthorized')) return 'valid';
      return /revoked/i.test(error.message) ? 'revoked' : 'deactivated';
    }
  }

  async authorization(url: string, signal?: AbortSignal): Promise<Authorization> {
    const { json, retryAfterMs } = await this.post(url, undefined, signal);
    return this.transport.read(() => readAuthorization(json, url, retryAfterMs, this.signer.key.thumbprint));
  }

  /** Tells the CA that the response is in place. Only for a pending challenge; then watch its authorization. */
  async startChallenge(url: string, signal?: AbortSignal): Promise<void> {
    await this.post(url, {}, signal);
  }

  /** Takes the CSR in DER. It is safe to repeat: an order that was finalized before is returned as it is now. */
  async finalize(order: Pick<Order, 'url' | 'finalizeUrl'>, csr: Buffer, signal?: AbortSignal): Promise<Order> {
    try {
      const { json, retryAfterMs } = await this.post(order.finalizeUrl, { csr: csr.toString('base64url') }, signal);
      return this.transport.read(() => readOrder(json, order.url, retryAfterMs));
    } catch (error) {
      if (!isProblem(error, 'orderNotReady')) throw error;
      const current = await this.order(order.url, signal);
      if (current.status === 'processing' || current.status === 'valid') return current;
      throw error;
    }
  }

  /** `preferredChain` is the common name of a root. If no chain on offer leads to it, the CA's default is returned. */
  async download(url: string, preferredChain?: string, signal?: AbortSignal): Promise<IssuedChain> {
    const reply = await this.post(url, undefined, signal);
    const usual = this.transport.read(() => readChain(reply.body));
    const isPreferred = (issued: IssuedChain): boolean =>
      rootNameOf(issued)?.toLowerCase() === preferredChain?.trim().toLowerCase();
    if (!preferredChain || isPreferred(usual)) return usual;
    for (const alternate of linksOf(reply.headers.link, 'alternate', url).slice(0, MAX_ALTERNATES)) {
      const { body } = await this.post(alternate, undefined, signal);
      const other = this.transport.read(() => readChain(body));
      if (isPreferred(other) && other.certificate.der.equals(usual.certificate.der)) return other;
    }
    return usual;
  }

  /** Takes the certificate in DER and a reason code of RFC 5280. Returns false if it was revoked already. */
  async revoke(certificate: Buffer, reason?: number, signal?: AbortSignal): Promise<boolean> {
    const { revokeCert } = await this.transport.directory(signal);
    if (!revokeCert) throw new AcmeError('ca_refused', `${this.transport.name} offers no revocation`);
    try {
      // Some CAs refuse an explicit "unspecified".
      await this.post(
        revokeCert,
        { certificate: certificate.toString('base64url'), reason: reason || undefined },
        signal,
      );
      return true;
    } catch (error) {
      if (isProblem(error, 'alreadyRevoked')) return false;
      throw error;
    }
  }

  private post(url: string, payload: object | undefined, signal: AbortSignal | undefined): Promise<Reply> {
    return this.transport.post(url, this.signer, payload, signal);
  }
}

const sorted = (names: readonly string[]): string => [...new Set(names)].sort().join();

export function locationOf({ headers: { location }, url }: Reply): string {
  if (!location || !URL.canParse(location, url)) throw new CertwrightError('bad_response', 'it has no Location');
  // The CA compares an account's URL as text, so a whole one is kept as it came.
  return URL.canParse(location) ? location : new URL(location, url).href;
}
