// The rules of a public CA (RFC 8555, and Boulder where that leaves a choice), laid over the sandbox's ACME server.
import { createHmac, type KeyObject } from 'node:crypto';
import { thumbprintOf } from '../../src/acme/jws.js';
import { ERROR_PREFIX } from '../../src/acme/problem.js';
import { type Clock, DAY, SECOND } from '../../src/core/time.js';
import type { Certificate } from '../../src/pki/certificate.js';
import type { Csr } from '../../src/pki/csr.js';
import { sha256 } from '../../src/pki/hash.js';
import { describePublicKey } from '../../src/pki/public-key.js';
import { type Payload, readIdentifiers } from '../../src/sandbox/acme-payloads.js';
import {
  type AccountRecord,
  type AuthorizationRecord,
  newId,
  type OrderRecord,
} from '../../src/sandbox/acme-records.js';
import { malformed, Refusal, readJws, unauthorized } from '../../src/sandbox/acme-request.js';
import { type AcmeBackend, AcmeService } from '../../src/sandbox/acme-service.js';
import { jsonAnswer } from '../../src/sandbox/answer.js';
import type { Revocation } from '../../src/sandbox/crl-builder.js';

export interface Validation {
  type: string;
  /** Without `*.`. */
  domain: string;
  token: string;
  /** The body, or the text of the TXT record. */
  expected: string;
}

/** They are read at each request, so a test may change them in `ca.options`. */
export interface AcmeCaOptions {
  clock?: Clock;
  /** 90 days by default. */
  lifetimeMs?: number;
  /** By default the CSR's common name and alternative names must be the order's names, as at Boulder. */
  names?: 'csr' | 'order';
  /** With false, every authorization is valid at once. */
  challenges?: boolean;
  /** True, or what is wrong. By default every challenge passes. */
  validate?: (validation: Validation) => true | string | Promise<true | string>;
  /** An account's valid authorization serves for 30 days. */
  reuseAuthorizations?: boolean;
  /** As at Boulder, an open order for the same names is returned again, and accounts have no list of orders. */
  reuseOrders?: boolean;
  /** True by default. */
  ari?: boolean;
  /** The lifetime of each. Their certificates have no common name. */
  profiles?: Record<string, number>;
  /** HMAC keys in base64url by their ids. With any, a binding is required. */
  externalAccounts?: Record<string, string>;
  /** A URL. They must then be agreed to. */
  terms?: string;
  /** Refuses the nonce of every so many POSTs. */
  badNonceEvery?: number;
  /** How long an order stays `processing`, by the clock. */
  processingMs?: number;
  /** `ca.example` by default. */
  caaDomains?: string[];
  /** Sees each certificate before the client can. */
  onIssue?: (issued: FakeIssued) => void;
}

export interface FakeIssued {
  der: Buffer;
  certificate: Certificate;
  names: string[];
  /** The id of the ACME account. */
  account: string;
  profile: string | undefined;
  replaces: string | undefined;
  revocation: Revocation | undefined;
}

interface FakeChallenge {
  type: string;
  url: string;
  status: string;
  token?: string;
  error?: object;
}

export class StrictService extends AcmeService {
  readonly windows = new Map<string, [number, number]>();
  private readonly latest = new Map<string, string>();
  private readonly readyAt = new Map<string, number>();

  constructor(
    url: string,
    backend: AcmeBackend,
    clock: Clock,
    private readonly options: AcmeCaOptions,
  ) {
    super(url, backend, clock);
  }

  override directory() {
    const { ari = true, terms, externalAccounts, profiles } = this.options;
    const { meta, renewalInfo, ...usual } = super.directory();
    const described = profiles && Object.fromEntries(Object.keys(profiles).map((name) => [name, `About ${name}`]));
    const more = { termsOfService: terms, externalAccountRequired: externalAccounts && true, profiles: described };
    return {
      ...usual,
      ...(ari && { renewalInfo }),
      [newId()]: 'https://ca.example/ignore',
      meta: { ...meta, ...more },
    };
  }

  override newAccount(key: KeyObject, payload: Payload) {
    const jwk = key.export({ format: 'jwk' });
    if (!payload.onlyReturnExisting && !this.records.accountWith(jwk)) {
      if (this.options.terms && payload.termsOfServiceAgreed !== true)
        throw malformed('must agree to terms of service');
      if (this.options.externalAccounts) this.checkBinding(payload.externalAccountBinding, thumbprintOf(jwk));
    }
    return super.newAccount(key, payload);
  }

  override account(account: AccountRecord) {
    const usual = super.account(account);
    return this.options.reuseOrders ? { ...usual, body: Buffer.from('{"status":"valid"}') } : usual;
  }

  override async newOrder(account: AccountRecord, payload: Payload) {
    if (this.options.ari === false && 'replaces' in payload)
      throw new Refusal(500, 'serverInternal', 'unasked "replaces"');
    if (!this.options.reuseOrders) return super.newOrder(account, payload);
    const names = readIdentifiers(payload).sort().join();
    const open = this.records
      .ordersOf(account.id)
      .find((order) => order.names.toSorted().join() === names && /pending|ready/.test(this.statusOf(order)));
    return open ? { ...this.order(open), status: 201 } : super.newOrder(account, payload);
  }

