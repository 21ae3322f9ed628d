import { generateKeyPairSync, hash, randomBytes } from 'node:crypto';
import { afterAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import type { AcmeAccount } from '../../src/acme/account.js';
import { findRoot, rootNameOf } from '../../src/acme/chains.js';
import { AccountKey, generateAccountKey } from '../../src/acme/jws.js';
import type { ChallengeType, Order } from '../../src/acme/resources.js';
import { Transport } from '../../src/acme/transport.js';
import { readNames } from '../../src/pki/certificate-names.js';
import { nameAttribute } from '../../src/pki/distinguished-name.js';
import { readCertificates } from '../../src/pki/pki-file.js';
import { textAnswer } from '../../src/sandbox/answer.js';
import { answerFrom, startDns } from '../../src/sandbox/dns-server.js';
import { LoopbackServer } from '../../src/sandbox/loopback-server.js';
import { failure } from '../pki/kit.js';
import { type Pebble, startPebble } from '../support/pebble.js';
import { clientOf, csrFor, finish, reach, signUp } from './kit.js';

const texts: [name: string, value: string][] = [];
const bodies = new Map<string, string>();
const dns = await startDns(
  answerFrom(({ name, type }) => {
    if (type === 'A') return [{ type, name, data: '127.0.0.1' }];
    return type === 'TXT' ? texts.filter(([owner]) => owner === name).map(([, data]) => ({ type, name, data })) : [];
  }),
);
const site = await LoopbackServer.start({ intercept: ({ path }) => textAnswer(200, bodies.get(path) ?? 'wrong') });
const dnsServer = `127.0.0.1:${dns.address.port}`;
const hmacKey = randomBytes(32).toString('base64url');

let pebble: Pebble;
beforeEach(async (context) => {
  const env = { PEBBLE_ALTERNATE_ROOTS: '1', PEBBLE_AUTHZREUSE: '100', PEBBLE_WFE_NONCEREJECT: '25' };
  const config = { domainBlocklist: ['blocked.example'] };
  pebble ??= await startPebble(context, { dnsServer, httpPort: site.port, env, config });
});
afterAll(() => Promise.all([pebble?.close(), dns.close(), site.close()]));

const connect = (ca = pebble) => clientOf(ca.directoryUrl, { extraRoots: [ca.tlsRoot] });

async function answer(account: AcmeAccount, order: Order, type: ChallengeType) {
  const names: string[] = [];
  for (const url of order.authorizationUrls) {
    const { name, domain, challenges } = await account.authorization(url);
    const challenge = challenges.find((offer) => offer.type === type)!;
    if (type === 'dns-01')
      texts.push([`_acme-challenge.${domain}`, hash('sha256', challenge.keyAuthorization, 'base64url')]);
    else bodies.set(`.well-known/acme-challenge/${challenge.token}`, challenge.keyAuthorization);
    await account.startChallenge(challenge.url);
    names.push(name);
  }
  expect(names.sort()).toEqual(order.names.toSorted());
  return reach(account, order, 'ready');
}

async function obtain(account: AcmeAccount, ...names: string[]) {
  return finish(account, await answer(account, await account.newOrder({ names }), 'http-01'));
}

test.for([
  ['dns-01', ['*.a.example', 'a.example']],
  ['http-01', ['b.example', 'www.b.example']],
] as const)('obtains a certificate by %s', async ([type, names]) => {
  const account = await signUp(connect(), { contacts: ['ops@example.com'] });
  const issued = await finish(account, await answer(account, await account.newOrder({ names }), type));
  expect(readNames(issued.certificate).dnsNames.sort()).toEqual(names);
  const roots = readCertificates(Buffer.from((await pebble.root(1)) + (await pebble.root(0))));
  expect(findRoot(issued, roots)).toBe(roots[1]);
  expect(findRoot(issued)).toBeUndefined();
});

test('resumes each step in a new client from URLs alone, and repeats the steps whose answers can be lost', async () => {
  const key = generateAccountKey();
  const url = await connect().register({ key, termsAccepted: true });
  expect(await connect().register({ key, termsAccepted: true })).toBe(url);
  const fresh = () => connect().account({ key, url });
  const before = pebble.issuedCount();
  const order = await answer(fresh(), await fresh().newOrder({ names: ['c.example'] }), 'http-01');
  await fresh().finalize(order, csrFor(order.names));
  expect((await fresh().finalize(order, csrFor(order.names))).status).toMatch(/processing|valid/);
  const { certificateUrl } = await reach(fresh(), order, 'valid');
  expect(readNames((await fresh().download(certificateUrl!)).certificate).dnsNames).toEqual(['c.example']);
  await expect.poll(pebble.issuedCount).toBe(before + 1);
});

test('lists orders across pages', async () => {
  const account = await signUp(connect());
  const orders = await Promise.all([1, 2, 3, 4, 5].map((n) => account.newOrder({ names: [`n${n}.example`] })));
  expect((await account.orderUrls(100)).sort()).toEqual(orders.map(({ url }) => url).sort());
  expect(await account.orderUrls(4)).toHaveLength(4);
});

test('takes the chain to the preferred root, or else the default', async () => {
  const account = await signUp(connect());
  const order = await answer(account, await account.newOrder({ names: ['d.example'] }), 'http-01');
  const usual = await finish(account, order);
  const url = (await account.order(order.url)).certificateUrl!;
  const other = nameAttribute(readCertificates(Buffer.from(await pebble.root(1)))[0]!.subject, 'CN');
  expect(rootNameOf(usual)).not.toBe(other);
  expect(rootNameOf(await account.download(url, other))).toBe(other);
  expect(rootNameOf(await account.download(url, 'No Such Root'))).toBe(rootNameOf(usual));
});

test('gives the reason of a failed challenge, and refuses to finalize', async () => {
  const account = await signUp(connect());
  const order = await account.newOrder({ names: ['e.example'] });
  const [url] = order.authorizationUrls as [string];
  const { challenges, offered } = await account.authorization(url);
  expect(offered).toContain('tls-alpn-01');
  expect(challenges.map(({ type }) => type).sort()).toEqual(['dns-01', 'http-01']);
  await account.startChallenge(challenges.find(({ type }) => type === 'http-01')!.url);
  await reach(account, order, 'invalid');
  const error = { type: 'unauthorized', detail: expect.stringContaining('"wrong"') };
  expect(await account.authorization(url)).toMatchObject({ status: 'invalid', error });
  await expect(account.finalize(order, csrFor(order.names))).rejects.toEqual(failure('ca_refused', /orderNotReady/));
  await expect(account.newOrder({ names: ['blocked.example'] })).rejects.toEqual(
    failure('ca_refused', /rejectedIdentifier/),
  );
});

test('a valid authorization is reused for its own account alone', async () => {
  const client = connect();
  const [first, second] = [await signUp(client), await signUp(client)];
  await obtain(first, 'f.example');
  const again = await first.newOrder({ names: ['f.example'] });
  expect(again.status).toBe('ready');
  expect((await second.newOrder({ names: ['f.example'] })).status).toBe('pending');
});

test('revokes once, and not for a stranger', async () => {
  const client = connect();
  const account = await signUp(client);
  const { certificate } = await obtain(account, 'g.example');
  await expect((await signUp(client)).revoke(certificate.der)).rejects.toEqual(failure('ca_refused'));
  expect(await account.revoke(certificate.der, 4)).toBe(true);
  expect(await account.revoke(certificate.der, 4)).toBe(false);
  expect(await pebble.status(certificate.serial)).toMatchObject({ Status: 'Revoked', Reason: 4 });
});

test('signs with RSA and the larger curves', async () => {
  const pairs = [
    generateKeyPairSync('rsa', { modulusLength: 2048 }),
    generateKeyPairSync('ec', { namedCurve: 'P-384' }),
    generateKeyPairSync('ec', { namedCurve: 'P-521' }),
  ];
  for (const [n, pair] of pairs.entries()) {
    const key = pair.privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
    const { certificate } = await obtain(await signUp(connect(), { key }), `key${n}.example`);
    expect(readNames(certificate).dnsNames).toEqual([`key${n}.example`]);
  }
});

test('asks nothing of a CA that lacks ARI and profiles', async () => {
  const client = connect();
  const account = await signUp(client);
  const { certificate } = await obtain(account, 'i.example');
  expect(await client.renewalInfo(certificate)).toBeUndefined();
  await expect(account.newOrder({ names: ['i.example'], profile: 'shortlived' })).rejects.toEqual(
    failure('ca_refused', /no profile "shortlived": it offers none/),
  );
});

test('needs the terms accepted, and the root of its HTTPS', async () => {
  await expect(signUp(connect(), { termsAccepted: false })).rejects.toEqual(
    failure('ca_refused', /terms be accepted: data:/),
  );
  await expect(clientOf(pebble.directoryUrl).directory()).rejects.toEqual(failure('ca_unavailable', /TLS with/));
});

test('tells a deactivated account from one that is only refused something', async () => {
  const [client, key] = [connect(), generateAccountKey()];
  const account = await signUp(client, { key });
  expect(await account.status()).toBe('valid');
  const network = { loopbackOnly: true, extraRoots: [pebble.tlsRoot] };
  const transport = new Transport({ directoryUrl: pebble.directoryUrl, network, clock: Date.now });
  onTestFinished(() => transport.close());
  await transport.post(account.url, { key: new AccountKey(key), kid: account.url }, { status: 'deactivated' });
  await expect(account.newOrder({ names: ['k.example'] })).rejects.toEqual(failure('ca_refused', /unauthorized/));
  expect(await account.status()).toBe('deactivated');
});

test('binds an external account', async (context) => {
  const config = { externalAccountBindingRequired: true, externalAccountMACKeys: { customer: hmacKey } };
  const strict = await startPebble(context, { dnsServer, config });
  onTestFinished(strict.close);
  const client = connect(strict);
  await expect(signUp(client)).rejects.toEqual(failure('ca_refused', /external account binding/));
  const wrong = { keyId: 'customer', hmacKey: randomBytes(32).toString('base64url') };
  await expect(signUp(client, { externalAccount: wrong })).rejects.toEqual(failure('ca_refused', /unauthorized/));
  const padded = Buffer.from(hmacKey, 'base64url').toString('base64');
  for (const form of [hmacKey, padded]) {
    const account = await signUp(client, { externalAccount: { keyId: 'customer', hmacKey: form } });
    expect((await account.newOrder({ names: ['j.example'] })).status).toBe('pending');
  }
});
