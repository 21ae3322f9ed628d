import net from 'node:net';
import { expect, test } from 'vitest';
import { fetchTlsPeer } from '../../src/net/tls-peer.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { serveChain } from '../support/tls-server.js';
import { failure, listen, needAddress, serveProxy, serveRaw } from './peers.js';

const root = TestAuthority.root();
const ca = root.subordinate();
const LOOPBACK = { loopbackOnly: true };

test('gives the chain as it was sent, however wrong, and names the host but never an address', async () => {
  const rest = [root.certificate, TestAuthority.root().certificate, ca.certificate, ca.certificate];
  const { port, issuance, names } = await serveChain(ca, { dnsNames: ['*.shop.localhost'] }, rest);
  const ask = (host: string) => fetchTlsPeer({ host, port }, LOOPBACK);
  expect(await ask('www.shop.localhost.')).toEqual({ chain: [issuance.certificate, ...rest], matchesHost: true });
  for (const host of ['shop.localhost', 'a.b.shop.localhost', '127.0.0.1']) {
    expect((await ask(host)).matchesHost, host).toBe(false);
  }
  expect(names).toEqual(['www.shop.localhost', 'shop.localhost', 'a.b.shop.localhost']);
});

test('reaches an IPv6 address', async (context) => {
  await needAddress(context, '::1');
  const { port, issuance } = await serveChain(ca, {}, [], '::1');
  expect((await fetchTlsPeer({ host: '::1', port }, LOOPBACK)).chain).toEqual([issuance.certificate]);
});

test('goes through the proxy', async () => {
  const { port, issuance } = await serveChain(ca, { dnsNames: ['shop.example'] }, []);
  const proxy = await serveProxy({ credentials: 'me:pw' });
  const ask = (url: string) => fetchTlsPeer({ host: 'shop.example', port }, { proxyEnv: { HTTPS_PROXY: url } });
  expect(await ask(proxy.url.replace('//', '//me:pw@'))).toEqual({ chain: [issuance.certificate], matchesHost: true });
  await expect(ask(proxy.url)).rejects.toMatchObject(failure('proxy_failed', /needs credentials/));
});

test('says why there was no handshake, and leaves no connection open', async () => {
  const ask = ({ port }: { port: number }, limit?: number) =>
    fetchTlsPeer({ host: '127.0.0.1', port }, LOOPBACK, limit);
  const silent = await serveRaw(() => {});
  await expect(ask(silent, 200)).rejects.toMatchObject(failure('timeout', /no TLS handshake with 127/));
  await silent.allClosed();
  const plain = await serveRaw((socket) => socket.end('HTTP/1.1 400 Bad Request\r\n\r\n'));
  await expect(ask(plain)).rejects.toMatchObject(failure('tls_failed'));
  await expect(ask(await listen(net.createServer((socket) => socket.end())))).rejects.toMatchObject(
    failure('tls_failed'),
  );
  plain.close();
  await expect(ask(plain)).rejects.toMatchObject(failure('connection_failed', /refused/));
});
