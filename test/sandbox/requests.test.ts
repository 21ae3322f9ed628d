import { execFile } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { DAY } from '../../src/core/time.js';
import { DnsClient } from '../../src/net/dns-client.js';
import { encodeQuery } from '../../src/net/dns-message.js';
import { evaluateCaa } from '../../src/pki/caa.js';
import { nameAttribute } from '../../src/pki/distinguished-name.js';
import { isWithin } from '../../src/pki/domain.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { Ledger } from '../../src/sandbox/ledger.js';
import { createCas } from '../../src/sandbox/sandbox-cas.js';
import { loadKeys } from '../../src/sandbox/sandbox-keys.js';
import { withDesk } from '../../src/sandbox/sandbox-state.js';
import { sandboxDns } from '../../src/sandbox/sandbox-zone.js';
import { Traffic } from '../../src/sandbox/traffic.js';
import { lookUpCaa } from '../../src/watch/caa-lookup.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { download, openSandbox, readIssuances } from './monitor.js';
import { opensslIn } from './peers.js';

test('CAA allows all of the ordinary traffic, and for example.com no other CA', async () => {
  const sandbox = await openSandbox();
  await sandbox.issue({ names: ['a.example.com'], rogue: true });
  const dns = new DnsClient({ resolver: sandbox.resolver, loopbackOnly: true, cacheMs: 60_000 });
  const cas = Object.values(createCas(sandbox.url)).map(({ profile }) => profile);
  const [refused, usedAtHome] = [new Set<string>(), new Set<string>()];
  for (const { names, tbs } of await readIssuances(sandbox.logListUrl)) {
    const issuer = nameAttribute(tbs.issuer, 'CN')!;
    const { owner, subordinateOwner = owner } = cas.find(({ name }) => name.CN === issuer)!;
    const caaDomains = subordinateOwner?.caaDomains ?? [];
    for (const name of names) {
      const { records } = await lookUpCaa(dns, name);
      if (evaluateCaa(records, { wildcard: name.startsWith('*'), caaDomains }).outcome === 'forbidden')
        refused.add(issuer);
      else if (isWithin(name, 'example.com')) usedAtHome.add(caaDomains[0]!);
    }
  }
  expect([...refused].sort()).toEqual(['Elm TLS CA 1', 'Totally Legit CA']);
  const { records } = await lookUpCaa(dns, 'example.com');
  expect(evaluateCaa(records, { wildcard: false, caaDomains: [] }).allowed).toEqual([...usedAtHome].sort());
  expect(await lookUpCaa(dns, 'example.org')).toEqual({ domain: undefined, records: [] });
});

test('dig reads its records over UDP and TCP, at the port of its HTTP server', async (context) => {
  const dig = needProgram(context, 'dig', 'bind9-dnsutils');
  const { resolver, url, logListUrl, close } = await openSandbox();
  expect(url).toBe(`http://${resolver.host}:${resolver.port}`);
  for (const transport of ['+notcp', '+tcp']) {
    const query = ['-r', `@${resolver.host}`, '-p', `${resolver.port}`, transport, '+short', 'Example.NET.', 'CAA'];
    expect((await promisify(execFile)(dig, query)).stdout).toContain('0 issuewild "alder.example"\n');
  }
  // A connection that has not yet shown its protocol must not keep the sandbox from closing.
  const silent = connect(resolver).on('error', () => {});
  await once(silent, 'connect');
  await download(logListUrl);
  await close();
});

test('DNS moves to another port if its UDP port is taken', async () => {
  const { directory, resolver, close } = await openSandbox();
  await close();
  const squatter = createSocket('udp4').bind(resolver.port, resolver.host);
  onTestFinished(() => void squatter.close());
  await once(squatter, 'listening');
  const moved = (await openSandbox({ directory })).resolver;
  expect(moved.port).not.toBe(resolver.port);
  expect((await lookUpCaa(new DnsClient({ resolver: moved }), 'www.example.com')).domain).toBe('example.com');
});

test('a damaged DNS query gets one reply or none', () => {
  const sound = encodeQuery({ name: 'example.com', type: 'CAA' }, true);
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(sound.length - 1), fc.nat(255))), fc.nat(sound.length * 3), (edits, cut) => {
      const query = Buffer.from(sound.subarray(0, cut));
      for (const [at, byte] of edits) query[at] = byte;
      expect(sandboxDns(query, 'udp').length).toBeLessThan(2);
    }),
    { numRuns: 5000 },
  );
});

