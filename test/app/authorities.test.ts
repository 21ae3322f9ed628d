import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { arePublicReportsDue, refreshIssuers, refreshIssuersAgain } from '../../src/app/authorities.js';
import { CertwrightError } from '../../src/core/errors.js';
import { DAY, MINUTE } from '../../src/core/time.js';
import type { HttpClient } from '../../src/net/http-client.js';
import { csv, newCa, record } from '../issuers/ccadb-world.js';
import { newClient } from '../net/peers.js';
import { jsonLines, runCommand, startCommand, succeed } from '../support/command.js';
import { ENGINES, newStoreFlags } from '../support/databases.js';
import { scratchFolder } from '../support/scratch.js';
import { newWorld, PATIENTLY, settingsWith } from '../support/world.js';

const NEVER = new AbortController().signal;
const QUIET = { env: { CERTWRIGHT_SANDBOX_TRAFFIC: 'false' } };

test.for(ENGINES)(
  'the sandbox names its CAs and shows a revocation, on %s',
  { timeout: 180_000 },
  async (engine, context) => {
    const store = [...(await newStoreFlags(context, engine)), '--sandbox'];
    const data = store.slice(0, 2);
    const health = async (...flags: string[]) =>
      jsonLines((await succeed('ca-health', '--json', ...flags, ...store)).stdout);

    expect(await runCommand(['sync', ...store], QUIET)).toMatchObject({ code: 0 });
    const synced = jsonLines((await succeed('export', ...store)).stdout);
    expect(new Set(synced.map(({ revoked }) => revoked))).toEqual(new Set([true, false]));
    const named = (text: string) => synced.find(({ issuer }) => issuer.name.includes(text)).issuer;
    expect(named('Alder E1')).toMatchObject({ friendly_name: 'Alder Trust', caa_domains: ['alder.example'] });
    expect(named('Dogwood').operator.name).toBe('Dogwood Security');
    expect(named('Cirrus Edge')).toMatchObject({ friendly_name: 'Birch Certificates, Inc.' });
    expect(new Set((await health()).map(({ crl, ocsp }) => `${crl.status} ${ocsp.status}`))).toEqual(
      new Set(['ok unchecked']),
    );
    expect(new Set((await health('--refresh')).map(({ ocsp }) => ocsp.status))).toEqual(
      new Set(['ok', 'not_applicable']),
    );

    const serve = startCommand(['serve', ...store, '--listen', '127.0.0.1:0'], QUIET);
    const url = await serve.said(/Serving the sandbox at (\S+),/);
    const path = join(scratchFolder(), 'new.pem');
    await succeed('sandbox', 'issue', 'fresh.example.org', '--ca', 'cirrus', '--out', path, ...data);
    const search = async () => (await fetch(`${url}/v1/issuances?domain=fresh.example.org&expand=revocation`)).json();
    await expect.poll(search, PATIENTLY).toMatchObject([{ revoked: false }]);
    expect((await succeed('inspect', path, '--check', ...store)).stdout).toMatch(
      /issued it\? +Birch Certificates, Inc\.\n.*Cirrus Edge.*\n.*revoked\? +No, /,
    );
    await succeed('sandbox', 'revoke', path, '--reason', 'keyCompromise', ...data);
    await expect.poll(search, PATIENTLY).toMatchObject([{ revoked: true, revocation: { reason: 1 } }]);
    const checked = await runCommand(['inspect', path, '--check', '--json', ...store]);
    expect([checked.code, jsonLines(checked.stdout)[0]]).toMatchObject([
      1,
      { revoked: true, revocation: { reason: 1 }, problem_reporting: expect.stringContaining('birch.example') },
    ]);

    // Elm has issued nothing so far, so only the server can have sampled it.
    await succeed('sandbox', 'issue', 'elm.example.org', '--rogue', ...data);
    await expect
      .poll(async () => (await succeed('ca-health', ...store)).stdout, { ...PATIENTLY, interval: 500 })
      .toMatch(/\nElm Certification +ok +ok +0 of \d+ +\d+ ms/);
    expect(await serve.stop()).toMatchObject({ code: 0, stderr: expect.not.stringMatching(/warning|error/) });
  },
);

test('a report file that goes missing stops a start, but not a running server', async (context) => {
  const world = await newWorld(context);
  const path = join(scratchFolder(), 'records.csv');
  writeFileSync(path, csv([record(newCa('Acme'), 'Acme')]));
  const app = { ...world, http: newClient({ loopbackOnly: true }), settings: settingsWith({ ccadb: [path] }) };
  expect(await refreshIssuers(app, NEVER)).toEqual({ changed: true, dueAt: world.clock() + DAY });
  rmSync(path);
  await expect(refreshIssuers(app, NEVER)).rejects.toMatchObject({ code: 'unreadable_file' });
  expect(await refreshIssuersAgain(app, NEVER)).toEqual({ changed: false, dueAt: world.clock() + 10 * MINUTE });
  expect(world.messages.at(-1)).toMatch(/no such file; the previous copy stays in use/);
});

test('the public reports wait until they are due, unless the clock was ahead', async (context) => {
  const world = await newWorld(context);
  let requests = 0;
  const offline = async () => {
    requests++;
    throw new CertwrightError('connection_failed', 'this client has no network');
  };
  const http = { request: offline, stream: offline } as unknown as HttpClient;
  const app = { ...world, http, settings: settingsWith({ ccadb: [] }) };
  expect(await arePublicReportsDue(app)).toBe(true);
  const { dueAt } = await refreshIssuers(app, NEVER);
  expect(requests).toBe(2);
  await refreshIssuers(app, NEVER);
  expect([requests, await arePublicReportsDue(app)]).toEqual([2, false]);
  for (world.time.now of [dueAt, dueAt - 365 * DAY]) expect(await arePublicReportsDue(app)).toBe(true);
});
