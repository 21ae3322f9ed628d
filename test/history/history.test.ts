import { describe, expect, onTestFinished, type TestContext, test } from 'vitest';
import { operatorAccount } from '../../src/accounts/accounts.js';
import { createApiKey } from '../../src/accounts/api-keys.js';
import { HOUR, MINUTE } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { buildApi, listen } from '../../src/http/server.js';
import { coverageOf } from '../../src/issuances/coverage.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { jsonAnswer } from '../../src/sandbox/answer.js';
import { ENGINES } from '../support/databases.js';
import { newWorld, numbered, PATIENTLY, settingsWith } from '../support/world.js';
import { newWatchWorld } from '../watch/watch-world.js';

/** Another Certwright, which has indexed the same log. */
async function withSource(context: TestContext, engine: Engine, anonymousQuota = 0) {
  const w = await newWatchWorld(context, engine);
  const other = await newWorld(context);
  const api = await buildApi({ ...other, clock: w.clock, settings: settingsWith({ anonymousQuota }) });
  onTestFinished(() => api.close());
  const requests: string[] = [];
  api.addHook('onResponse', async (_request, reply) => void requests.push(String(reply.statusCode)));
  const historyFrom = await listen(api, { host: '127.0.0.1', port: 0 });
  const { secret } = await createApiKey(other.database, await operatorAccount(other.database.queries, 0), '', 0);
  const source = { historyFrom, historyKey: secret };
  return { ...w, requests, source, updateSource: () => other.sync({ logs: [w.server.logListUrl], clock: w.clock }) };
}

describe.each(ENGINES)('on %s', (engine) => {
  test('history fills a new watch without alerts, marked with its source until a log proves it', async (context) => {
    const w = await withSource(context, engine);
    const issuances = [...numbered(150), 'unwatched.example'].map((name) =>
      w.logged(name, w.birch, { notBefore: w.clock() - 72 * HOUR }),
    );
    await w.updateSource();
    const id = await w.watch('example.com', { allowedCas: ['Alder'] });
    expect(await w.run({ ...w.source, from: 'end' })).toEqual([]);
    expect(await w.stored()).toMatchObject(
      issuances.slice(0, 150).map(({ tbsSha256, precertificate }) => ({
        tbs_sha256: tbsSha256,
        cert_sha256: sha256Hex(precertificate),
        source: w.source.historyFrom,
        issuer: { friendly_name: 'Birch' },
      })),
    );
    expect((await w.verdicts(id))[0]).toBe('host0.example.com violation ca_not_listed');
    expect(await coverageOf(w.database, 'www.example.com', w.clock())).toMatchObject({
      status: 'partial',
      historyThrough: w.clock(),
    });

    w.log.addCertificate(issuances[0]!);
    for (let hour = 0; hour < 4; hour++, w.time.now += HOUR) await w.run({ ...w.source, from: 'end' });
    expect((await w.stored())[0]).toMatchObject({ id: '1', source: undefined, cert: { type: 'cert' } });
    expect(w.requests).toHaveLength(4);
    expect(w.heard()).toEqual([]);
  });

  test('the source can stand in for the logs', async (context) => {
    const w = await withSource(context, engine);
    w.logged('old.example.com', w.birch);
    await w.updateSource();
    await w.watch('example.com', { allowedCas: ['Alder'] });
    w.follow({ ...w.settings, ...w.source, logs: ['none'] });
    await expect
      .poll(async () => (await coverageOf(w.database, 'example.com', w.clock())).historyThrough, PATIENTLY)
      .toBeDefined();
    w.logged('rogue.example.com', w.birch);
    await w.updateSource();
    expect(w.requests).toHaveLength(2);
    w.time.now += MINUTE;
    await expect.poll(w.heard, PATIENTLY).toEqual(['alert.violation rogue.example.com']);
    expect((await w.alerts())[0]!.details).toContainEqual({
      label: 'Source',
      text: expect.stringContaining('not proven by a log'),
    });
    expect(await w.statusOf(w.log)).toBeUndefined();
  });
});

test('a rate limit is respected across runs, and reading resumes after it', async (context) => {
  const w = await withSource(context, 'sqlite', 1);
  for (const name of numbered(150)) w.logged(name);
  await w.updateSource();
  await w.watch('example.com');
  const run = () => w.run({ historyFrom: w.source.historyFrom, logs: ['none'] });
  for (let i = 0; i < 2; i++)
    expect(await run()).toMatchObject([
      { code: 'history_unavailable', message: expect.stringContaining('limits requests until') },
    ]);
  expect(w.requests).toEqual(['200', '429']);
  w.time.now += HOUR;
  await run();
  expect(await w.names()).toEqual(numbered(150));
});

