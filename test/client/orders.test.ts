// The client against a real `serve --sandbox`. Faults are put between the two, so the server's own state is what counts.
import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { CertApi } from '../../src/client/api.js';
import { edit, importCertificate } from '../../src/client/changes.js';
import { download } from '../../src/client/download.js';
import { generateKey, parseKey, pubkeyHash } from '../../src/client/keys.js';
import { buy, type Order, type OrderRequest, reissue, rekey, renew } from '../../src/client/orders.js';
import type { Session } from '../../src/client/session.js';
import { waitForOrder } from '../../src/client/waiting.js';
import { byName } from '../../src/client/wishes.js';
import { CertwrightError } from '../../src/core/errors.js';
import { HttpClient } from '../../src/net/http-client.js';
import { readCsr } from '../../src/pki/csr.js';
import { createCsr } from '../../src/pki/csr-writer.js';
import { decodeChain } from '../../src/pki/pkcs12/pkcs12.js';
import { certificatesPem, keyPem } from '../../src/pki/pkcs12/selection.js';
import { listen } from '../net/peers.js';
import { jsonLines, MAIN, runCommand, startCommand } from '../support/command.js';
import { freePort } from '../support/postgres-server.mjs';
import { bundleFor, contentsOf, matchedPair, recorder } from './kit.js';

const top = mkdtempSync(join(tmpdir(), 'certwright-test-'));
const SANDBOX = ['--sandbox', '--data', join(top, 'data')];
const http = new HttpClient({ loopbackOnly: true });
let serve: ChildProcess;
let server: string;
let apiKey: string;

beforeAll(async () => {
  server = `http://127.0.0.1:${await freePort()}`;
  const env = { PATH: process.env.PATH, CERTWRIGHT_SANDBOX_TRAFFIC: 'false' };
  serve = spawn(process.execPath, [MAIN, 'serve', ...SANDBOX, '--listen', new URL(server).host], {
    env,
    stdio: 'ignore',
  });
  await vi.waitFor(() => fetch(server), { timeout: 50_000, interval: 100 });
  const run = (...args: string[]) =>
    execFileSync(process.execPath, [MAIN, ...args, ...SANDBOX], { env, stdio: 'pipe' });
  apiKey = run('keys', 'create').toString().trim();
  run('sandbox', 'approve', 'example.com');
});

afterAll(async () => {
  await http.close();
  if (serve.kill('SIGKILL')) await once(serve, 'exit');
  rmSync(top, { recursive: true, force: true, maxRetries: 5 });
});

const newFolder = () => mkdtempSync(join(top, 'site-'));
const keysIn = (folder: string) => Object.entries(contentsOf(folder)).filter(([name]) => name.includes('.key'));

async function instancesOf(name: string) {
  const answer = await fetch(`${server}/api/v2/certs/${name}/instances`, {
    headers: { authorization: `Bearer ${apiKey}` },
  });
  return (await answer.json()).data as { state: string }[];
}

/** One machine's client. `between` stands between it and the server. */
function machine(name: string, folder = newFolder(), between = <T>(send: () => Promise<T>, _url: string) => send()) {
  const { signal } = new AbortController();
  const request: HttpClient['request'] = (url, options) => between(() => http.request(url, options), url);
  const reporter = recorder();
  const session: Session = {
    api: new CertApi({ server, apiKey, signal, http: { request } }),
    layout: { keyDirectory: folder, certDirectory: folder },
    formats: [],
    p12Password: undefined,
    keyType: undefined,
    reload: undefined,
    reporter,
    signal,
  };
  const fetchFiles = async () => (await download(session, [name], async () => {})).results[0]!;
  const obtain = async (order: Order, request: Partial<OrderRequest> = {}) => {
    await waitForOrder(session, name, await order(session, { name, wishes: {}, ...request }), 50_000);
    expect((await fetchFiles()).problems).toEqual([]);
  };
  return { folder, session, said: reporter.lines, fetchFiles, obtain, pair: () => matchedPair(folder, name) };
}

