import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { serverNamedBy } from '../../src/cli/inspect-target.js';
import { DAY } from '../../src/core/time.js';
import { encodePem } from '../../src/pki/pem.js';
import { answer, fileAnswer, notFound } from '../../src/sandbox/answer.js';
import { buildCrl } from '../../src/sandbox/crl-builder.js';
import { answerOcspRequest, type CertificateStatus } from '../../src/sandbox/ocsp-responder.js';
import { csv, fingerprint, newCa, record } from '../issuers/ccadb-world.js';
import { jsonLines, runCommand } from '../support/command.js';
import { scratchFolder } from '../support/scratch.js';
import { serveChain } from '../support/tls-server.js';
import { newLogs } from '../support/world.js';

const ALLOW = ['--allow-net', '127.0.0.1'];
const NO_CCADB = ['--ccadb', 'none'];

/** A CA whose CRL, responder and own certificate the test can change. */
async function newDesk() {
  const { server, ca, issue } = await newLogs(Date.now);
  const [data, folder] = [scratchFolder(), scratchFolder()];
  const fresh = { thisUpdate: Date.now() - DAY, nextUpdate: Date.now() + DAY };
  const state = {
    crl: buildCrl(ca, { ...fresh, number: 1 }) as Buffer | undefined,
    ocsp: 'good' as CertificateStatus,
    ocspTimes: fresh,
    parent: ca.certificate,
  };
  const requests: string[] = [];
  server.intercept = ({ path }) => void requests.push(path);
  const urls = {
    crlUrl: server.route('crl', () => (state.crl ? fileAnswer('application/pkix-crl', state.crl) : notFound())),
    caIssuersUrl: server.route('parent', () => fileAnswer('application/pkix-cert', state.parent)),
    ocspUrl: server.route('ocsp', ({ body }) =>
      answer(
        200,
        'application/ocsp-response',
        answerOcspRequest(ca, body, () => state.ocsp, state.ocspTimes),
      ),
    ),
  };
  const write = (name: string, content: string) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  const save = (...chain: Buffer[]) => write('chain.pem', chain.map((der) => encodePem('CERTIFICATE', der)).join(''));
  const inspect = (...args: string[]) => runCommand(['inspect', '--data', data, ...args]);
  return { ca, issue, data, fresh, state, requests, urls, write, save, inspect };
}

test('tells hosts from file names', () => {
  const hosts = {
    'example.com': 'example.com 443',
    'Example.COM.:8443': 'example.com. 8443',
    'bücher.example': 'xn--bcher-kva.example 443',
    'HTTPS://me@example.org:444/a?b': 'example.org 444',
    localhost: 'localhost 443',
    'db.internal': 'db.internal 443',
    'intranet:443': 'intranet 443',
    'example.zip:443': 'example.zip 443',
    '192.0.2.1': '192.0.2.1 443',
    '2001:db8::1': '2001:db8::1 443',
    '[::1]:8443': '::1 8443',
  };
  for (const [text, expected] of Object.entries(hosts)) {
    const server = serverNamedBy(text);
    expect(`${server?.host} ${server?.port}`).toBe(expected);
  }
  const files = 'cert.pem ./x a/example.com example.com.crt X.CER fullchain certs.zip id.pub 1234 1.2 - .com C:\\a.com';
  for (const text of [...files.split(' '), '', 'a.com:0', 'a.com:65536', 'http://example.com']) {
    expect(serverNamedBy(text), text).toBeUndefined();
  }
  const ending = fc.constantFrom('pem', 'crt', 'cer', 'der', 'p7b', 'txt');
  fc.assert(fc.property(fc.oneof(fc.string(), fc.domain()), ending, (stem, end) => !serverNamedBy(`${stem}.${end}`)));
});

test('a mistyped file is only that, and loads nothing', async () => {
  const { inspect, data } = await newDesk();
  expect(await inspect('cert.pem', './x', '--check', '--sandbox')).toEqual({
    code: 1,
    stdout: '',
    stderr: ['cert.pem', './x'].map((name) => `error: cannot read ${name}: there is no such file\n`).join(''),
  });
  expect(readdirSync(data)).toEqual([]);
});

test("shows a server's chain, with a wrong name or an expiry, and asks nobody else", async () => {
  const { ca, urls, requests, inspect } = await newDesk();
  const good = await serveChain(ca, urls, [ca.certificate]);
  const shown = await inspect(`https://localhost:${good.port}/path`, '--json');
  expect(shown).toMatchObject({ code: 0, stderr: '' });
  expect(jsonLines(shown.stdout).map(({ cert_der }) => cert_der)).toEqual(
    [good.issuance.certificate, ca.certificate].map((der) => der.toString('base64')),
  );
  const bad = await serveChain(ca, { ...urls, dnsNames: ['other.example'], notAfter: Date.now() - 1000 }, [
    ca.certificate,
  ]);
  const { stdout, stderr } = await inspect(`localhost:${bad.port}`, '--check', ...NO_CCADB, ...ALLOW);
  expect(stderr).toMatch(/does not match the name localhost\n.*the certificate expired at /);
  expect(stdout.match(/Is it revoked\?.*/g)).toEqual([expect.stringContaining('Unknown: it has expired')]);
  expect(requests).toEqual([]);
});

