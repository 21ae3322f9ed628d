// Real primary name servers on loopback, set up as docs/dns-integrations.md says. Others' tools read and plant records.
import { execFile, execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import Sqlite from 'better-sqlite3';
import { onTestFinished, type TestContext, vi } from 'vitest';
import type { ZoneRecord } from '../../src/dns/provider.js';
import { startDns } from '../../src/sandbox/dns-server.js';
import { runNamed } from '../support/bind.js';
import { findProgram, missing, needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { CONTRACT_ZONES } from './provider-contract.js';

const run = promisify(execFile);
const secret = () => randomBytes(32).toString('base64');

/** `full` may do anything, `narrow` may write only TXT at the two names below, and `idle` may write nothing. */
export const KEYS = {
  full: `hmac-sha256:full:${secret()}`,
  narrow: `hmac-sha512:narrow.example:${secret()}`,
  idle: `hmac-sha1:idle:${secret()}`,
};
const NARROW_NAMES = ['_acme-challenge.example.com.', '_acme-challenge.www.example.com.'];
const keyParts = Object.values(KEYS).map((key) => key.split(':') as [string, string, string]);

export const LOOPBACK = { loopbackOnly: true, allowNet: ['127.0.0.0/8'] };
export const needDaemon = (context: TestContext, name: string, aptPackage: string) =>
  findProgram(name, ['/usr/sbin']) ?? needProgram(context, name, aptPackage);

const zoneFile = (zone: string) =>
  `$TTL 60\n@ SOA ns.test. hostmaster.test. 1 3600 600 86400 0\n@ NS ns.test.\n${zone === 'example.com' ? 'sub NS ns.test.\n' : ''}`;
const ZONE_FILES = Object.fromEntries(CONTRACT_ZONES.map((zone) => [zone, zoneFile(zone)]));

export function primaryAt(context: TestContext, port: number) {
  const [dig, nsupdate] = ['dig', 'nsupdate'].map((name) => needProgram(context, name, 'bind9-dnsutils'));
  const server = `127.0.0.1:${port}`;
  return {
    port,
    server,
    values: { server, name_servers: server, domains: 'example.com,example.org', key: KEYS.full },
    async served(_zone: string, name: string, type: string) {
      const flags = ['-r', '+tcp', '+norec', '+noall', '+answer', '+authority', '+time=20'];
      const { stdout } = await run(dig!, [...flags, '@127.0.0.1', '-p', String(port), name, type]);
      return [...stdout.matchAll(/^(\S+)\.\s+\d+\s+IN\s+(\S+)\s+(.*)$/gm)]
        .filter(([, owner, found]) => owner === name && found === type)
        .map(([, , , data]) => data!.replace(/^"|"$|" "|\.$/g, ''));
    },
    async plant(zone: string, { name, type, value }: Omit<ZoneRecord, 'type'> & { type: string }) {
      const running = run(nsupdate!, ['-v', '-y', KEYS.full]);
      const data = type === 'TXT' ? `"${value}"` : type === 'A' ? value : `${value}.`;
      const lines = [`server 127.0.0.1 ${port}`, 'check-names off', `zone ${zone}`, `add ${name} 60 ${type} ${data}`];
      running.child.stdin!.end(`${lines.join('\n')}\nsend\n`);
      await running;
    },
  };
}

export type Primary = ReturnType<typeof primaryAt>;

/** `keyFile` is a further `key` statement, for the name `certwright`. */
export async function startBindPrimary(context: TestContext, keyFile = '') {
  const keys = keyParts.map(([algorithm, name, text]) => `key ${name} { algorithm ${algorithm}; secret "${text}"; };`);
  const narrow = NARROW_NAMES.map((name) => `grant narrow.example name ${name} TXT;`).join(' ');
  const policy = `update-policy { grant full zonesub ANY; grant certwright zonesub TXT; ${narrow} };`;
  const zones = CONTRACT_ZONES.map((zone) => `zone "${zone}" { type primary; file "${zone}"; ${policy} };`);
  const { port } = await runNamed(context, 'recursion no;', [...keys, keyFile, ...zones].join('\n'), ZONE_FILES);
  return primaryAt(context, port);
}

export async function startKnot(context: TestContext) {
  const knotd = needDaemon(context, 'knotd', 'knot');
  const [folder, port] = [scratchFolder(), await freeDnsPort()];
  for (const [zone, text] of Object.entries(ZONE_FILES)) writeFileSync(join(folder, `${zone}.zone`), text);
  const config = `
server:
  listen: 127.0.0.1@${port}
  rundir: ${folder}
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: ${folder}
log:
  - target: stderr
    any: info
key:
${keyParts.map(([algorithm, id, text]) => `  - id: ${id}\n    algorithm: ${algorithm}\n    secret: ${text}`).join('\n')}
acl:
  - id: full
    key: full
    action: update
  - id: narrow
    key: narrow.example
    action: update
    update-type: [TXT]
    update-owner: name
    update-owner-match: equal
    update-owner-name: [${NARROW_NAMES.join(', ')}]
template:
  - id: default
    storage: ${folder}
    acl: [full, narrow]
zone:
${CONTRACT_ZONES.map((zone) => `  - domain: ${zone}`).join('\n')}
`;
  writeFileSync(join(folder, 'knot.conf'), config);
  const isUp = (log: string) => log.includes('server started') && log.match(/\] loaded, serial/g)?.length === 3;
  await runDaemon(knotd, ['-c', join(folder, 'knot.conf')], isUp);
  return primaryAt(context, port);
}

/** It has no policy by name or type, so only `full` may write. */
export async function startPowerDns(context: TestContext) {
  const program = needDaemon(context, 'pdns_server', 'pdns-server');
  const schema = '/usr/share/pdns-backend-sqlite3/schema/schema.sqlite3.sql';
  if (!existsSync(schema)) missing(context, 'needs its SQLite back end: apt-get install pdns-backend-sqlite3');
  const [folder, port] = [scratchFolder(), await freeDnsPort()];
  const database = new Sqlite(join(folder, 'zones.db'));
  database.exec(`pragma synchronous = off; ${readFileSync(schema, 'utf8')}`);
  const insert = (table: string, ...values: unknown[]) =>
    database.prepare(`insert into ${table} values (${values.map(() => '?')})`).run(...values);
  for (const [algorithm, name, text] of keyParts) insert('tsigkeys (name, algorithm, secret)', name, algorithm, text);
  for (const [id, zone] of CONTRACT_ZONES.entries()) {
    const records = 'records (domain_id, name, type, content, ttl)';
    insert('domains (id, name, type)', id + 1, zone, 'NATIVE');
    insert(records, id + 1, zone, 'SOA', 'ns.test hostmaster.test 1 3600 600 86400 0', 60);
    insert(records, id + 1, zone, 'NS', 'ns.test', 60);
    insert('domainmetadata (domain_id, kind, content)', id + 1, 'TSIG-ALLOW-DNSUPDATE', 'full');
  }
  database.close();
  // With no suffix, it does not ask its makers about its version.
  const config = `launch=gsqlite3 gsqlite3-database=${folder}/zones.db local-address=127.0.0.1 local-port=${port}
    socket-dir=${folder} write-pid=no security-poll-suffix= disable-syslog=yes distributor-threads=1
    dnsupdate=yes allow-dnsupdate-from=127.0.0.1`;
  writeFileSync(join(folder, 'pdns.conf'), `${config.split(/\s+/).join('\n')}\n`);
  await runDaemon(program, [`--config-dir=${folder}`], (log) => log.includes('operating unthreaded'));
  return primaryAt(context, port);
}

/** A key file as BIND's own tool writes it. */
export const tsigKeygen = (context: TestContext, ...args: string[]) =>
  execFileSync(needDaemon(context, 'tsig-keygen', 'bind9'), args, { encoding: 'utf8' });

async function freeDnsPort() {
  const probe = await startDns(() => []);
  await probe.close();
  return probe.address.port;
}

async function runDaemon(program: string, args: string[], isUp: (log: string) => boolean) {
  const child = spawn(program, args);
  const exited = once(child, 'close');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  let log = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => {
      log += text;
    });
  }
  await vi.waitUntil(() => isUp(log) || child.exitCode !== null, { timeout: 40_000, interval: 10 }).catch(() => {});
  if (!isUp(log)) throw new Error(`${program} did not start:\n${log}`);
}
