// Looks at what each address of each host serves. The hosts are an account's choice, so every dial is guarded.
import { isIP } from 'node:net';
import { CertwrightError, type ErrorCode, hasCode } from '../core/errors.js';
import { childOf } from '../core/tasks.js';
import { quote } from '../core/text.js';
import { SECOND } from '../core/time.js';
import { formatDuration } from '../core/units.js';
import { AddressGuard } from '../net/address-guard.js';
import { NameResolver } from '../net/name-resolver.js';
import type { NetworkOptions } from '../net/options.js';
import { fetchTlsPeer } from '../net/tls-peer.js';
import { normalizeDomain } from '../pki/domain.js';
import { type ExpectedCertificate, judgeChain, type Verdict } from './installation-verdict.js';

export const MAX_HOSTS = 100;
export const MAX_ADDRESSES = 16;
const AT_ONCE = 16;

export interface InstallationTest {
  expected: ExpectedCertificate;
  /** Names or addresses. With none, each name of the certificate that is not a wildcard. */
  hosts: readonly string[];
  port: number;
}

export interface TimeLimits {
  handshake: number;
  whole: number;
}

/** The whole stays under the 30 seconds after which many proxies give up on a request. */
const TIME_LIMITS: TimeLimits = { handshake: 8 * SECOND, whole: 25 * SECOND };

interface Place {
  hostname: string;
  /** Empty if the name has no address that the account may know of. */
  ip_address: string;
}

type Trouble = { status: 'connect_error' | 'handshake_error' | 'internal_error'; error: string };
export type InstallationResult = Place & (({ status: 'conclusive'; matches_hostname: boolean } & Verdict) | Trouble);

// The network's own words for these name internal addresses, the resolver or the proxy.
const DISCREETLY: Partial<Record<ErrorCode, string>> = {
  address_refused: 'the address is not public, and the operator has not opened it with --allow-net',
  name_not_resolved: 'the name cannot be resolved',
  proxy_failed: 'it cannot be reached through the proxy',
};

/** In the order of the hosts. As the `sslmate` client expects, it is empty if no name can be resolved. */
export async function testInstallation(
  { expected, hosts, port }: InstallationTest,
  network: NetworkOptions,
  signal: AbortSignal,
  limits = TIME_LIMITS,
): Promise<InstallationResult[]> {
  const ownNames = expected.names.filter((name) => !name.startsWith('*.'));
  const names = [...new Set(hosts.length > 0 ? hosts.map(hostOf) : ownNames)];
  if (names.length > MAX_HOSTS) {
    const message = `one test takes at most ${MAX_HOSTS} hosts; choose some with "hostname"`;
    throw new CertwrightError('bad_parameter', message, { field: 'hostname' });
  }
  const stop = childOf(signal);
  const late = new Error(`the test ran out of its ${formatDuration(limits.whole)}; try fewer hosts at once`);
  const timer = setTimeout(() => stop.abort(late), limits.whole);

  async function examine(place: Place | InstallationResult): Promise<InstallationResult> {
    if ('status' in place) return place;
    const { hostname: host, ip_address: address } = place;
    // A bare address asks for no name, and a server with several certificates would then send its default.
    const serverName = isIP(host) ? (ownNames[0] ?? expected.names[0]?.replace('*', 'www')) : host;
    try {
      const target = { host, port, address, serverName, guarded: true };
      const { chain, matchesHost } = await fetchTlsPeer(target, network, limits.handshake, stop.signal);
      return { ...place, status: 'conclusive', ...judgeChain(chain, expected), matches_hostname: matchesHost };
    } catch (error) {
      return { ...place, ...troubleOf(error, stop.signal) };
    }
  }

  try {
    const resolver = new NameResolver(network);
    const guard = new AddressGuard(network);
    const places = (await inTurns(names, (name) => locate(name, port, resolver, guard, stop.signal))).flat();
    if (places.every((place) => 'error' in place && place.error === DISCREETLY.name_not_resolved)) return [];
    return await inTurns(places, examine);
  } finally {
    clearTimeout(timer);
    stop.abort();
  }
}

function hostOf(text: string): string {
  const address = text.trim().replace(/^\[(.*)\]$/, '$1');
  if (isIP(address) && !address.includes('%')) return address;
  const name = normalizeDomain(text, 'hostname');
  if (!name.startsWith('*')) return name;
  const message = `${quote(text)} is a wildcard; give a host that it covers`;
  throw new CertwrightError('bad_parameter', message, { field: 'hostname' });
}

/** The addresses to dial, and a result for those that will not be. */
async function locate(
  hostname: string,
  port: number,
  resolver: NameResolver,
  guard: AddressGuard,
  signal: AbortSignal,
): Promise<(Place | InstallationResult)[]> {
  const unknown = { hostname, ip_address: isIP(hostname) ? hostname : '' };
  try {
    const addresses = [...new Set(await untilAborted(resolver.resolve(hostname, signal), signal))];
    const admitted = guard.admit({ host: hostname, port, trusted: false }, addresses);
    const places: (Place | InstallationResult)[] = admitted
      .slice(0, MAX_ADDRESSES)
      .map((ip_address) => ({ hostname, ip_address }));
    if (admitted.length < addresses.length) {
      places.push({ ...unknown, status: 'connect_error', error: DISCREETLY.address_refused as string });
    }
    if (admitted.length > MAX_ADDRESSES) {
      const error = `only ${MAX_ADDRESSES} of its ${admitted.length} addresses were tested; give others as "hostname"`;
      places.push({ ...unknown, status: 'internal_error', error });
    }
    return places;
  } catch (error) {
    return [{ ...unknown, ...troubleOf(error, signal) }];
  }
}

function troubleOf(error: unknown, signal: AbortSignal): Trouble {
  if (signal.aborted) return { status: 'internal_error', error: (signal.reason as Error).message };
  if (!(error instanceof CertwrightError) || error.code === 'bad_setting') throw error;
  const status = hasCode(error, 'tls_failed') ? 'handshake_error' : 'connect_error';
  return { status, error: DISCREETLY[error.code] ?? error.message };
}

/** A system lookup cannot be cancelled, only left behind. */
function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

async function inTurns<Item, Result>(items: readonly Item[], work: (item: Item) => Promise<Result>): Promise<Result[]> {
  const results: Result[] = [];
  const queue = items.entries();
  const worker = async (): Promise<void> => {
    for (const [position, item] of queue) results[position] = await work(item);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
  return results;
}