test('what it is asked for is logged, and is revoked by any of its hashes, even after a restart', async (context) => {
  const openssl = opensslIn(context);
  const first = await openSandbox();
  const issued = await first.issue({ names: ['Bücher.example.com', '*.example.com'], ca: 'birch', lifetimeMs: DAY });
  await first.close();
  const sandbox = await openSandbox({ directory: first.directory });
  const all = await readIssuances(sandbox.logListUrl);
  const { names, tbs, certificate, precertificate } = all.find(
    (seen) => sha256Hex(seen.tbs.bytes) === issued.tbsSha256,
  )!;
  expect([names.toSorted(), tbs.notAfter - tbs.notBefore]).toEqual([
    ['*.example.com', 'xn--bcher-kva.example.com'],
    DAY,
  ]);
  expect(new X509Certificate(issued.pem).raw).toEqual(certificate!.der);

  expect(await sandbox.revoke({ hash: issued.tbsSha256, reason: 'key-compromise' })).toMatchObject({
    wasRevoked: false,
  });
  for (const hash of [issued.certSha256.toUpperCase(), sha256Hex(precertificate!.precertificate!)]) {
    expect(await sandbox.revoke({ hash })).toMatchObject({ wasRevoked: true, reason: 'keyCompromise' });
  }
  const crl = await openssl('crl -inform DER -noout -text -in crl', { crl: await download(tbs.crlUrls[0]!) });
  expect(crl).toMatch(new RegExp(`${issued.serial}(\\n.*){3}\\s+Key Compromise`, 'i'));

  const unembedded = all.find((seen) => !seen.precertificate)!.tbs;
  expect((await sandbox.revoke({ hash: sha256Hex(unembedded.bytes) })).serial).toBe(unembedded.serial.toString('hex'));
  await expect(sandbox.revoke({ hash: '0'.repeat(64) })).rejects.toMatchObject({ code: 'not_found' });
});

test("a request needs this run's token", async () => {
  const first = await openSandbox();
  const token = () => readFileSync(join(first.directory, 'token'), 'utf8').trim();
  const stale = token();
  await first.close();
  const { url, logListUrl } = await openSandbox({ directory: first.directory });
  const statuses: number[] = [];
  for (const authorization of ['', 'Bearer ', `Bearer ${stale}`, `Bearer ${token()}`]) {
    const request = { method: 'POST', headers: { authorization, connection: 'close' }, body: '{"names":["a.test"]}' };
    statuses.push((await fetch(`${url}/control/issue`, request)).status);
  }
  expect(statuses).toEqual([401, 401, 401, 200]);
  expect(await readIssuances(logListUrl)).toHaveLength(301);
});

test('requests at the same moment to a stopped sandbox each issue once', async () => {
  const { directory, close } = await openSandbox();
  await close();
  const names = ['a.asked.test', 'b.asked.test', 'c.asked.test'];
  await Promise.all(names.map((name) => withDesk(directory, Date.now, (desk) => desk.issue({ names: [name] }))));
  const logged = (await readIssuances((await openSandbox({ directory })).logListUrl)).flatMap((seen) => seen.names);
  expect(logged.filter((name) => name.endsWith('.asked.test')).sort()).toEqual(names);
});

test('by itself it revokes one certificate in a hundred, and one in five of those is for example.com', async () => {
  const folder = scratchFolder();
  const [journal, keys] = [join(folder, 'journal'), join(folder, 'keys.json')];
  const ledger = await Ledger.open(journal, await loadKeys(keys, journal, 'http://127.0.0.1:1'), Date.now);
  onTestFinished(() => ledger.close());
  const traffic = new Traffic(ledger);
  await traffic.restock(Date.now());
  const stock = ledger.revocations.size;
  for (let n = 0; n < 500; n++) await traffic.advance();
  const revoked = [...ledger.revocations.keys()].slice(stock).map(({ name }) => name);
  expect(revoked).toEqual(['org', 'org', 'com', 'org', 'org'].map((suffix) => `example.${suffix}`));
});
