import { once } from 'node:events';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { describe, expect, test } from 'vitest';
import { sha256Hex } from '../../src/pki/hash.js';
import { encodePem } from '../../src/pki/pem.js';
import { jsonLines, runCommand, startCommand, succeed } from '../support/command.js';
import { ENGINES, newStoreFlags } from '../support/databases.js';
import { readSample, samplePath } from '../support/needs.js';
import { freePort } from '../support/postgres-server.mjs';
import { scratchFolder } from '../support/scratch.js';
import { newLogs, numbered, PATIENTLY } from '../support/world.js';

const OFFLINE = ['--ccadb', 'none', '--allow-net', '127.0.0.1'];
const ANY_PORT = ['--listen', '127.0.0.1:0'];

describe.each(ENGINES)('on %s', (engine) => {
  test('sync fills an index that search, export and status read', async (context) => {
    const store = await newStoreFlags(context, engine);
    const { server, addLog, fill } = await newLogs(Date.now);
    const log = addLog('rfc6962', { listing: { description: 'Hostile\x1b[2J\nlog' } });
    fill(log, [...numbered(120), 'other.example']);
    log.add({ body: Buffer.from('junk') });
    const agents = new Set();
    server.intercept = ({ request }) => void agents.add(request.headers['user-agent']);
    const source = ['--logs', server.logListUrl, '--from', 'start', ...OFFLINE];

    const sync = await succeed(
      'sync',
      ...store,
      ...source,
      '--watch',
      'example.com',
      '--contact',
      'ops@example.net',
      '--json',
    );
    expect(JSON.parse(sync.stdout)).toMatchObject({
      entries: 122,
      new_issuances: 120,
      malformed_entries: 1,
      failures: [],
    });
    expect(sync.stderr).toMatch(/Hostile\\x1b\[2J\\x0alog +122 of 122 +[\d,]+\/s +up to date/);
    expect([...agents]).toEqual([expect.stringMatching(/^Certwright\/[\d.]+ \(ops@example\.net\)$/)]);

    const exported = jsonLines((await succeed('export', ...store)).stdout);
    expect(exported.flatMap((issuance) => issuance.dns_names)).toEqual(numbered(120));
    expect(jsonLines((await succeed('search', 'example.com', '--json', ...store)).stdout)).toEqual(exported);
    const found = await succeed('search', 'host7.example.com', ...store);
    expect(found.stdout).toMatch(/^ID .*NAMES\n +8 .*Example, Inc\. +unknown +host7\.example\.com\n$/);
    expect(found.stderr).toContain('covered from the first entry of 1 log');
    expect(await succeed('search', 'other.example', ...store)).toMatchObject({
      stdout: '',
      stderr: expect.stringContaining('not covered'),
    });

    expect((await succeed('status', ...store)).stdout).toMatch(
      /^120 issuances stored\.[\s\S]*\\x0alog +rfc6962 +122 +0 .* ok\n/,
    );
    expect(JSON.parse((await succeed('status', '--json', ...store)).stdout)).toMatchObject({
      issuances: 120,
      coverage: [{ domain: 'example.com', status: 'complete', from_start: true }],
      logs: [{ position: 122, tree_size: 122, malformed_entries: 1, lies: 0, error: null }],
    });
    expect(jsonLines((await succeed('status', '--malformed', ...store)).stdout)).toMatchObject([{ index: 121 }]);
  });

  test('the sandbox answers its printed curl line, keeps issuing, takes keys, and stops cleanly', async (context) => {
    const store = [...(await newStoreFlags(context, engine)), '--sandbox'];
    const serve = startCommand(['serve', ...store, ...ANY_PORT]);
    const url = await serve.said(/curl '(.*)'/);
    const first = await fetch(url);
    expect(await first.json()).toHaveLength(100);
    expect(first.headers.get('certwright-coverage')).toBe('status=complete, from-start, logs=2, behind=0');

    const { id, key } = JSON.parse((await succeed('keys', 'create', 'tests', '--json', ...store)).stdout);
    const { issuances } = JSON.parse((await succeed('status', '--json', ...store)).stdout);
    const firehose = () =>
      fetch(new URL(`/v1/issuances/firehose?after=${issuances}`, url), { headers: { authorization: `Bearer ${key}` } });
    await expect.poll(async () => (await (await firehose()).json()).length, PATIENTLY).toBeGreaterThan(0);
    await succeed('keys', 'revoke', id, ...store);
    expect((await firehose()).status).toBe(401);
    expect((await succeed('keys', 'list', ...store)).stdout).toMatch(/\n +1 +operator +write +\S+Z +\S+Z +tests\n/);

    expect(await serve.stop()).toMatchObject({
      code: 0,
      stdout: '',
      stderr: expect.not.stringMatching(/warning|error/),
    });
    const real = await runCommand(['status', ...store.slice(0, -1)]);
    expect(real).toMatchObject({ code: 1, stderr: expect.stringContaining('add --sandbox') });
  });
});

test('a write that fails in the writing thread ends sync, and the next run has everything', async () => {
  const data = scratchFolder();
  const { server, addLog, fill } = await newLogs(Date.now);
  const log = addLog('static');
  const sync = ['sync', '--data', data, '--all', '--from', 'start', '--logs', server.logListUrl, ...OFFLINE];
  await succeed(...sync);
  fill(log, numbered(5));
  const database = new Sqlite(join(data, 'certwright.db'));
  database.exec("create trigger refuse before insert on issuance_names begin select raise(abort, 'refused'); end");
  expect(await runCommand(sync)).toMatchObject({ code: 1, stderr: expect.stringContaining('refused') });
  database.exec('drop trigger refuse').close();
  expect((await succeed(...sync)).stderr).toContain('found 5 new issuances');
});

test('sync exits 1 naming a log that lied, and status has the evidence', async () => {
  const store = ['--data', scratchFolder()];
  const { server, addLog, fill } = await newLogs(Date.now);
  const [liar, honest] = [addLog('rfc6962'), addLog('rfc6962')];
  fill(honest, ['a.example']);
  server.intercept = ({ log, path, query }) => (log === liar ? honest.respond(path, query) : undefined);
  const sync = await runCommand([
    'sync',
    ...store,
    '--all',
    '--from',
    'start',
    '--logs',
    server.logListUrl,
    ...OFFLINE,
  ]);
  expect(sync).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/found 1 new issuance [\s\S]*\nerror: rfc6962-0 .* lied/),
  });
  expect(jsonLines((await succeed('status', '--evidence', ...store)).stdout)).toMatchObject([
    { code: 'log_bad_signature', url: server.urlOf(liar) },
  ]);
});

