import { generateKeyPairSync } from 'node:crypto';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { AccountKey, generateAccountKey, type Jws } from '../../src/acme/jws.js';
import { readNames } from '../../src/pki/certificate-names.js';
import { createCsr } from '../../src/pki/csr-writer.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { clientOf, csrFor, finish, obtain, signUp } from '../acme/kit.js';
import { failure, flipped } from '../pki/kit.js';
import { startAcmeCa } from '../support/acme-ca.js';
import { download, listedLogs, openSandbox } from './monitor.js';
import { checkScts, opensslIn, pem } from './peers.js';

const names = ['example.com', '*.example.com'];

test('issues the names of the order for a CSR with only a common name, logs them, and revokes', async (context) => {
  const sandbox = await openSandbox();
  const client = clientOf(sandbox.acmeUrl);
  const account = await signUp(client, { termsAccepted: false });
  const order = await account.newOrder({ names });
  expect(order.status).toBe('ready');
  const { certificate, chain } = await finish(account, order, csrFor(['example.com'], false));
  expect(readNames(certificate).dnsNames).toEqual(names);
  const logKeys = (await listedLogs(sandbox.logListUrl)).map(({ key }) => key);
  expect(checkScts(certificate.der, chain[0]!.der, logKeys)).toEqual([true, true]);
  expect((await client.directory()).caaIdentities).toEqual(['alder.example']);

  const openssl = opensslIn(context);
  const root = await download(`${sandbox.url}/root.pem`);
  expect(root.toString()).toBe(sandbox.acmeRoot);
  const files = { root, leaf: pem(certificate.der), chain: pem(chain[0]!.der) };
  const check =
    'verify -purpose sslserver -verify_hostname a.example.com -CAfile root -untrusted chain -crl_check -CRLfile crl leaf';
  const verify = async () => openssl(check, { ...files, crl: await download(certificate.crlUrls[0]!) });
  expect(await verify()).toBe('leaf: OK\n');
  await expect((await signUp(client)).revoke(certificate.der)).rejects.toEqual(failure('ca_refused', /somebody else/));
  await expect(account.revoke(certificate.der, 6)).rejects.toEqual(failure('ca_refused', /badRevocationReason/));
  expect([await account.revoke(certificate.der, 1), await account.revoke(certificate.der)]).toEqual([true, false]);
  expect(await verify()).toContain('certificate revoked');
  expect(await sandbox.revoke({ hash: sha256Hex(certificate.der) })).toMatchObject({
    wasRevoked: true,
    reason: 'keyCompromise',
  });
  expect((await client.renewalInfo(certificate))!.end).toBeLessThan(Date.now());

  const guess = clientOf(sandbox.acmeUrl.replace(/[0-9a-f]{32}/, '0'.repeat(32)));
  await expect(guess.directory()).rejects.toThrow('404');
});

test('accounts, orders and certificates outlive a restart', async () => {
  const first = await openSandbox();
  const key = generateAccountKey();
  const before = await signUp(clientOf(first.acmeUrl), { key });
  const [done, open] = [await before.newOrder({ names }), await before.newOrder({ names })];
  const { certificate } = await finish(before, done);
  await first.close();

  const second = await openSandbox({ directory: first.directory });
  const after = clientOf(second.acmeUrl).account({ key, url: before.url });
  expect(await after.orderUrls(10)).toEqual([done.url, open.url]);
  const { certificateUrl } = await after.finalize(done, csrFor(names));
  expect((await after.download(certificateUrl!)).certificate.der).toEqual(certificate.der);
  const both = await Promise.all([after.finalize(open, csrFor(names)), after.finalize(open, csrFor(names))]);
  expect(both.map(({ status }) => status)).toEqual(['valid', 'valid']);
  expect(await after.revoke(certificate.der)).toBe(true);
});

// The fake is the same server, and starts quicker.
async function openFake() {
  const ca = await startAcmeCa({ challenges: false, names: 'order' });
  onTestFinished(() => ca.close());
  const client = clientOf(ca.directoryUrl);
  const pem = generateAccountKey();
  const account = await signUp(client, { key: pem });
  const directory = await client.directory();
  const sign = async (url: string, payload: object | undefined, key = pem) => {
    const nonce = (await fetch(directory.newNonce, { method: 'HEAD' })).headers.get('replay-nonce')!;
    return new AccountKey(key).sign(
      { url, nonce, kid: url === directory.newAccount ? undefined : account.url },
      payload,
    );
  };
  const send = async (url: string, jws: Jws, type = 'application/jose+json') => {
    const response = await fetch(url, { method: 'POST', headers: { 'content-type': type }, body: JSON.stringify(jws) });
    return `${response.status} ${/error:(\w+)/.exec(await response.text())?.[1] ?? ''}`.trim();
  };
  return { ca, client, account, directory, sign, send };
}

test('checks the signature, nonce, URL and type of each request, and whose resource it is', async () => {
  const { client, account, directory, sign, send } = await openFake();
  const { url } = account;
  const good = await sign(url, undefined);
  expect(await send(url, good, 'text/plain')).toBe('415 malformed');
  expect([await send(url, good), await send(url, good)]).toEqual(['200', '400 badNonce']);
  expect(await send(url, await sign(url, undefined, generateAccountKey()))).toBe('400 malformed');
  expect(await send(url, await sign(directory.newOrder, undefined))).toBe('403 unauthorized');

  const order = await account.newOrder({ names });
  const stranger = await signUp(client);
  const refused = failure('ca_refused', /another account/);
  await expect(stranger.order(order.url)).rejects.toEqual(refused);
  await expect(stranger.authorization(order.authorizationUrls[0]!)).rejects.toEqual(refused);
  await expect(stranger.finalize(order, csrFor(names))).rejects.toEqual(refused);
});

test('refuses bad names, weak keys and unsigned CSRs, and issues once for two requests at once', async () => {
  const { ca, account } = await openFake();
  await expect(obtain(account, 'a b.example')).rejects.toEqual(failure('ca_refused', /rejectedIdentifier/));
  const order = await account.newOrder({ names });
  const weak = createCsr({ ...generateKeyPairSync('rsa', { modulusLength: 1024 }), names }).der;
  const csr = csrFor(names);
  for (const bad of [weak, flipped(csr, csr.length - 1), csr.subarray(1)]) {
    await expect(account.finalize(order, bad)).rejects.toEqual(failure('ca_refused', /badCSR/));
  }
  await Promise.all([account.finalize(order, csr), account.finalize(order, csr)]);
  expect(ca.issued).toHaveLength(1);
});

test('no payload makes it fail', async () => {
  const { account, directory, sign, send } = await openFake();
  const order = await account.newOrder({ names });
  const urls = [
    directory.newAccount,
    directory.newOrder,
    directory.revokeCert!,
    order.finalizeUrl,
    order.authorizationUrls[0]!,
  ];
  const value = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constant([{ type: 'dns', value: 'example.com' }]));
  const members = ['contact', 'identifiers', 'replaces', 'profile', 'certificate', 'reason', 'csr', 'status'];
  const payload = fc.record(Object.fromEntries(members.map((name) => [name, value])), { requiredKeys: [] });
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...urls), payload, async (url, json) => {
      const key = url === directory.newAccount ? generateAccountKey() : undefined;
      expect(await send(url, await sign(url, json, key))).toMatch(/^(20[01]|4\d\d \w+)$/);
    }),
    { numRuns: 80 },
  );
});
