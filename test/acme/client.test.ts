// Against the fake CA: what Pebble 2.4 cannot show.
import { expect, onTestFinished, test } from 'vitest';
import { AcmeClient } from '../../src/acme/client.js';
import { generateAccountKey } from '../../src/acme/jws.js';
import { renewalIdOf } from '../../src/acme/renewal-info.js';
import { DAY, HOUR, MINUTE, SECOND } from '../../src/core/time.js';
import { readNames } from '../../src/pki/certificate-names.js';
import { encodePem } from '../../src/pki/pem.js';
import { type Answer, answer, jsonAnswer } from '../../src/sandbox/answer.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { LoopbackServer } from '../../src/sandbox/loopback-server.js';
import { failure } from '../pki/kit.js';
import { type AcmeCaOptions, type AcmeStep, startAcmeCa } from '../support/acme-ca.js';
import { authorize, clientOf, csrFor, finish, obtain, signUp } from './kit.js';

const START = Date.UTC(2030, 0, 1);
const names = ['example.com'];

async function setUp(options: AcmeCaOptions = {}) {
  const time = { now: START };
  const clock = () => time.now;
  const ca = await startAcmeCa({ clock, ...options });
  onTestFinished(() => ca.close());
  const client = clientOf(ca.directoryUrl, {}, clock);
  /** Changes the CA's answers to one kind of request. */
  const tamper = (target: AcmeStep, change: (honest: Answer) => Answer) => {
    ca.intercept = async (step, honest) => (step === target ? change(await honest()) : honest());
  };
  const tamperJson = (target: AcmeStep, members: object) =>
    tamper(target, (honest) => ({ ...honest, body: jsonAnswer({ ...JSON.parse(`${honest.body}`), ...members }).body }));
  return { ca, client, time, tamper, tamperJson };
}

test("follows Boulder's rule: a common name alone will do for one name, but not for two", async () => {
  const account = await signUp((await setUp()).client);
  const csr = csrFor(names, false);
  const { certificate } = await finish(account, await account.newOrder({ names }), csr);
  expect(readNames(certificate).dnsNames).toEqual(names);
  const two = await account.newOrder({ names: [...names, 'www.example.com'] });
  await expect(finish(account, two, csr)).rejects.toEqual(failure('ca_refused', /same identifiers.*\(unauthorized\)/));
});

test('orders by profile, and names those on offer', async () => {
  const account = await signUp((await setUp({ profiles: { classic: 90 * DAY, shortlived: 160 * HOUR } })).client);
  const { certificate } = await finish(account, await account.newOrder({ names, profile: 'shortlived' }));
  expect(certificate.notAfter - certificate.notBefore).toBe(160 * HOUR);
  await expect(account.newOrder({ names, profile: 'short' })).rejects.toEqual(
    failure('ca_refused', /offers classic, shortlived/),
  );
});

test('reads the renewal window, which moves into the past on revocation', async () => {
  const { ca, client, tamper } = await setUp();
  const { certificate } = await obtain(await signUp(client), 'example.com');
  const window = { start: START + 59.1 * DAY, end: START + 60.9 * DAY, retryAfterMs: 6 * HOUR };
  expect(await client.renewalInfo(certificate)).toEqual(window);
  ca.revoke(certificate.der);
  expect((await client.renewalInfo(certificate))!.end).toBeLessThan(START);
  for (const [header, wait] of [
    ['1', MINUTE],
    ['999999', DAY],
    ['soon', 6 * HOUR],
  ] as const) {
    tamper('renewalInfo', (honest) => ({ ...honest, headers: { 'retry-after': header } }));
    expect((await client.renewalInfo(certificate))!.retryAfterMs).toBe(wait);
  }
  ca.setRenewalWindow(certificate.der, START, START);
  await expect(client.renewalInfo(certificate)).rejects.toEqual(
    failure('ca_unavailable', /does not end after it starts/),
  );
  expect(await (await setUp()).client.renewalInfo(certificate)).toBeUndefined();
});

test('says what an order replaces, and orders without that where the CA will not take it', async () => {
  const { ca, client } = await setUp();
  const account = await signUp(client);
  const replaces = renewalIdOf((await obtain(account, 'example.com')).certificate);
  await account.newOrder({ names: ['unrelated.example'], replaces });
  await (await signUp(client)).newOrder({ names, replaces });
  await account.newOrder({ names, replaces });
  await account.newOrder({ names, replaces });
  expect(ca.orders.slice(1).map((order) => order.replaces)).toEqual([undefined, undefined, replaces, undefined]);

  const plain = await setUp({ ari: false });
  await (await signUp(plain.client)).newOrder({ names, replaces });
  expect(plain.ca.requests.newOrder).toBe(1);
});

