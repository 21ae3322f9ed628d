// The resources of an ACME server (RFC 8555 section 7, RFC 9773), for requests whose signatures have been checked.
// As it stands it takes names from the order and asks for no challenge. The tests' stricter CA overrides that.
import type { KeyObject } from 'node:crypto';
import { renewalIdOf } from '../acme/renewal-info.js';
import { type Clock, DAY, formatTime, HOUR } from '../core/time.js';
import { type Certificate, parseCertificate } from '../pki/certificate.js';
import type { Csr } from '../pki/csr.js';
import { encodePem } from '../pki/pem.js';
import { orRefuse, type Payload, readContact, readIdentifiers, readRevocation, readSoundCsr } from './acme-payloads.js';
import {
  type AccountRecord,
  type AcmeRecord,
  type AcmeRecords,
  type AuthorizationRecord,
  newId,
  type OrderRecord,
} from './acme-records.js';
import { malformed, Refusal, unauthorized } from './acme-request.js';
import { type Answer, answer, jsonAnswer } from './answer.js';

/** The CA behind the protocol. A change is in `records`, and durable if the CA is, when its method returns. */
export interface AcmeBackend {
  readonly records: AcmeRecords;
  /** The certificates that follow each one that it issues. */
  readonly chain: readonly Buffer[];
  readonly caaDomains: readonly string[];
  save(records: readonly AcmeRecord[]): Promise<void>;
  /** Issues a certificate, and saves `finalized(order, certificate)` together with it. */
  issue(order: OrderRecord, csr: Csr): Promise<void>;
  revokedAt(certificate: Certificate): number | undefined;
  revoke(certificate: Certificate, reason: number): Promise<void>;
}

const ORDER_LIFETIME = 7 * DAY;

export function finalized(order: OrderRecord, der: Buffer): OrderRecord {
  return {
    ...order,
    issued: { certificate: der.toString('base64'), renewalId: renewalIdOf(parseCertificate(der)) ?? '' },
  };
}

function located(status: number, location: string, json: object): Answer {
  const { headers, body } = jsonAnswer(json);
  return { status, headers: { ...headers, location }, body };
}

export class AcmeService {
  readonly records: AcmeRecords;

  constructor(
    /** It has no final slash. */
    readonly url: string,
    protected readonly backend: AcmeBackend,
    protected readonly clock: Clock,
  ) {
    this.records = backend.records;
  }

  directory(): Payload & { meta: object } {
    const steps = ['newNonce', 'newAccount', 'newOrder', 'revokeCert', 'renewalInfo'];
    const urls = Object.fromEntries(steps.map((step) => [step, `${this.url}/${step}`]));
    return { ...urls, meta: { caaIdentities: this.backend.caaDomains } };
  }

  async newAccount(key: KeyObject, payload: Payload): Promise<Answer> {
    const jwk = key.export({ format: 'jwk' });
    const known = this.records.accountWith(jwk);
    if (known) return this.account(known);
    if (payload.onlyReturnExisting) throw new Refusal(400, 'accountDoesNotExist', 'no account has this key');
    const account: AccountRecord = { kind: 'account', id: newId(), jwk, contact: readContact(payload) };
    await this.backend.save([account]);
    return { ...this.account(account), status: 201 };
  }

  account({ id, contact }: AccountRecord): Answer {
    return located(200, `${this.url}/account/${id}`, { status: 'valid', contact, orders: `${this.url}/orders/${id}` });
  }

  orders(account: AccountRecord): Answer {
    const orders = this.records.ordersOf(account.id).filter((order) => this.statusOf(order) !== 'invalid');
    return jsonAnswer({ orders: orders.map(({ id }) => `${this.url}/order/${id}`) });
  }

  async newOrder(account: AccountRecord, payload: Payload): Promise<Answer> {
    const names = readIdentifiers(payload);
    const replaces = payload.replaces === undefined ? undefined : this.replaceable(account, names, payload.replaces);
    const authorizations = names.map((name) => this.authorize(account, name));
    const order: OrderRecord = {
      kind: 'order',
      id: newId(),
      account: account.id,
      names,
      authorizations: authorizations.map(({ id }) => id),
      expiresAt: Math.min(this.clock() + ORDER_LIFETIME, ...authorizations.map(({ expiresAt }) => expiresAt)),
      profile: this.profile(payload.profile),
      replaces,
    };
    await this.backend.save([...authorizations, order]);
    return { ...this.order(order), status: 201 };
  }

  order(order: OrderRecord): Answer {
    const status = this.statusOf(order);
    return located(200, `${this.url}/order/${order.id}`, {
      status,
      expires: formatTime(order.expiresAt),
      identifiers: order.names.map((value) => ({ type: 'dns', value })),
      authorizations: order.authorizations.map((id) => `${this.url}/authorization/${id}`),
      finalize: `${this.url}/finalize/${order.id}`,
      certificate: status === 'valid' ? `${this.url}/certificate/${order.id}` : undefined,
      profile: order.profile,
      replaces: order.replaces,
    });
  }

