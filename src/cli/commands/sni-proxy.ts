import { once } from 'node:events';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { SETTINGS } from '../../app/settings.js';
import { CertwrightError, messageOf } from '../../core/errors.js';
import { SECOND } from '../../core/time.js';
import { CidrSet } from '../../net/address-guard.js';
import { DnsClient } from '../../net/dns-client.js';
import { NameResolver } from '../../net/name-resolver.js';
import type { NetworkOptions } from '../../net/options.js';
import { parseListenAddress } from '../../tools/hello-address.js';
import { ipv6Resolver, Nat46Prefix } from '../../tools/sni-nat46.js';
import { type SniProxyOptions, startSniProxy } from '../../tools/sni-proxy.js';
import { hostName } from '../../tools/sni-route.js';
import { tcpDialer } from '../../tools/sni-tcp.js';
import { unixDialer } from '../../tools/sni-unix.js';
import { repeated, timeLimit } from '../flag-values.js';
import { acceptGoFlags } from '../go-flags.js';
import { interruptSignal } from '../interrupt.js';
import type { Terminal } from '../terminal.js';

interface Flags {
  listen: string[];
  mode: keyof typeof MODES;
  defaultHostname?: string;
  backendCidr?: string[];
  backendPort?: number;
  proxyProto?: boolean;
  unixDirectory?: string;
  nat46Prefix?: string;
  resolver?: NetworkOptions['resolver'];
  helloTimeout: number;
  dialTimeout: number;
  idleTimeout?: number;
  drainTimeout: number;
}

/** A flag that would be ignored is refused: ranges that do nothing would only look like a defence. */
const MODES = {
  tcp: { needs: ['backend-cidr'], refuses: ['unix-directory', 'nat46-prefix'] },
  unix: { needs: ['unix-directory'], refuses: ['backend-cidr', 'backend-port', 'nat46-prefix'] },
  nat46: { needs: ['backend-cidr', 'nat46-prefix'], refuses: ['backend-port', 'proxy-proto', 'unix-directory'] },
};

const HELP = `
Flags take one dash or two.

Examples:
  certwright sni-proxy -listen tcp:443 -mode tcp -backend-cidr 192.0.2.0/24
  certwright sni-proxy -listen tcp:443 -mode unix -unix-directory /run/tls -proxy-proto`;

export function define(command: Command, terminal: Terminal): void {
  const limit = (name: string, description: string, seconds?: number): Option =>
    new Option(`--${name}-timeout <DURATION>`, description)
      .argParser(timeLimit)
      .default(seconds && seconds * SECOND, `${seconds}s`);
  command
    .description('route TLS connections by server name without ending them, in place of snid')
    .requiredOption('--listen <ADDRESS>', 'tcp:PORT, tcp:HOST:PORT, unix:PATH or fd:NUMBER (repeatable)', repeated)
    .addOption(new Option('--mode <MODE>', 'how backends are found').choices(Object.keys(MODES)).makeOptionMandatory())
    .option('--default-hostname <NAME>', 'the name for a client that gives none')
    .option('--backend-cidr <CIDR>', 'tcp, nat46: a range in which backends may be (repeatable)', repeated)
    .option('--backend-port <PORT>', "tcp: the backends' port (default: the one that the client dialled)", port)
    .option('--proxy-proto', "tcp, unix: tell backends the client's address by PROXY v2")
    .option('--unix-directory <DIR>', 'unix: the folder of sockets, each named after its host')
    .option('--nat46-prefix <IPV6>', "nat46: the /96 to send from, with the client's address in its last 4 bytes")
    .addOption(
      new Option('--resolver <HOST:PORT>', "the DNS resolver (default: the system's)")
        .env('CERTWRIGHT_RESOLVER')
        .argParser(resolver),
    )
    .addOption(limit('hello', 'how long a client may take over its hello', 5))
    .addOption(limit('dial', 'how long finding and reaching a backend may take', 5))
    .addOption(limit('idle', 'close a connection that is silent for this long (default: never)'))
    .addOption(limit('drain', 'how long open connections may go on after SIGINT or SIGTERM', 10))
    .addHelpText('after', HELP)
    .action((flags: Flags) => {
      checkMode(command, flags);
      return run(flags, terminal);
    });
  acceptGoFlags(command);
}

/** For snid, 0 is the same as no port. */
function port(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 0xffff) return Number(text);
  throw new InvalidArgumentError('Expected a port number.');
}

function resolver(text: string): Flags['resolver'] {
  try {
    return text ? SETTINGS.resolver.parse([text]) : undefined;
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}

function checkMode(command: Command, { mode }: Flags): void {
  for (const option of command.options) {
    const given = Boolean(command.getOptionValue(option.attributeName()));
    if (MODES[mode][given ? 'refuses' : 'needs'].includes(option.name())) {
      throw new CertwrightError('bad_usage', `--mode ${mode} ${given ? 'does not take' : 'needs'} ${option.long}`);
    }
  }
}

async function backendsOf(flags: Flags): Promise<Pick<SniProxyOptions, 'dial' | 'dialTimeoutHint'>> {
  const { unixDirectory, backendCidr = [], backendPort, nat46Prefix, resolver } = flags;
  if (unixDirectory) return { dial: await unixDialer(unixDirectory) };
  const allowed = new CidrSet(backendCidr);
  const nat46 = nat46Prefix ? new Nat46Prefix(nat46Prefix) : undefined;
  await nat46?.checkBindable();
  const dns = new DnsClient({ resolver });
  const names = nat46 && resolver ? ipv6Resolver(dns) : new NameResolver({ resolver });
  return {
    dial: tcpDialer({ allowed, port: backendPort || undefined, nat46, names, dns }),
    dialTimeoutHint: nat46 && `; replies need a route to this machine, and here "${nat46.routeCommand}"`,
  };
}

async function run(flags: Flags, reporter: Terminal): Promise<void> {
  const proxy = await startSniProxy({
    listen: flags.listen.map((text) => parseListenAddress(text, process.env.LISTEN_FDNAMES)),
    defaultName: flags.defaultHostname ? hostName(flags.defaultHostname) : undefined,
    ...(await backendsOf(flags)),
    proxyProtocol: flags.proxyProto,
    helloTimeoutMs: flags.helloTimeout,
    dialTimeoutMs: flags.dialTimeout,
    idleTimeoutMs: flags.idleTimeout,
    reporter,
  });
  const stopped = once(interruptSignal(), 'abort');
  for (const name of proxy.names) reporter.info(`Listening on ${name} in ${flags.mode} mode`);
  await stopped;
  const closed = proxy.close(flags.drainTimeout);
  reporter.info('Stopping once open connections end; a second signal stops at once');
  await closed;
}