describe.concurrent('orders', () => {
  // A run asks for the object, for a new one its approvals, and then updates, orders and polls.
  const cuts = [buy, rekey].flatMap((order) =>
    ['update', 'order', 'poll'].flatMap((step) =>
      [false, true].map((isHeard) => ({ verb: order === buy ? 'buy' : 'rekey', order, step, isHeard })),
    ),
  );
  test.for(cuts)(
    '$verb, cut off at the $step (heard: $isHeard), goes on with one key and one order',
    async (cut, { expect }) => {
      const name = `cut${cuts.indexOf(cut)}.example.com`;
      const whole = machine(name);
      if (cut.order === rekey) await whole.obtain(buy);
      const pattern = {
        update: /\.com\?expand=current&expand=pending&expand=latest$/,
        order: /\/(buy|reissue)$/,
        poll: /poll=/,
      };
      const broken = machine(name, whole.folder, async (send, url) => {
        if (!pattern[cut.step as 'poll'].test(url)) return send();
        if (cut.isHeard) await send();
        throw new Error('killed');
      });
      await expect(broken.obtain(cut.order)).rejects.toThrow('killed');
      if (cut.order === rekey) whole.pair();
      const keys = keysIn(whole.folder).map(([, content]) => content);
      expect(keys).toHaveLength(cut.order === rekey ? 2 : 1);

      await whole.obtain(cut.order);
      whole.pair();
      expect(readFileSync(join(whole.folder, `${name}.key`), 'utf8')).toBe(keys.at(-1));
      expect(
        keysIn(whole.folder)
          .map(([, content]) => content)
          .sort(),
      ).toEqual(keys.sort());
      expect(await instancesOf(name)).toHaveLength(keys.length);
    },
  );

  test('two runs at once share one key and one order, and --force keeps the key', async ({ expect }) => {
    const name = 'twice.example.com';
    const first = machine(name);
    const second = machine(name, first.folder);
    const outcomes = await Promise.allSettled([first.obtain(buy), second.obtain(buy)]);
    // The later one may find the work done.
    for (const it of outcomes) if (it.status === 'rejected') expect(it.reason.code).toBe('order_not_needed');
    expect(await instancesOf(name)).toHaveLength(1);
    const [keys, before] = [keysIn(first.folder), first.pair()];
    await expect(first.obtain(buy)).rejects.toThrow('has a certificate until');
    await expect(first.obtain(renew)).rejects.toThrow('is not due');
    await first.obtain(buy, { force: true });
    expect(first.pair().serialNumber).not.toBe(before.serialNumber);
    expect(keysIn(first.folder)).toEqual(keys);
  });

  test('new names go into a new CSR for the same key, and are taken back if the order is refused', async ({
    expect,
  }) => {
    const name = 'names.example.com';
    const site = machine(name);
    await site.obtain(buy);
    const keys = keysIn(site.folder);
    await site.obtain(reissue, { wishes: { addNames: ['b.example.com'], removeNames: [`www.${name}`] } });
    expect(site.pair().subjectAltName!.split(', ').sort()).toEqual(['DNS:b.example.com', `DNS:${name}`]);
    expect(keysIn(site.folder)).toEqual(keys);
    const before = await site.session.api.cert(name, ['csr']);
    expect(readCsr(before.csr!).altNames).toEqual([name, 'b.example.com']);

    const refused = machine(name, site.folder, async (send, url) => {
      const body = Buffer.from('{"reason":"rate_limited","message":"too many orders"}');
      return url.endsWith('/reissue') ? ({ status: 429, headers: {}, body } as never) : send();
    });
    await expect(refused.obtain(rekey, { wishes: { addNames: ['c.example.com'] } })).rejects.toThrow('too many orders');
    expect(await site.session.api.cert(name, ['csr'])).toEqual(before);
  });

  test('a change of names that is run again goes on with its order, even once that has ended', async ({ expect }) => {
    const name = 'again.example.com';
    const { session, obtain, pair } = machine(name);
    await obtain(buy);
    for (const wishes of [{ removeNames: [`www.${name}`] }, { addNames: ['c.example.com'] }]) {
      const first = await reissue(session, { name, wishes });
      expect((await reissue(session, { name, wishes })).id).toBe(first.id);
      await waitForOrder(session, name, first, 50_000);
      await obtain(reissue, { wishes });
    }
    expect(pair().subjectAltName!.split(', ').sort()).toEqual([`DNS:${name}`, 'DNS:c.example.com']);
    expect(await instancesOf(name)).toHaveLength(3);
    await expect(obtain(reissue, { wishes: { removeNames: ['typo.example.com'] } })).rejects.toThrow('is not among');
  });

  test('download warns of a renewal that is overdue, though no order has failed', async ({ expect }) => {
    const name = 'overdue.example.org';
    const { session, said, fetchFiles } = machine(name);
    const key = await generateKey('ecdsa');
    const { leaf, chain } = bundleFor(key, [name], 70);
    await importCertificate(session, {
      name,
      leaf,
      chain,
      key,
      csr: undefined,
      wishes: { autoRenew: false },
      force: false,
    });
    await fetchFiles();
    expect(said.at(-1)).toMatch(/^warning: .* expires soon, and no order for it is pending/);
    await renew(session, { name, wishes: {} });
    await fetchFiles();
    expect(said.at(-1)).toMatch(/^warning: .* expires soon, and its order is still pending/);
  });

  test('an import that is older than the current certificate says that it is not used', async ({ expect }) => {
    const name = 'older.example.com';
    const { session, said, obtain } = machine(name);
    await obtain(buy);
    const key = await generateKey('ecdsa');
    const { leaf, chain } = bundleFor(key, [name]);
    await importCertificate(session, { name, leaf, chain, key, csr: undefined, wishes: {}, force: true });
    expect(said.at(-1)).toMatch(/^warning: .* keeps the newer certificate/);
  });

  test('a machine whose key was replaced elsewhere keeps its pair until it is given the new key', async ({
    expect,
  }) => {
    const name = 'shared.example.com';
    const [a, b] = [machine(name), machine(name)];
    await a.obtain(buy);
    await expect(b.obtain(buy)).rejects.toThrow('for a key that is not in');
    expect(contentsOf(b.folder)).toEqual({});
    copyFileSync(join(a.folder, `${name}.key`), join(b.folder, `${name}.key`));
    await a.obtain(rekey);

    expect(await b.fetchFiles()).toMatchObject({ changed: true, problems: [] });
    expect(b.pair().serialNumber).not.toBe(a.pair().serialNumber);
    expect(b.said.at(-1)).toMatch(/^warning: .* newer certificate with another key/);
    await expect(b.obtain(reissue)).rejects.toMatchObject({ code: 'key_mismatch' });
    copyFileSync(join(a.folder, `${name}.key`), join(b.folder, `${name}.key.new`));
    await b.fetchFiles();
    expect(b.pair().serialNumber).toBe(a.pair().serialNumber);
  });

  test('with a CSR no key is made, its names count, and an outage does not end the wait', async ({ expect }) => {
    const name = 'csr.example.com';
    let failures = 1;
    const site = machine(name, newFolder(), (send, url) =>
      url.includes('poll=') && failures-- > 0
        ? Promise.reject(new CertwrightError('connection_failed', 'down'))
        : send(),
    );
    const privateKey = await generateKey('ecdsa');
    await site.obtain(buy, { csr: createCsr({ privateKey, names: [name, 'hsm.example.com'] }) });
    expect(site.said).toContainEqual(expect.stringContaining('still waiting'));
    expect(keysIn(site.folder)).toEqual([]);
    await site.obtain(renew, { force: true });
    await expect(edit(site.session, { name, wishes: { addNames: ['x.example.com'] } })).rejects.toThrow('give --csr');
    writeFileSync(join(site.folder, `${name}.key`), keyPem(privateKey));
    expect(site.pair().subjectAltName).toContain('DNS:hsm.example.com');
  });

  test('rekey --force sets the waiting key aside, and the earlier run is told why its order ended', async ({
    expect,
  }) => {
    const name = 'unapproved.example.org';
    const { session, folder } = machine(name);
    await buy(session, { name, wishes: {} });
    const first = await rekey(session, { name, wishes: {} });
    const second = await rekey(session, { name, wishes: {}, force: true });
    expect(new Set(keysIn(folder).map(([, content]) => content)).size).toBe(3);
    expect(second.pubkey_hash).toBe(pubkeyHash(parseKey(readFileSync(join(folder, `${name}.key.new`)))));
    await expect(waitForOrder(session, name, first, 50_000)).rejects.toThrow(/failed: .+ Next: .+/);

    await edit(session, { name, wishes: { emails: byName('--email', ['admin@example.org']) } });
    const { order } = await session.api.instance(name, second.id);
    expect(order!.approvals.map((approval) => approval.approver_email)).toEqual([
      'admin@example.org',
      'admin@example.org',
    ]);
  });
});