test('reports a rate limit with its wait, and does not ask again', async () => {
  const { ca, client, time, tamper } = await setUp();
  const account = await signUp(client);
  ca.rateLimit('newOrder', 34 * HOUR);
  const limited = { code: 'ca_rate_limited', status: 429, retryAfterMs: 34 * HOUR, problem: { type: 'rateLimited' } };
  await expect(account.newOrder({ names, replaces: 'a.b' })).rejects.toMatchObject(limited);
  expect(ca.requests.newOrder).toBe(1);
  time.now += 34 * HOUR;
  await account.newOrder({ names });
  const date = new Date(time.now + 5 * MINUTE).toUTCString();
  tamper('newOrder', () => ({ status: 503, headers: { 'retry-after': date }, body: Buffer.from('busy') }));
  await expect(account.newOrder({ names })).rejects.toMatchObject({ code: 'ca_unavailable', retryAfterMs: 5 * MINUTE });
});

test('passes on the wait of an order that is processing', async () => {
  const { client, time } = await setUp({ processingMs: 3 * SECOND });
  const account = await signUp(client);
  const order = await authorize(account, await account.newOrder({ names }));
  const processing = { status: 'processing', retryAfterMs: 3 * SECOND, certificateUrl: undefined };
  expect(await account.finalize(order, csrFor(names))).toMatchObject(processing);
  time.now += 3 * SECOND;
  expect((await account.order(order.url)).status).toBe('valid');
});

test('shows each subproblem, as text that cannot drive a terminal', async () => {
  const { ca, client } = await setUp();
  const subproblems = ['a', 'b'].map((label) => ({
    type: 'urn:ietf:params:acme:error:caa',
    detail: 'CAA forbids\nit\x1b[2J',
    identifier: { type: 'dns', value: `${label}.example` },
  }));
  ca.fail('newOrder', { type: 'compound', detail: 'Two names failed', subproblems });
  await expect((await signUp(client)).newOrder({ names })).rejects.toThrow(
    'refused: Two names failed (compound); a.example: CAA forbids it\\x1b[2J (caa); b.example: CAA forbids it\\x1b[2J (caa)',
  );
});

test('retries a bad nonce with the one that came back, but not for ever', async () => {
  const { ca, client } = await setUp({ badNonceEvery: 2 });
  const account = await signUp(client);
  await obtain(account, 'example.com');
  expect([ca.requests.newNonce, ca.orders.length, ca.issued.length]).toEqual([1, 1, 1]);
  ca.options.badNonceEvery = 1;
  await expect(account.newOrder({ names })).rejects.toEqual(failure('ca_unavailable', /badNonce/));
});

test('many orders at once never share a nonce', async () => {
  const { ca, client } = await setUp();
  const account = await signUp(client);
  await Promise.all(Array.from({ length: 20 }, (_, n) => obtain(account, `n${n}.example`)));
  expect([ca.requests.newOrder, ca.requests.finalize, ca.issued.length]).toEqual([20, 20, 20]);
});

test('a finalize whose answer is lost is not sent again unasked, and repeating it issues nothing more', async () => {
  const { ca, client } = await setUp();
  const account = await signUp(client);
  const order = await authorize(account, await account.newOrder({ names }));
  ca.loseAnswer('finalize');
  await expect(account.finalize(order, csrFor(names))).rejects.toEqual(failure('ca_unavailable', /cannot reach/));
  expect(ca.requests.finalize).toBe(1);
  expect((await account.finalize(order, csrFor(names))).status).toBe('valid');
  expect(ca.issued).toHaveLength(1);
});

test('finds its account again when a binding is good for one use', async () => {
  const externalAccount = { keyId: 'customer', hmacKey: 'c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0LXNlY3JldA' };
  const { ca, client } = await setUp({
    externalAccounts: { customer: externalAccount.hmacKey },
    terms: 'https://ca.example/terms',
  });
  const key = generateAccountKey();
  const { url } = await signUp(client, { key, externalAccount });
  ca.fail('newAccount', { type: 'unauthorized', status: 401 });
  expect((await signUp(client, { key, externalAccount })).url).toBe(url);
  const refusal = await signUp(client, { externalAccount: { ...externalAccount, keyId: 'other' } }).catch(
    (error) => error,
  );
  expect(refusal).toEqual(failure('ca_refused', /not signed by a known key/));
  expect(refusal.message).not.toContain(externalAccount.hmacKey);
});

