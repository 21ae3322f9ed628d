// Asks a TLS server for its certificates. Nothing is verified and nothing is sent, so a broken server can be looked at.
import type { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { isIP, type Socket } from 'node:net';
import { connect } from 'node:tls';
import { CertwrightError } from '../core/errors.js';
import { childOf } from '../core/tasks.js';
import { SECOND } from '../core/time.js';
import { formatDuration } from '../core/units.js';
import { Dialer, proxyRefusal, socketFailure } from './dialer.js';
import type { Endpoint } from './endpoint.js';
import { hostAndPort } from './name-resolver.js';
import type { NetworkOptions } from './options.js';
import { ProxyRules, type ProxyServer } from './proxy-rules.js';
import { SourceRotation } from './source-addresses.js';

const TIMEOUT = 10 * SECOND;

export interface TlsPeer {
  /** In DER, as they were sent: none added, dropped or moved. */
  chain: Buffer[];
  /** Whether an alternative name of the first covers the host. Browsers ignore the common name. */
  matchesHost: boolean;
}

export interface TlsTarget extends Pick<Endpoint, 'host' | 'port'> {
  /** Dial this one of the host's addresses. */
  address?: string;
  /** The name to ask for, if it is not the host. */
  serverName?: string;
  /** Set unless the host is the operator's own choice, which the address guard lets through. */
  guarded?: boolean;
}

/** Aborting `cancel` rejects with its reason. */
export async function fetchTlsPeer(
  { host, port, address = host, serverName = host, guarded = false }: TlsTarget,
  network: NetworkOptions,
  timeoutMs = TIMEOUT,
  cancel?: AbortSignal,
): Promise<TlsPeer> {
  const endpoint = { host: address, port, secure: true };
  const name = hostAndPort(host, port);
  const rules = new ProxyRules(network.loopbackOnly ? {} : network.proxyEnv);
  const proxy = rules.proxyFor({ ...endpoint, host }) && rules.proxyFor(endpoint);
  const source = new SourceRotation(network.sourceAddresses).next(name);
  cancel?.throwIfAborted();
  const stop = cancel ? childOf(cancel) : new AbortController();
  const { signal } = stop;
  const timer = setTimeout(() => stop.abort(), timeoutMs);
  // A system lookup cannot be cancelled, so the limit does not rely on the dialer noticing it.
  const expiry = once(signal, 'abort').then(() => Promise.reject(signal.reason));
  const ask = async (): Promise<TlsPeer> => {
    // Not `secure`, or the dialer would refuse the very certificates that are worth a look.
    const route = { ...endpoint, secure: false, trusted: !guarded, proxy, source };
    const socket = await new Dialer(network).dial(route, signal);
    if (proxy) await tunnel(socket, proxy, endpoint);
    return shakeHands(socket, serverName);
  };
  try {
    return await Promise.race([ask(), expiry]);
  } catch (cause) {
    cancel?.throwIfAborted();
    if (signal.aborted) {
      throw new CertwrightError('timeout', `no TLS handshake with ${name} in ${formatDuration(timeoutMs)}`);
    }
    if (cause instanceof CertwrightError) throw cause;
    throw new CertwrightError('tls_failed', `TLS with ${name} failed: ${socketFailure(cause)}`, { cause });
  } finally {
    clearTimeout(timer);
    stop.abort();
  }
}

async function tunnel(socket: Socket, proxy: ProxyServer, target: Endpoint): Promise<void> {
  const path = hostAndPort(target.host, target.port);
  const headers = { host: path, ...(proxy.credentials && { 'proxy-authorization': proxy.credentials }) };
  const asking = request({ method: 'CONNECT', path, headers, createConnection: () => socket }).end();
  const [{ statusCode }] = await once(asking, 'connect').catch((cause) => {
    throw new CertwrightError('proxy_failed', `the proxy opened no tunnel to ${path}: ${socketFailure(cause)}`);
  });
  if (statusCode < 200 || statusCode >= 300) throw proxyRefusal(proxy, target, statusCode);
}

async function shakeHands(socket: Socket, host: string): Promise<TlsPeer> {
  const name = host.replace(/\.$/, '');
  const secured = connect({
    socket,
    // RFC 6066, section 3: no address, and no final dot.
    servername: isIP(host) ? undefined : name,
    rejectUnauthorized: false,
    minVersion: 'TLSv1',
    ciphers: 'DEFAULT:@SECLEVEL=0',
  });
  try {
    await once(secured, 'secureConnect');
    // Unlike getPeerCertificate, this links the certificates in the order sent, whoever issued them.
    const leaf = secured.getPeerX509Certificate();
    if (!leaf) throw new Error('the server sent no certificate');
    const chain: Buffer[] = [];
    for (let next: X509Certificate | undefined = leaf; next; next = next.issuerCertificate) chain.push(next.raw);
    const match = isIP(host) ? leaf.checkIP(host) : leaf.checkHost(name, { subject: 'never', partialWildcards: false });
    return { chain, matchesHost: match !== undefined };
  } finally {
    secured.on('error', () => {}).destroy();
  }
}