test('with nothing watched, nothing is downloaded and the way to begin is given', async () => {
  const { server } = await newLogs(Date.now);
  let requests = 0;
  server.intercept = () => void requests++;
  const data = join(scratchFolder(), 'data');
  const flags = ['--data', data, '--logs', server.logListUrl, '--ccadb', `${server.url}/report.csv`];
  expect(await runCommand(['sync', ...flags])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--watch yourdomain.com'),
  });
  expect(existsSync(data)).toBe(false);

  const serve = startCommand(['serve', ...flags, ...ANY_PORT]);
  await serve.said(/--watch yourdomain\.com/);
  const response = await fetch(`${await serve.said(/at (http:\S+),/)}/v1/issuances?domain=example.com`);
  expect([await response.json(), response.headers.get('certwright-coverage')]).toEqual([
    [],
    'status=none, logs=0, behind=0',
  ]);
  expect(await serve.stop('SIGINT')).toMatchObject({ code: 0 });
  expect(requests).toBe(0);
});

test('serve keeps serving while its log list cannot be reached', async () => {
  const list = `http://127.0.0.1:${await freePort()}/list.json`;
  const serve = startCommand(['serve', '--data', scratchFolder(), '--all', '--logs', list, ...OFFLINE, ...ANY_PORT]);
  await serve.said(/cannot load the log list .*will keep trying/);
  expect((await fetch(await serve.said(/curl '(.*)'/))).status).toBe(200);
});

