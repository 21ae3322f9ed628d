// A small DNS world on loopback: BIND serves the root and the users' zones, and a real resolver follows their referrals.
import { execFile } from 'node:child_process';
import { randomBytes, randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { onTestFinished, type TestContext } from 'vitest';
import { DnsListener } from '../../src/net/dns-listener.js';
import { type DnsServer, firstFrame, framed } from '../../src/net/dns-transport.js';
import { startDns } from '../../src/sandbox/dns-server.js';
import { runDaemon, runNamed, startBindResolver } from './bind.js';
import { findProgram, needProgram } from './needs.js';
import { scratchFolder } from './scratch.js';

export const APPROVAL_DOMAIN = 'acme.operator.example';

export interface RigOptions {
  /** By name, the records of each user's zone, without SOA and NS. `WEB` stands for `webAddress`. */
  zones?: Record<string, string>;
  /**
   * An NS record cannot name a port. Unbound asks on 53, so each server gets that port on an address of its own in
   * 127.0.0.0/8, and the test is skipped for a user who may not bind it. BIND can be told to use one other port for
   * every server, which anyone may run, but then only code that is given `dnsPort` can follow it.
   */
  resolver?: 'unbound' | 'bind';
}

export async function startDnsRig(context: TestContext, options: RigOptions = {}) {
  const { zones = { 'example.com': '@ A WEB\n* A WEB' }, resolver: kind = 'unbound' } = options;
  const network = `127.${randomInt(16, 256)}.${randomInt(256)}`;
  const [parentAddress, serverAddress, webAddress] = [
    kind === 'bind' ? '127.0.0.1' : `${network}.1`,
    `${network}.2`,
    `${network}.3`,
  ];
  await needToBind(context, { host: serverAddress, port: kind === 'bind' ? 0 : 53 });
  const nsupdate = needProgram(context, 'nsupdate', 'bind9-dnsutils');

  // Nothing of a zone but its name servers is cached, so a test sees its own changes at once.
  const apex = '$TTL 0\n@ SOA ns.test. hostmaster.test. 1 3600 600 86400 0\n@ 60 NS ns.test.\n';
  const contents = {
    ...zones,
    'operator.example': `acme 60 NS acme\nacme 60 A ${serverAddress}`,
    '.': [
      `ns.test. 60 A ${parentAddress}`,
      ...[...Object.keys(zones), 'operator.example'].map((name) => `${name}. 60 NS ns.test.`),
    ].join('\n'),
  };
  const tsig = { name: 'rig', algorithm: 'hmac-sha256', secret: randomBytes(32).toString('base64') };
  const statements = Object.keys(contents).map(
    (name, n) => `zone "${name}" { type primary; file "zone${n}"; allow-update { key rig; }; };`,
  );
  const files = Object.values(contents).map((records, n) => [
    `zone${n}`,
    `${apex}${records.replace(/\bWEB\b/g, webAddress)}\n`,
  ]);
  const key = `key rig { algorithm ${tsig.algorithm}; secret "${tsig.secret}"; };`;
  const primary = await runNamed(context, 'recursion no;', [key, ...statements].join('\n'), Object.fromEntries(files));

  if (kind === 'unbound') await relay({ host: parentAddress, port: 53 }, primary);
  const resolver = await (kind === 'bind' ? startBindResolver(context, primary) : startUnbound(context, parentAddress));
  const dnsPort = kind === 'bind' ? primary.port : 53;
  const dnsListen = { host: serverAddress, port: dnsPort };

  return {
    resolver,
    dnsPort,
    /** Where the approval domain's NS record leads. Nothing listens there until the test starts our server. */
    dnsListen,
    /** A spare address, whose port 80 is the test's own. */
    webAddress,
    /** BIND itself, which takes updates that are signed with `tsig`. */
    primary,
    tsig,
    /** For `serve`, to look names up here. */
    resolverFlags: ['--resolver', `${resolver.host}:${resolver.port}`, '--allow-net', '127.0.0.0/8'],
    /** For `serve`, to be the server that the approval domain is delegated to. */
    serverFlags: ['--approval-domain', APPROVAL_DOMAIN, '--dns-listen', `${serverAddress}:${dnsPort}`],
    /** Applies lines of nsupdate, such as `add www.example.com 0 A 127.0.0.1`, to one zone. */
    async update(zone: string, ...lines: string[]) {
      const running = promisify(execFile)(nsupdate, ['-v', '-y', `${tsig.algorithm}:rig:${tsig.secret}`]);
      const script = [`server ${primary.host} ${primary.port}`, 'check-names off', `zone ${zone}`, ...lines, 'send'];
      running.child.stdin!.end(`${script.join('\n')}\n`);
      await running;
    },
    /** Publishes one of the options of a DNS approval, as a user would. */
    publish({ name, type, value }: { name: string; type: string; value: string }) {
      const zone = Object.keys(zones)
        .filter((each) => name.endsWith(`.${each}.`))
        .sort((a, b) => b.length - a.length)[0]!;
      return this.update(zone, `add ${name} 0 ${type} ${value}`);
    },
  };
}

export type DnsRig = Awaited<ReturnType<typeof startDnsRig>>;

async function needToBind(context: TestContext, address: DnsServer) {
  const probe = createServer();
  const error = await once(probe.listen(address), 'listening').then(
    () => void probe.close(),
    (failure: NodeJS.ErrnoException) => failure,
  );
  if (!error) return void (await once(probe, 'close'));
  if (error.code === 'EACCES') context.skip('needs port 53: be root, or sysctl net.ipv4.ip_unprivileged_port_start=53');
  if (error.code === 'EADDRINUSE') context.skip('needs port 53, which a DNS server here holds on every address');
  if (error.code === 'EADDRNOTAVAIL') context.skip('needs all of 127.0.0.0/8 on loopback, as Linux has it');
  throw error;
}

/** BIND listens only on addresses that an interface lists, so its address on port 53 passes messages on unchanged. */
async function relay(address: DnsServer, to: DnsServer) {
  const answer = (query: Buffer, transport: 'udp' | 'tcp') => exchange(to, query, transport).catch(() => undefined);
  const listener = await DnsListener.start(address, { answer, deflect: () => undefined }, { ratePerNetwork: 2000 });
  onTestFinished(() => listener.close());
}

/** Sends any bytes as one message, and gives the first that comes back. */
export async function exchange({ host, port }: DnsServer, query: Buffer, transport: 'udp' | 'tcp' = 'udp') {
  const signal = AbortSignal.timeout(20_000);
  if (transport === 'udp') {
    const socket = createSocket('udp4');
    socket.send(query, port, host);
    return (await once(socket, 'message', { signal }).finally(() => socket.close()))[0] as Buffer;
  }
  const socket = connect({ host, port, signal });
  socket.write(framed(query));
  let received = Buffer.alloc(0);
  for await (const chunk of socket) {
    received = Buffer.concat([received, chunk]);
    const reply = firstFrame(received);
    if (reply) return reply;
  }
  throw new Error('closed without a reply');
}

/** As strict as a CA's. It sends from loopback and knows no root but ours, so it can reach nothing else. */
async function startUnbound(context: TestContext, root: string) {
  const unbound = findProgram('unbound', ['/usr/sbin']) ?? needProgram(context, 'unbound');
  const folder = scratchFolder();
  const probe = await startDns(() => []);
  await probe.close();
  writeFileSync(join(folder, 'hints'), `. 60 NS ns.test.\nns.test. 60 A ${root}\n`);
  const config = `
    server:
      interface: 127.0.0.1@${probe.address.port}
      outgoing-interface: 127.0.0.1
      do-ip6: no
      do-not-query-localhost: no
      root-hints: "hints"
      local-zone: "test." nodefault
      module-config: "iterator"
      qname-minimisation: yes
      qname-minimisation-strict: yes
      use-caps-for-id: yes
      harden-below-nxdomain: yes
      unknown-server-time-limit: 2000
      infra-cache-min-rtt: 2000
      so-reuseport: no
      directory: "${folder}"
      chroot: ""
      username: ""
      pidfile: ""
      use-syslog: no
    remote-control:
      control-enable: no\n`;
  writeFileSync(join(folder, 'unbound.conf'), config);
  await runDaemon(unbound, ['-d', '-c', join(folder, 'unbound.conf')], /start of service/);
  return probe.address;
}
