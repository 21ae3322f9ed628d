// Runs inside a new network namespace that has only loopback, and prints what it saw as JSON.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { text } from 'node:stream/consumers';
import { connect, createServer as createTlsServer } from 'node:tls';
import { answerFrom, startDns } from '../../dist/sandbox/dns-server.js';
import { selfSigned } from '../../dist/tools/hello-certificate.js';

if (Object.keys(networkInterfaces()).length > 0) throw new Error('this is not a new network namespace');
const ip = (words) => execFileSync(process.argv[2], words.split(' '));
ip('link set lo up');
ip('address add 2001:db8::1/128 dev lo nodad');

const zone = {
  'a.test A': '127.0.0.1',
  'a.test AAAA': '2001:db8::1',
  'old.test A': '127.0.0.1',
  'mapped.test AAAA': '::ffff:7f00:1',
  'nowhere.test AAAA': '::',
};
const dns = await startDns(
  answerFrom(({ name, type }) => (zone[`${name} ${type}`] ? [{ name, type, data: zone[`${name} ${type}`] }] : [])),
);

const children = [];
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
});

/** Gives a function that stops it and returns its messages. */
async function startProxy(flags) {
  const common = `sni-proxy -resolver 127.0.0.1:${dns.address.port} -backend-cidr ::/0 -backend-cidr 127.0.0.0/8`;
  const main = new URL('../../dist/bin/certwright.js', import.meta.url).pathname;
  const child = spawn(process.execPath, [main, ...`${common} ${flags}`.split(' ')]);
  children.push(child);
  let said = '';
  child.stderr.on('data', (chunk) => {
    said += chunk;
  });
  const closed = once(child, 'close');
  await once(child.stderr, 'data');
  return async () => {
    child.kill();
    await closed;
    return said;
  };
}

const identity = selfSigned(['a.test'], Date.now());
const backend = createTlsServer(identity, (socket) => socket.end(socket.remoteAddress));
await once(backend.listen(443, '2001:db8::1'), 'listening');

const visit = (servername, options) =>
  text(connect({ host: '127.0.0.1', port: 443, servername, ca: identity.cert, ...options })).catch(({ code }) => code);

const NAT46 = '-mode nat46 -nat46-prefix 64:ff9b:1:: -listen tcp:0.0.0.0:443 -listen tcp:[::1]:443';
const seen = {};
ip('route add local 64:ff9b:1::/96 dev lo');
seen.withRouteAlone = await (await startProxy(NAT46))();

writeFileSync('/proc/sys/net/ipv6/ip_nonlocal_bind', '1');
ip('route del local 64:ff9b:1::/96 dev lo');
let stop = await startProxy(`${NAT46} -dial-timeout 300ms`);
await visit('a.test');
seen.withSysctlAlone = await stop();

ip('route add local 64:ff9b:1::/96 dev lo');
stop = await startProxy(NAT46);
seen.source = await visit('a.test', { localAddress: '127.1.2.3' });
await visit('a.test', { host: '::1' });
await visit('old.test');
await visit('mapped.test');
await visit('nowhere.test');
seen.refusals = await stop();

stop = await startProxy('-mode tcp -listen tcp:444');
await visit('old.test', { port: 444 });
seen.onEveryAddress = await stop();

process.stdout.write(JSON.stringify(seen), () => process.exit());