test('an expected failure is one line with its cause, and the right exit code', async () => {
  const { server } = await newLogs(Date.now);
  const data = ['--data', scratchFolder()];
  const serve = ['serve', ...data, '--all', ...OFFLINE];
  for (const [args, code, message] of [
    [['search', 'example.com', '--data', join(scratchFolder(), 'mistyped')], 1, 'there is no index in'],
    [['search', 'com', ...data], 2, 'public suffix'],
    [['sync', ...data, '--all', '--logs', 'absent.json', ...OFFLINE], 1, 'there is no such file'],
    [[...serve, '--logs', server.logListUrl, '--listen', new URL(server.url).host], 1, 'the port is in use'],
    [[...serve, '--logs', 'absent.json', ...ANY_PORT], 1, 'there is no such file'],
    [['keys', 'revoke', '7', ...data], 1, 'no API key with the id 7'],
    [['serach'], 2, 'Did you mean search'],
    [['sync', '--wacth', 'x'], 2, 'Did you mean --watch'],
  ] as const) {
    const result = await runCommand([...args]);
    expect(result, args.join(' ')).toEqual({ code, stdout: '', stderr: expect.stringContaining(message) });
    expect(result.stderr).not.toMatch(/\n +at /);
  }
});

test('export ends quietly when its reader has had enough', async () => {
  const store = ['--data', scratchFolder(), '--sandbox'];
  await succeed('sync', ...store);
  const run = startCommand(['export', ...store]);
  await once(run.child.stdout, 'data');
  run.child.stdout.destroy();
  expect(await run.done).toMatchObject({ code: 0, stderr: '' });
});

describe('inspect', () => {
  const inspect = (args: string[], input?: string | Buffer) =>
    runCommand(['inspect', ...args], { input, env: { XDG_DATA_HOME: scratchFolder() } });

  test('gives a precertificate and its certificate one identity, and carries on past a bad file', async () => {
    const { ca, issue } = await newLogs(Date.now);
    const issuance = issue('a.example', { signer: ca.precertificateSigner(), commonName: 'a\x1b[31m b' });
    const folder = scratchFolder();
    const [chain, der, key] = ['chain.pem', 'cert.der', 'key.pem'].map((name) => join(folder, name)) as [
      string,
      string,
      string,
    ];
    writeFileSync(
      chain,
      [issuance.precertificate, ...issuance.precertificateChain].map((item) => encodePem('CERTIFICATE', item)).join(''),
    );
    writeFileSync(der, issuance.certificate);
    writeFileSync(key, ca.key.save());

    const result = await inspect([chain, key, der, '--json']);
    expect(result).toMatchObject({ code: 1, stderr: `error: ${key}: this is a private key, not a certificate\n` });
    const objects = jsonLines(result.stdout);
    const shared = { tbs_sha256: sha256Hex(issuance.tbs), issuer: { pubkey_sha256: ca.keyHash.toString('hex') } };
    expect([objects.length, objects[0], objects[4]]).toMatchObject([
      5,
      { ...shared, cert: { type: 'precert' } },
      { ...shared, cert: { type: 'cert' } },
    ]);
    const plain = await inspect(['-'], issuance.certificate);
    expect(plain.stdout).toMatch(/Names +a\.example\n/);
    expect(plain.stdout).not.toContain('\x1b');
  });

  test("gives the specification's values for its example", async (context) => {
    const [{ id, issuer, revoked, revocation, problem_reporting, ...own }] = JSON.parse(
      readSample(context, 'ct/api/issuance-sslmate.com.json').toString(),
    );
    expect(jsonLines((await inspect(['-', '--json'], own.cert_der)).stdout)).toMatchObject([
      { ...own, issuer: { name: issuer.name } },
    ]);
  });

  test('gives each odd certificate its names or a reason', async (context) => {
    const folder = samplePath(context, 'ct/odd');
    const paths = readdirSync(folder).map((name) => join(folder, name));
    const { stdout, stderr } = await inspect(paths);
    expect(paths.filter((path) => !stdout.includes(path) && !stderr.includes(`error: ${path}`))).toEqual([]);
    expect(stderr).not.toMatch(/\n +at /);
  });
});
