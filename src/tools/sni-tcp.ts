// The tcp and nat46 modes: DNS says where the backend is, and the allowed ranges say whether it may be dialled.
import { isIPv6, type Socket } from 'node:net';
import { CertwrightError, messageOf } from '../core/errors.js';
import { type CidrSet, classifyAddress } from '../net/address-guard.js';
import type { DnsClient } from '../net/dns-client.js';
import { hostAndPort, type NameResolver } from '../net/name-resolver.js';
import { planAttempts, raceConnections } from '../net/tcp-race.js';
import type { Nat46Prefix } from './sni-nat46.js';
import { type Dial, hostName, type Route } from './sni-route.js';

export interface TcpBackends {
  allowed: CidrSet;
  /** By default, the port that the client connected to. */
  port?: number;
  nat46?: Nat46Prefix;
  names: Pick<NameResolver, 'resolve'>;
  dns: DnsClient;
}

interface Target {
  host: string;
  port: number;
}

/** XEP-0368: by ALPN protocol, where a client looks for a server that speaks TLS from the first byte. */
const SERVICES = new Map([
  ['xmpp-client', '_xmpps-client._tcp'],
  ['xmpp-server', '_xmpps-server._tcp'],
]);
const MAX_TARGETS = 8;

/** RFC 2782: the lowest priority first, and within one priority a draw by weight. */
export function orderServices<Service extends { priority?: number; weight?: number }>(
  services: readonly Service[],
  random: () => number = Math.random,
): Service[] {
  // Of exponential waits at these rates, each is the shortest in proportion to its rate.
  return services
    .map((service) => ({ service, wait: -Math.log(1 - random()) / (service.weight || 0.001) }))
    .sort((a, b) => (a.service.priority ?? 0) - (b.service.priority ?? 0) || a.wait - b.wait)
    .map(({ service }) => service);
}

async function targetsOf({ dns, port }: TcpBackends, route: Route, signal: AbortSignal): Promise<Target[]> {
  const service = route.protocols.length === 1 && SERVICES.get(route.protocols[0] as string);
  if (!service) {
    const chosen = port ?? route.path?.destination.port;
    if (chosen) return [{ host: route.name, port: chosen }];
    throw new CertwrightError('bad_setting', 'it did not come by TCP, and there is no --backend-port');
  }
  const name = `${service}.${route.name}`;
  const records = (await dns.query(name, 'SRV', signal)).flatMap((found) => (found.type === 'SRV' ? found.data : []));
  // A target of "." says that there is no such service.
  const offered = orderServices(records.filter(({ target, port }) => target !== '.' && port > 0));
  if (offered.length === 0) throw new CertwrightError('name_not_resolved', `${name} has no SRV record with a server`);
  return offered.slice(0, MAX_TARGETS).map(({ target, port }) => ({ host: target, port }));
}

export function tcpDialer(backends: TcpBackends): Dial {
  const { allowed, nat46, names } = backends;

  const objection = (address: string, port: number, route: Route): string | undefined => {
    if (nat46 && !isIPv6(address)) return `${address} is not IPv6`;
    // The kernel takes the unspecified address to mean this machine, so the range would be checked for another.
    if (classifyAddress(address) === 'unspecified') return `${address} is not the address of a host`;
    if (!allowed.contains(address)) return `${address} is not an allowed backend`;
    return route.isProxy({ address, port }) ? `${hostAndPort(address, port)} is this proxy` : undefined;
  };

  /** The name is resolved once, and only addresses that have been checked are dialled. */
  const dial = async (target: Target, route: Route, ipv6: string | undefined, signal: AbortSignal): Promise<Socket> => {
    const { host, port } = target;
    const addresses = await names.resolve(hostName(host), signal);
    const objections = addresses.map((address) => objection(address, port, route));
    const admitted = addresses.filter((_, i) => objections[i] === undefined);
    if (admitted.length === 0) throw new CertwrightError('address_refused', objections.slice(0, 4).join(', and '));
    try {
      return await raceConnections(planAttempts(admitted, { ipv6 }), port, signal);
    } catch (cause) {
      throw new CertwrightError('connection_failed', messageOf(cause), { cause });
    }
  };

  return async (route, signal) => {
    const source = nat46?.sourceFor(route.path?.source.address);
    let firstError: unknown;
    for (const target of await targetsOf(backends, route, signal)) {
      try {
        return await dial(target, route, source, signal);
      } catch (error) {
        signal.throwIfAborted();
        firstError ??= error;
      }
    }
    throw firstError;
  };
}