test('an outage passes, and an account that the CA has forgotten is told apart', async () => {
  const { ca, client } = await setUp();
  ca.down = true;
  await expect(signUp(client)).rejects.toEqual(failure('ca_unavailable', /is not working: HTTP status 503/));
  ca.down = false;
  const { url } = await signUp(client);
  const unknown = client.account({ key: generateAccountKey(), url: `${url}0` });
  await expect(unknown.newOrder({ names })).rejects.toMatchObject({
    code: 'ca_refused',
    problem: { type: 'accountDoesNotExist' },
  });
});

test('skips challenges of unknown types, and tokens that are not base64url', async () => {
  const { client, tamperJson } = await setUp();
  const account = await signUp(client);
  const [url] = (await account.newOrder({ names })).authorizationUrls as [string];
  expect((await account.authorization(url)).challenges.map(({ type }) => type)).toEqual(['dns-01', 'http-01']);
  tamperJson('authorization', { challenges: [{ type: 'http-01', url, status: 'pending', token: '../index.html' }] });
  expect(await account.authorization(url)).toMatchObject({ challenges: [], offered: ['http-01'] });
});

test('refuses an order for other names, and a chain that does not fit', async () => {
  const { ca, client, tamper, tamperJson } = await setUp();
  const account = await signUp(client);
  const order = await account.newOrder({ names });
  const { certificate, chain } = await finish(account, order);
  const url = (await account.order(order.url)).certificateUrl!;
  const serve = (...ders: Buffer[]) =>
    tamper('certificate', () => answer(200, 'text/plain', ders.map((der) => encodePem('CERTIFICATE', der)).join('')));
  serve(certificate.der, ...ca.authority.chain);
  const withRoot = await account.download(url);
  expect([withRoot.chain.map(({ der }) => der), withRoot.root?.der]).toEqual([[chain[0]!.der], ca.authority.chain[1]]);
  serve(certificate.der, TestAuthority.root().certificate);
  await expect(account.download(url)).rejects.toEqual(failure('ca_unavailable', /not signed by the next/));
  serve();
  await expect(account.download(url)).rejects.toEqual(failure('ca_unavailable', /empty/));
  tamperJson('newOrder', { identifiers: [{ type: 'dns', value: 'other.example' }] });
  await expect(account.newOrder({ names })).rejects.toEqual(failure('ca_unavailable', /other names/));
});

test("trusts only the directory's own origin", async () => {
  const { client } = await setUp();
  let asked = 0;
  const other = await LoopbackServer.start({ intercept: () => void asked++ });
  onTestFinished(() => other.close());
  const account = await signUp(client);
  await expect(account.order(`${other.url}/order`)).rejects.toEqual(failure('ca_unavailable', /not an HTTPS address/));
  const guarded = account.order(`https://127.0.0.1:${other.port}/order`);
  await expect(guarded).rejects.toMatchObject({ cause: { code: 'address_refused' } });
  expect(asked).toBe(0);
});

test('names a wrong directory address', async () => {
  const make = (directoryUrl: string) => () =>
    new AcmeClient({ directoryUrl, network: { loopbackOnly: true }, clock: Date.now });
  expect(make('http://ca.example/directory')).toThrow('must use HTTPS');
  expect(make('ca.example')).toThrow('is not a URL');
  const { ca, client, tamper } = await setUp();
  await expect(clientOf(new URL('/missing', ca.directoryUrl).href).directory()).rejects.toThrow(
    /no ACME directory at the configured URL/,
  );
  tamper('directory', () => answer(200, 'text/html', '<h1>Welcome</h1>'));
  await expect(client.directory()).rejects.toThrow(/directory is not a JSON object/);
});

test("an abort rejects with the signal's reason", async () => {
  const { ca, client } = await setUp();
  const stop = new AbortController();
  ca.intercept = () => new Promise(() => stop.abort(new Error('stopping')));
  await expect(client.directory(stop.signal)).rejects.toThrow(/^stopping$/);
});
