// The HTTP side of an ACME server (RFC 8555 section 6): routes, nonces, and who is asking.
import type { KeyObject } from 'node:crypto';
import type { Payload } from './acme-payloads.js';
import { type AccountRecord, type AuthorizationRecord, newId, type OrderRecord } from './acme-records.js';
import { importJwk, malformed, parseObject, Refusal, readJws, unauthorized, verifyJws } from './acme-request.js';
import type { AcmeService } from './acme-service.js';
import { type Answer, answer, jsonAnswer } from './answer.js';
import type { Exchange } from './loopback-server.js';

interface Caller {
  key: KeyObject;
  /** Absent if the request carries its own key. */
  account: AccountRecord | undefined;
  payload: Payload | undefined;
}

const MAX_NONCES = 10_000;

export class AcmeFront {
  private readonly nonces = new Set<string>();
  private readonly accountKeys = new WeakMap<AccountRecord, KeyObject>();
  private lastPost: Promise<unknown> = Promise.resolve();

  constructor(private readonly service: AcmeService) {}

  /** `path` is relative to the service's URL. */
  async answer(exchange: Pick<Exchange, 'request' | 'body'>, path: string): Promise<Answer> {
    const result = await this.route(exchange, path).catch((error) => {
      if (error instanceof Refusal) return error.answer;
      throw error;
    });
    return this.withNonce(result);
  }

  withNonce(result: Answer): Answer {
    const nonce = newId();
    this.nonces.add(nonce);
    if (this.nonces.size > MAX_NONCES) this.nonces.delete(this.nonces.values().next().value as string);
    return { ...result, headers: { ...result.headers, 'replay-nonce': nonce, 'cache-control': 'no-store' } };
  }

  private async route({ request, body }: Pick<Exchange, 'request' | 'body'>, path: string): Promise<Answer> {
    const [step = '', id = '', part = ''] = path.split('/');
    if (!request.headers['user-agent']) throw malformed('a request needs a User-Agent');
    if (request.method === 'GET' || request.method === 'HEAD') {
      if (step === 'directory') return jsonAnswer(this.service.directory());
      if (step === 'newNonce') return answer(200, 'text/plain', '');
      if (step === 'renewalInfo') return this.service.renewalInfo(id);
    }
    if (request.method !== 'POST') throw malformed('this needs a signed POST', 405);
    // This also keeps web pages out: a browser would first ask permission, and get none.
    if (request.headers['content-type'] !== 'application/jose+json')
      throw malformed('the type must be application/jose+json', 415);
    // One at a time, so that two requests cannot both find an order ready.
    const result = this.lastPost.then(() => this.act(this.identify(body, path), step, id, part));
    this.lastPost = result.catch(() => {});
    return result;
  }

  private identify(body: Buffer, path: string): Caller {
    const { url, records } = this.service;
    const jws = readJws(parseObject(body, 'the request'));
    const { jwk, kid, nonce } = jws.header;
    if ((jwk === undefined) === (kid === undefined)) throw malformed('the header needs one of jwk and kid');
    const prefix = `${url}/account/`;
    const account =
      typeof kid === 'string' && kid.startsWith(prefix) ? records.get('account', kid.slice(prefix.length)) : undefined;
    if (kid !== undefined && !account) throw new Refusal(400, 'accountDoesNotExist', 'there is no such account');
    const key = (account && this.accountKeys.get(account)) ?? importJwk(account?.jwk ?? jwk);
    if (account) this.accountKeys.set(account, key);
    verifyJws(jws, key);
    if (typeof nonce !== 'string' || !this.nonces.delete(nonce))
      throw new Refusal(400, 'badNonce', 'the nonce is not current');
    if (jws.header.url !== `${url}/${path}`) throw unauthorized('the request was signed for another URL');
    return { key, account, payload: jws.payload };
  }

  private act({ key, account, payload }: Caller, step: string, id: string, part: string): Answer | Promise<Answer> {
    const { service } = this;
    const given = (): Payload => payload ?? fail(malformed('this needs a payload'));
    if (step === 'newAccount') return account ? fail(malformed('this needs a jwk')) : service.newAccount(key, given());
    if (!account) throw malformed('this needs a kid');

    const owned = <Item extends { account: string }>(item: Item | undefined): Item => {
      if (!item) throw malformed(`there is no such ${step}`, 404);
      return item.account === account.id ? item : fail(unauthorized('that belongs to another account'));
    };
    const order = (): OrderRecord => owned(service.records.get('order', id));
    const authorization = (): AuthorizationRecord => owned(service.records.get('authorization', id));
    if (step === 'newOrder') return service.newOrder(account, given());
    if (step === 'finalize') return service.finalize(order(), given());
    if (step === 'revokeCert') return service.revoke(account, given());
    if (step === 'challenge') return service.challenge(authorization(), part, payload);

    if (payload) throw malformed('this takes only a POST-as-GET');
    if (step === 'authorization') return service.authorization(authorization());
    if (step === 'order') return service.order(order());
    if (step === 'certificate') return service.certificate(order());
    owned(step === 'account' || step === 'orders' ? { account: id } : undefined);
    return step === 'account' ? service.account(account) : service.orders(account);
  }
}

function fail(refusal: Refusal): never {
  throw refusal;
}