test('asks the CRL, then OCSP, and says "No" only on a fresh, verified answer', async () => {
  const { ca, issue, urls, state, fresh, requests, save, inspect } = await newDesk();
  const leaf = issue('a.example', urls);
  const path = save(leaf.certificate, ca.certificate);
  const verdict = async () => {
    const { code, stdout } = await inspect(path, '--check', ...NO_CCADB, ...ALLOW);
    return `${code} ${/Is it revoked\? +(.*)/.exec(stdout)?.[1]}`;
  };
  const revocation = { revokedAt: Date.UTC(2020, 0), reason: 1 };
  expect(await verdict()).toBe(`0 No, says the CRL at ${urls.crlUrl}`);
  state.crl = buildCrl(ca, { ...fresh, number: 2, entries: [{ serial: leaf.serial, ...revocation }] });
  expect(await verdict()).toMatch(/^1 YES, since 2020-01-01T00:00:00Z \(key compromise\), says the CRL/);
  expect(requests).toEqual(['crl', 'crl']);
  state.crl = undefined;
  expect(await verdict()).toBe('0 No, says its OCSP responder');
  state.ocsp = revocation;
  expect(await verdict()).toMatch(/^1 YES, .* says its OCSP responder/);
  const stale = { thisUpdate: Date.now() - 3 * DAY, nextUpdate: Date.now() - DAY };
  Object.assign(state, { crl: buildCrl(ca, { ...stale, number: 3 }), ocsp: 'good', ocspTimes: stale });
  expect(await verdict()).toMatch(/^0 Unknown: CRL: .*; OCSP: .*stale/);
});

test("trusts the host but guards its certificate's URLs, and believes a fetched issuer only by signature", async () => {
  const { ca, urls, state, requests, inspect } = await newDesk();
  const { port } = await serveChain(ca, urls, []);
  const check = async (...flags: string[]) => {
    const { stdout, stderr } = await inspect(`localhost:${port}`, '--check', '--json', ...NO_CCADB, ...flags);
    const { issuer, revoked } = JSON.parse(stdout);
    return [issuer.pubkey_sha256, revoked, stderr];
  };
  expect(await check()).toEqual([null, null, expect.stringMatching(/refused 127.*--allow-net/)]);
  expect(requests).toEqual([]);
  expect(await check(...ALLOW)).toEqual([ca.keyHash.toString('hex'), false, expect.stringContaining('no CCADB data')]);
  state.parent = ca.subordinate({ name: ca.subject }).certificate;
  expect(await check(...ALLOW)).toEqual([null, null, expect.stringContaining('did not sign it')]);
});

test("takes the issuer, its key and its CRL from CCADB's reports, and makes no index", async () => {
  const { ca, issue, urls, data, write, save, inspect } = await newDesk();
  const reports = [
    [record(ca, 'Real Owner', { 'JSON Array of All Full CRL URLs': JSON.stringify([urls.crlUrl]) })],
    [{ 'SHA-256 Fingerprint': fingerprint(ca), 'X.509 Certificate (PEM)': encodePem('CERTIFICATE', ca.certificate) }],
    [{ 'CA Owner': 'Real Owner', 'Problem Reporting Mechanism': 'revoke[at]real[dot]example' }],
  ].flatMap((rows, i) => ['--ccadb', write(`${i}.csv`, csv(rows))]);
  const check = async (...chain: Buffer[]) => (await inspect(save(...chain), '--check', ...reports, ...ALLOW)).stdout;
  const answers =
    /issued it\? +Real Owner\.\n +Its issuer field says .*Example CA 1\.\n.* No, says the CRL.*\n.*Real Owner:\n +revoke@real\.example/;
  expect(await check(issue('a.example').certificate)).toMatch(answers);
  const signer = ca.precertificateSigner();
  expect(await check(issue('a.example', { signer }).precertificate, signer.certificate)).toMatch(answers);
  const impostor = newCa('Other').subordinate({ name: ca.subject });
  expect(await check(issue('a.example', {}, impostor).certificate, impostor.certificate)).toMatch(
    /issued it\? +Unknown: CCADB has no record[\s\S]*revoked\? +Unknown/,
  );
  expect(readdirSync(data)).toEqual(['ccadb-cache.db']);
});