  override order(order: OrderRecord) {
    const usual = super.order(order);
    const wait = (this.readyAt.get(order.id) ?? 0) - this.clock();
    if (wait > 0) usual.headers['retry-after'] = String(Math.ceil(wait / SECOND));
    return usual;
  }

  override async challenge(authorization: AuthorizationRecord, type: string, start: Payload | undefined) {
    const challenge = (authorization.challenges as FakeChallenge[]).find((offer) => offer.type === type);
    if (!challenge?.token) throw malformed('there is no such challenge', 404);
    if (!start) return jsonAnswer(challenge);
    if (Object.keys(start).length > 0) throw malformed('a challenge is started with {}');
    if (authorization.status !== 'pending') throw malformed(`the authorization is ${authorization.status}`);
    const { token } = challenge;
    const keyAuthorization = `${token}.${thumbprintOf(this.records.get('account', authorization.account)!.jwk)}`;
    const expected = type === 'dns-01' ? sha256(keyAuthorization).toString('base64url') : keyAuthorization;
    const domain = authorization.name.replace('*.', '');
    const verdict = (await this.options.validate?.({ type, domain, token, expected })) ?? true;
    const status = verdict === true ? 'valid' : 'invalid';
    const error = verdict === true ? undefined : { type: `${ERROR_PREFIX}unauthorized`, detail: verdict, status: 403 };
    const expiresAt = this.clock() + 30 * DAY;
    this.records.put({ ...authorization, status, expiresAt, challenges: [{ ...challenge, status, error }] });
    return jsonAnswer({ ...challenge, status: 'processing' });
  }

  override renewalInfo(renewalId: string) {
    if (this.options.ari === false) throw new Refusal(500, 'serverInternal', 'this CA offers no ARI');
    return super.renewalInfo(renewalId);
  }

  protected override renewalWindow(certificate: Certificate) {
    return this.windows.get(certificate.serial.toString('hex')) ?? super.renewalWindow(certificate);
  }

  protected override statusOf(order: OrderRecord) {
    return this.clock() < (this.readyAt.get(order.id) ?? 0) ? 'processing' : super.statusOf(order);
  }

  protected override authorize(account: AccountRecord, name: string): AuthorizationRecord {
    const earlier = this.records.get('authorization', this.latest.get(`${account.id} ${name}`) ?? '');
    const isUsable = earlier?.status === 'valid' && earlier.expiresAt > this.clock() + DAY;
    if (this.options.reuseAuthorizations && isUsable) return earlier;
    const usual = super.authorize(account, name);
    this.latest.set(`${account.id} ${name}`, usual.id);
    if (this.options.challenges === false) return usual;
    const offer = (type: string) => ({ type, url: `${this.url}/challenge/${usual.id}/${type}`, status: 'pending' });
    const types = name.startsWith('*.') ? ['dns-01'] : ['tls-alpn-01', 'dns-01', 'http-01'];
    const challenges = [offer('dns-persist-01'), ...types.map((type) => ({ ...offer(type), token: newId() }))];
    return { ...usual, status: 'pending', challenges };
  }

  protected override profile(asked: unknown) {
    return typeof asked === 'string' && Object.hasOwn(this.options.profiles ?? {}, asked)
      ? asked
      : super.profile(asked);
  }

  protected override checkCsr(order: OrderRecord, csr: Csr) {
    const key = describePublicKey(csr.publicKey);
    if (key.type === 'rsa' && ![2048, 3072, 4096].includes(key.bitLength)) {
      throw new Refusal(400, 'badCSR', `key size not supported: ${key.bitLength}`);
    }
    if (this.options.names !== 'order') {
      if (csr.otherNameKinds.length > 0) throw new Refusal(400, 'badCSR', 'the CSR has names that are not DNS names');
      if (csr.names.toSorted().join() !== order.names.toSorted().join()) {
        throw unauthorized('CSR does not specify same identifiers as Order');
      }
    }
    if (this.options.processingMs) this.readyAt.set(order.id, this.clock() + this.options.processingMs);
  }

  /** RFC 8555 section 7.3.4. */
  private checkBinding(binding: unknown, thumbprint: string) {
    if (!binding) throw new Refusal(400, 'externalAccountRequired', 'a binding is required');
    const { header, payload, signed, signature } = readJws(binding);
    if (header.alg !== 'HS256' || 'nonce' in header || header.url !== `${this.url}/newAccount`) {
      throw malformed('the header of the binding is wrong');
    }
    const secret = this.options.externalAccounts?.[String(header.kid)];
    const mac = secret ? createHmac('sha256', Buffer.from(secret, 'base64url')).update(signed).digest() : undefined;
    if (!mac?.equals(signature)) throw unauthorized('the binding is not signed by a known key');
    if (thumbprintOf(payload ?? {}) !== thumbprint) throw malformed('the binding is for another key');
  }
}
