// The two checks that need no database: one certificate's status, and the checkcrl command.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DAY } from '../../src/core/time.js';
import { HttpClient } from '../../src/net/http-client.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { encodePem } from '../../src/pki/pem.js';
import { checkCertificateByCrl } from '../../src/revocation/crl-check.js';
import { fileAnswer } from '../../src/sandbox/answer.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { buildCrl, type CrlOptions } from '../../src/sandbox/crl-builder.js';
import { LoopbackServer } from '../../src/sandbox/loopback-server.js';
import { jsonLines, runCommand } from '../support/command.js';
import { samplePath } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';

const NOW = Math.floor(Date.now() / 1000) * 1000;
const ca = TestAuthority.root();
const entry = (byte: number, reason?: number) => ({ serial: Buffer.of(byte), revokedAt: NOW - DAY, reason });
const build = (options: Partial<CrlOptions> = {}) =>
  buildCrl(ca, { thisUpdate: NOW, nextUpdate: NOW + DAY, ...options });

async function newServer() {
  const asked: string[] = [];
  const server = await LoopbackServer.start({ intercept: ({ path }) => void asked.push(path) });
  onTestFinished(() => server.close());
  const url = (name: string) => `${server.url}/${name}`;
  const serve = (name: string, file: Buffer | string) =>
    server.route(name, () => fileAnswer('application/pkix-crl', file));
  const shard = (name: string, options: Partial<CrlOptions> = {}) =>
    serve(name, build({ scope: { urls: [url(name)] }, ...options }));
  return { asked, url, serve, shard };
}

describe('checkCertificateByCrl', () => {
  function check(
    serial: number,
    crlUrl?: string,
    disclosed = {},
    { allowNet = ['127.0.0.1'], notAfter = NOW + DAY } = {},
  ) {
    const http = new HttpClient({ allowNet, loopbackOnly: true });
    const { certificate } = ca.issue({
      dnsNames: ['a.example'],
      notBefore: 0,
      notAfter,
      serial: Buffer.of(serial),
      crlUrl,
    });
    const issuer = { subject: ca.subject, publicKey: ca.key.publicKey };
    const urls = { full: [], partitioned: [], ...disclosed };
    return checkCertificateByCrl({ http, clock: () => NOW }, parseCertificate(certificate), issuer, urls).finally(() =>
      http.close(),
    );
  }
  const GOOD = { revocation: undefined, checkedAt: NOW };
  const unknown = (text: string) => ({ status: undefined, reason: expect.stringContaining(text) });

  test('finds the one shard that it needs, and falls back on the URL in the certificate', async () => {
    const { shard, url, asked } = await newServer();
    const partitioned = [shard('a'), shard('b', { entries: [entry(1, 4)] })];
    expect(await check(1, url('b'), { partitioned })).toEqual({
      status: { revocation: { time: NOW - DAY, reason: 4 }, checkedAt: NOW },
      url: url('b'),
    });
    expect(await check(2, url('b'), { full: [url('gone')] })).toEqual({ status: GOOD, url: url('b') });
    expect(asked).toEqual(['b', 'gone', 'b']);
  });

  test('needs every shard for a certificate that names none', async () => {
    const { shard, url } = await newServer();
    const partitioned = [shard('a'), shard('b', { entries: [entry(1)] })];
    expect((await check(1, undefined, { partitioned })).status?.revocation).toEqual({ time: NOW - DAY, reason: 0 });
    expect((await check(2, undefined, { partitioned })).status).toEqual(GOOD);
    shard('b', { scope: { urls: [url('a')] } });
    expect(await check(1, undefined, { partitioned })).toEqual(unknown('do not show'));
  });

  test('says why it cannot tell', async () => {
    const { shard, url } = await newServer();
    expect(await check(1)).toEqual(unknown('names no CRL'));
    expect(await check(1, shard('a'), {}, { notAfter: NOW - 1000 })).toEqual(unknown('expired'));
    expect(await check(1, shard('a'), {}, { allowNet: [] })).toEqual(unknown('127.0.0.1'));
    expect(await check(1, shard('a', { nextUpdate: NOW - 1000 }))).toEqual(unknown('stale'));
    const old = shard('old', { thisUpdate: NOW - 11 * DAY, entries: [entry(2)] });
    expect(await check(1, old)).toEqual(unknown('over 10 days ago'));
    expect((await check(2, old)).status?.revocation).toBeDefined();
    expect(await check(1, shard('a', { scope: { urls: [url('b')] } }))).toEqual(unknown('in its place'));
    expect(await check(1, shard('a', { scope: { onlyCaCertificates: true } }))).toEqual(unknown('does not cover'));
  });
});