describe('the commands', () => {
  const at = (cwd: string, env: Record<string, string> = {}) => {
    const options = { cwd, env: { CERTWRIGHT_SERVER: server, CERTWRIGHT_API_KEY: apiKey, ...env } };
    return (...args: string[]) => runCommand(['cert', ...args], options);
  };

  test('wait, time out, are interrupted, and reload what a later download brings', async () => {
    const cwd = newFolder();
    const elsewhere = { CERTWRIGHT_CERT_DIRECTORY: newFolder(), CERTWRIGHT_API_KEY: 'real' };
    const buying = startCommand(['cert', 'buy', '*.example.net', ...SANDBOX, '--server', server], {
      cwd,
      env: elsewhere,
    });
    await buying.said(/sandbox approve/);
    expect(await buying.stop('SIGINT')).toMatchObject({ code: 130 });
    expect(Object.keys(contentsOf(cwd))).toEqual(['*.example.net.key']);

    const cert = at(cwd, { CERTWRIGHT_P12_PASSWORD: 'secret' });
    expect(await cert('buy', '*.example.net', '--timeout', '1ms', ...SANDBOX, '--server', server)).toMatchObject({
      code: 12,
      stderr: expect.stringContaining("`certwright cert download '*.example.net' --sandbox`"),
    });
    await runCommand(['sandbox', 'approve', 'example.net', ...SANDBOX]);
    await expect.poll(() => instancesOf('*.example.net'), { timeout: 50_000 }).toMatchObject([{ state: 'active' }]);

    const failed = await cert('download', '--all', '--cert-format', 'p12', '--reload', 'exit 7', '--json');
    expect(failed).toMatchObject({ code: 1, stderr: expect.stringContaining('exited with code 7') });
    expect(jsonLines(failed.stdout)).toMatchObject([
      { name: '*.example.net', changed: true, instance: { state: 'active' } },
    ]);
    const leaf = matchedPair(cwd, '*.example.net');
    expect(leaf.checkHost('example.net')).toBeDefined();
    expect(decodeChain(readFileSync(join(cwd, '*.example.net.p12')), 'secret').certificate.der).toEqual(leaf.raw);
    writeFileSync(join(cwd, 'stray.example.com.key'), keyPem(await generateKey('ecdsa')));
    const again = () => cert('download', '--all', '--reload', 'echo ran >> reloads');
    expect([(await again()).code, await again()]).toEqual([0, { code: 10, stdout: '', stderr: '' }]);
    expect(contentsOf(cwd).reloads).toBe('ran\n');
    expect(await cert('test', '*.example.net')).toMatchObject({ code: 11, stderr: expect.stringContaining('--host') });
  });

  test('list, show, test and revoke report', async () => {
    const name = 'report.example.com';
    const { folder, obtain } = machine(name);
    await obtain(buy);
    const cert = at(folder);
    const files = contentsOf(folder);
    const testWith = async (file: string) => {
      const { port } = await listen(createServer({ key: files[`${name}.key`], cert: files[file] }), 'https');
      return cert('test', name, '--host', '127.0.0.1', '--port', String(port));
    };
    const [list, good, unchained, unasked] = await Promise.all([
      cert('list', '--local'),
      testWith(`${name}.chained.crt`),
      testWith(`${name}.crt`),
      cert('revoke', name, '--all'),
    ]);
    expect(list.stdout).toMatch(/^NAME.*\nreport\.example\.com \+1 +active .* up to date\n$/);
    expect(good).toMatchObject({ code: 0, stdout: expect.stringMatching(/good\n$/) });
    expect(unchained).toMatchObject({ code: 11, stdout: expect.stringContaining('without its chain') });
    expect(unasked).toMatchObject({ code: 2, stderr: expect.stringContaining('add --yes') });

    const revoked = await cert('revoke', name, '--all', '--yes', '--reason', 'keyCompromise', '--json');
    expect(JSON.parse(revoked.stdout)).toMatchObject({ num_revoked: 1, num_active: 0 });
    await expect.poll(() => instancesOf(name), { timeout: 50_000 }).toMatchObject([{ state: 'revoked' }]);
    expect((await cert('show', name)).stdout).toMatch(/Status +revoked\n/);
    await expect(obtain(renew)).rejects.toThrow(/compromised.*cert rekey/);
    await obtain(rekey);
  });

  test('import takes over files in any order, and the next certificate has their key and names', async () => {
    const name = 'old.example.com';
    const key = await generateKey('ecdsa');
    const { leaf, chain } = bundleFor(key, [name, 'older.example.com']);
    const source = newFolder();
    writeFileSync(join(source, 'certs'), certificatesPem([...chain, leaf]).replaceAll('\n', '\r\n'));
    writeFileSync(join(source, 'key'), key.export({ type: 'sec1', format: 'der' }));
    const site = machine(name);
    const cert = at(site.folder);
    expect(await cert('import', join(source, 'certs'))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('--key'),
    });
    expect(await cert('import', join(source, 'key'), join(source, 'certs'))).toMatchObject({ code: 0 });
    expect(site.pair().raw).toEqual(leaf.der);
    await site.obtain(renew, { force: true });
    expect(site.pair().raw).not.toEqual(leaf.der);
    expect(site.pair().checkPrivateKey(key) && site.pair().checkHost('older.example.com')).toBeTruthy();
  });

  test("a secret among the arguments is refused unrepeated, and a server's text stays text", async () => {
    const cwd = newFolder();
    const hostile = createHttpServer((_, response) => {
      response.writeHead(400).end(JSON.stringify({ reason: 'x', message: 'no\x1b[2J\u202e' }));
    });
    const { port } = await listen(hostile);
    const [secret, refused] = await Promise.all([
      at(cwd)('list', '--api-key=1_hunter2'),
      at(cwd)('buy', 'example.com', '--server', `http://127.0.0.1:${port}`),
    ]);
    expect(secret).toMatchObject({ code: 2, stderr: expect.not.stringContaining('hunter2') });
    expect(refused).toMatchObject({ code: 1, stderr: 'error: no\\x1b[2J\\u202e\n' });
    expect(contentsOf(cwd)).toEqual({});
  });
});