  authorization({ name, status, expiresAt, challenges }: AuthorizationRecord): Answer {
    return jsonAnswer({
      status: expiresAt <= this.clock() && status !== 'invalid' ? 'expired' : status,
      expires: formatTime(expiresAt),
      identifier: { type: 'dns', value: name.replace(/^\*\./, '') },
      wildcard: name.startsWith('*.') || undefined,
      challenges,
    });
  }

  async challenge(_authorization: AuthorizationRecord, _type: string, _start: Payload | undefined): Promise<Answer> {
    throw malformed('there is no such challenge', 404);
  }

  async finalize(order: OrderRecord, payload: Payload): Promise<Answer> {
    const status = this.statusOf(order);
    if (status !== 'ready') throw new Refusal(403, 'orderNotReady', `the order is ${status}`);
    const csr = readSoundCsr(payload);
    this.checkCsr(order, csr);
    await this.backend.issue(order, csr);
    return this.order(this.records.get('order', order.id) ?? order);
  }

  certificate({ issued }: OrderRecord): Answer {
    if (!issued) throw malformed('the order has no certificate', 404);
    const chain = [Buffer.from(issued.certificate, 'base64'), ...this.backend.chain];
    return answer(200, 'application/pem-certificate-chain', chain.map((der) => encodePem('CERTIFICATE', der)).join(''));
  }

  /** Section 7.6, but only for the account that ordered the certificate. */
  async revoke(account: AccountRecord, payload: Payload): Promise<Answer> {
    const { certificate, reason } = readRevocation(payload);
    const order = this.records.orderThatIssued(orRefuse('malformed', () => renewalIdOf(certificate)) ?? '');
    const isKnown = order?.issued?.certificate === certificate.der.toString('base64');
    if (!isKnown) throw malformed('this CA did not issue it', 404);
    if (order.account !== account.id) throw unauthorized('the certificate belongs to somebody else');
    if (this.backend.revokedAt(certificate) !== undefined) throw new Refusal(400, 'alreadyRevoked', 'it is revoked');
    await this.backend.revoke(certificate, reason);
    return answer(200, 'text/plain', '');
  }

  renewalInfo(renewalId: string): Answer {
    const issued = this.records.orderThatIssued(renewalId)?.issued;
    if (!issued) throw malformed('this CA did not issue it', 404);
    const [start, end] = this.renewalWindow(parseCertificate(Buffer.from(issued.certificate, 'base64')));
    const found = jsonAnswer({ suggestedWindow: { start: formatTime(start), end: formatTime(end) } });
    found.headers['retry-after'] = '21600';
    return found;
  }

  /** Around two thirds of the lifetime, or half of a short one, or in the past once it is revoked. */
  protected renewalWindow(certificate: Certificate): [start: number, end: number] {
    const revokedAt = this.backend.revokedAt(certificate);
    if (revokedAt !== undefined) return [revokedAt - 2 * HOUR, revokedAt - HOUR];
    const lifetime = certificate.notAfter - certificate.notBefore;
    const ideal = certificate.notBefore + lifetime * (lifetime < 10 * DAY ? 1 / 2 : 2 / 3);
    return [ideal - lifetime / 100, ideal + lifetime / 100];
  }

  protected statusOf(order: OrderRecord): 'pending' | 'ready' | 'processing' | 'valid' | 'invalid' {
    if (order.issued) return 'valid';
    const states = order.authorizations.map((id) => this.records.get('authorization', id)?.status);
    if (order.expiresAt <= this.clock() || states.includes('invalid')) return 'invalid';
    return states.includes('pending') ? 'pending' : 'ready';
  }

  protected authorize(account: AccountRecord, name: string): AuthorizationRecord {
    const expiresAt = this.clock() + ORDER_LIFETIME;
    return {
      kind: 'authorization',
      id: newId(),
      account: account.id,
      name,
      status: 'valid',
      expiresAt,
      challenges: [],
    };
  }

  protected profile(asked: unknown): string | undefined {
    if (asked !== undefined) throw new Refusal(400, 'invalidProfile', 'this CA has no such profile');
    return undefined;
  }

  protected checkCsr(_order: OrderRecord, _csr: Csr): void {}

  /** RFC 9773 section 5. */
  private replaceable(account: AccountRecord, names: string[], renewalId: unknown): string {
    const earlier = typeof renewalId === 'string' ? this.records.orderThatIssued(renewalId) : undefined;
    if (!earlier?.issued) throw malformed('this CA did not issue the certificate to be replaced');
    if (earlier.account !== account.id) throw unauthorized('the certificate to be replaced belongs to another account');
    if (!names.some((name) => earlier.names.includes(name)))
      throw malformed('the certificate to be replaced shares no name');
    if (this.records.ordersReplacing(earlier.issued.renewalId).some((order) => this.statusOf(order) !== 'invalid')) {
      throw new Refusal(409, 'alreadyReplaced', 'another order replaces that certificate');
    }
    return earlier.issued.renewalId;
  }
}