describe('certwright checkcrl', () => {
  function save(content: Buffer | string) {
    const path = join(scratchFolder(), 'file');
    writeFileSync(path, content);
    return path;
  }
  const checkcrl = (...args: string[]) => runCommand(['checkcrl', '--ca', save(ca.certificate), ...args]);

  test('passes a good set, mirrors included', async () => {
    const { shard, url } = await newServer();
    const mirrored = { scope: { urls: [url('b'), url('c')] }, entries: [entry(2)] };
    const result = await checkcrl(shard('a', { entries: [entry(1)] }), shard('b', mirrored), shard('c', mirrored));
    expect(result).toMatchObject({ code: 0, stderr: '' });
    expect(result.stdout).toContain(`${url('a')}: ok\n  1 entry, number 1, issued `);
    expect(result.stdout).toContain('None of 3 CRLs has faults.');
  });

  test('finds faults within shards and across them', async () => {
    const { shard, serve, url } = await newServer();
    const first = { scope: { urls: [url('a')] }, entries: [entry(1)] };
    const inputs = {
      '': shard('a', first),
      wrong_shard: shard('b', first),
      'invalid_reason,serial_in_two_shards': shard('c', { entries: [entry(1, 7)] }),
      'version_1,pem_encoded,shard_without_scope': serve('d', encodePem('X509 CRL', build({ version: 1 }))),
      scope_omits_url: shard('e', { scope: { urls: ['http://crl.example/\x1b[31m'] } }),
      http_status: url('f'),
      malformed: serve('g', '<html>'),
      duplicate_shard: save(build(first)),
      unreachable: join(scratchFolder(), 'absent'),
    };
    const { code, stdout } = await checkcrl('--json', ...Object.values(inputs));
    const results = jsonLines(stdout);
    expect(results.map(({ faults }) => faults.map((fault) => fault.code).join())).toEqual(Object.keys(inputs));
    expect(results[0]).toMatchObject({
      usable: true,
      entries: 1,
      number: '1',
      scope: { urls: [url('a')], only: null },
    });
    expect(code).toBe(1);
    const plain = await checkcrl(...Object.values(inputs));
    expect(plain.stdout).toContain(`${url('b')}: cannot be used`);
    expect(plain.stdout).not.toContain('\x1b');
  });

  test("takes crlutil's spelling, and does not download a URL that comes with a file", async () => {
    const { url, asked } = await newServer();
    const file = save(build({ scope: { urls: [url('a')] } }));
    const run = (name: string) =>
      runCommand(['checkcrl', '-ca', save(ca.certificate), `-url=${url(name)}`, '-file', file]);
    expect(await run('a')).toMatchObject({ code: 0 });
    expect(await run('b')).toMatchObject({ code: 1, stdout: expect.stringContaining('[scope_omits_url]') });
    expect(asked).toEqual([]);
  });

  test('says that a real CRL is stale, and nothing else', async (context) => {
    const [issuer, crl] = ['issuers/b0f330a31a0c5098.pem', 'amazon-r2m02.crl'].map((name) =>
      samplePath(context, `pki/crl/${name}`),
    );
    const { code, stdout } = await runCommand(['checkcrl', '--json', '--ca', issuer!, crl!]);
    expect([code, ...jsonLines(stdout)]).toMatchObject([1, { entries: 14102, faults: [{ code: 'stale' }] }]);
  });

  test('names a mistake in its use', async () => {
    expect(await checkcrl()).toMatchObject({ code: 2, stderr: expect.stringContaining('at least one CRL') });
    expect(await checkcrl('--url', 'a', '--url', 'b', '--file', 'c')).toMatchObject({ code: 2 });
    expect(await runCommand(['checkcrl', '--ca', save(build()), 'x'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('this is a CRL, not a certificate'),
    });
  });
});