test('a wrong key is named, without being shown', async (context) => {
  const w = await withSource(context, 'sqlite');
  await w.watch('example.com');
  const [failure] = await w.run({ historyFrom: w.source.historyFrom.replace('//', '//hunter2@') });
  expect(failure?.message).toMatch(/history of example\.com .* HTTP 401, "this API key is not known here"/);
  expect(failure?.message).not.toContain('hunter2');
});

test("nothing that a source claims is believed, and it cannot replace a log's copy", async (context) => {
  const w = await newWatchWorld(context);
  await w.watch('example.com');
  const proven = w.logged('proven.example.com');
  await w.run();
  const real = w.issue('real.example.com', {}, w.unlisted);
  const claims = {
    tbs_sha256: '00',
    dns_names: ['claimed.example.com'],
    issuer: { friendly_name: 'Alder', pubkey_der: w.alder.key.publicKey.toString('base64') },
  };
  const items = [real, w.issue('elsewhere.example'), proven].map(({ certificate }, i) => ({
    id: `opaque-${i}`,
    cert_der: certificate.toString('base64'),
    ...claims,
  }));
  let later: unknown = [];
  const historyFrom = w.server.route('v1/issuances', ({ query }) => jsonAnswer(query.has('after') ? later : items));
  expect(await w.run({ historyFrom, logs: ['none'] })).toEqual([]);
  expect(await w.stored()).toMatchObject([
    { cert: { type: 'precert' }, source: undefined },
    {
      tbs_sha256: real.tbsSha256,
      dns_names: ['real.example.com'],
      issuer: { pubkey_sha256: null, operator: null },
      source: w.server.url,
    },
  ]);
  for (const [answer, message] of [
    [items, 'do not lead to a next page'],
    [[{ id: 'x' }], 'leaves out cert_der'],
    [{}, 'not a list'],
    [[null], 'next page'],
  ] as const) {
    later = answer;
    expect(await w.run({ historyFrom, logs: ['none'] })).toMatchObject([{ message: expect.stringContaining(message) }]);
  }
});

test('a backdated rogue that the source shows first is heard of once a log shows it to be new', async (context) => {
  const w = await withSource(context, 'sqlite');
  await w.watch('example.com', { allowedCas: [] });
  await w.run();
  w.logged('rogue.example.com', w.birch);
  await w.updateSource();
  await w.run({ ...w.source, logs: ['none'] });
  expect(w.heard()).toEqual([]);
  w.time.now += MINUTE;
  await w.run();
  expect(w.heard()).toEqual(['alert.violation rogue.example.com']);
});

test('the first pass over a wider domain does not pass off news for history', async (context) => {
  const w = await withSource(context, 'sqlite');
  await w.watch('shop.example.com', { allowedCas: [] });
  await w.updateSource();
  await w.run({ ...w.source, logs: ['none'] });
  for (const name of ['old.example.com', 'shop.example.com']) w.logged(name, w.birch);
  await w.updateSource();
  await w.watch('example.com', { allowedCas: [] });
  await w.run({ ...w.source, logs: ['none'] });
  expect(w.heard()).toEqual(['alert.violation shop.example.com']);
});

test.for([
  ['fails', { status: 500, headers: {}, body: Buffer.of() }],
  ['asks for a month of rest', { status: 429, headers: { 'retry-after': '2592000' }, body: Buffer.of() }],
] as const)('a source that %s is one alert, which ends when the source is dropped', async ([, answer], context) => {
  const w = await newWatchWorld(context);
  for (const domain of ['a.example', 'b.example']) await w.watch(domain);
  const historyFrom = w.server.route('v1/issuances', () => answer);
  for (let i = 0; i < 3; i++, w.time.now += 2 * HOUR) await w.run({ historyFrom, logs: ['none'] });
  expect(w.heard()).toEqual(['alert.source_failing']);
  await w.run();
  expect(await w.alerts()).toMatchObject([{ status: 'resolved' }]);
});

test('ids that go round in a circle end the reading', async (context) => {
  const w = await newWatchWorld(context);
  await w.watch('example.com');
  const cert_der = w.issue('example.com').certificate.toString('base64');
  const historyFrom = w.server.route('v1/issuances', ({ query }) =>
    jsonAnswer([{ id: query.get('after') === '0' ? '1' : '0', cert_der }]),
  );
  expect(await w.run({ historyFrom, logs: ['none'] })).toMatchObject([
    { message: expect.stringContaining('in a circle') },
  ]);
});
