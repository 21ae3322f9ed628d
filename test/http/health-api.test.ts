import { Value } from 'typebox/value';
import { describe, expect, onTestFinished, type TestContext, test } from 'vitest';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { createApiKey } from '../../src/accounts/api-keys.js';
import { DAY, formatTime, HOUR, MINUTE, SECOND } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { buildApi } from '../../src/http/server.js';
import { ActivityRecorder } from '../../src/logs/log-activity.js';
import { noteTrouble } from '../../src/troubles/troubles.js';
import { ENGINES } from '../support/databases.js';
import { newWorld, numbered, START, settingsWith } from '../support/world.js';

async function newApi(context: TestContext, engine: Engine = 'sqlite', all = true) {
  const w = await newWorld(context, engine);
  const api = await buildApi({ ...w, settings: settingsWith({ all }) });
  onTestFinished(() => api.close());
  const { paths, components } = (await api.inject('/openapi.json')).json();
  const inlined = (schema: object): object =>
    JSON.parse(JSON.stringify(schema), (_, value) =>
      value?.$ref ? inlined(components.schemas[value.$ref.split('/').at(-1)]) : value,
    );
  /** Every good answer is held to the OpenAPI document. */
  async function callerFor(name: string) {
    const { secret } = await createApiKey(w.database, await ensureAccount(w.database.queries, name, 0), '', 0);
    return async (url: string, payload?: object) => {
      const headers = { authorization: `Bearer ${secret}` };
      const response = await api.inject({ method: payload ? 'POST' : 'GET', url, payload, headers });
      if (!payload && response.statusCode === 200) {
        const { schema } = paths[url.replace(/\?.*/, '')].get.responses[200].content['application/json'];
        expect([...Value.Errors(inlined(schema), response.json())]).toEqual([]);
      }
      return response.json();
    };
  }
  return { ...w, api, call: await callerFor('operator'), stranger: await callerFor('stranger') };
}

describe.each(ENGINES)('on %s', (engine) => {
  test('rates and lags are kept for each log and summed, and time spent stopped is a gap', async (context) => {
    const w = await newApi(context, engine);
    const [busy, quiet] = [w.addLog('rfc6962'), w.addLog('static')];
    for (const log of [busy, quiet]) w.fill(log, numbered(5));
    await w.sync();
    expect(await w.call('/v1/logs')).toMatchObject([{ position: 5, lag: 0, rate: null }, { rate: null }]);

    const recorder = new ActivityRecorder(w.database);
    await recorder.note(w.clock());
    for (const count of [10, 20]) {
      w.time.now += 10 * SECOND;
      w.fill(busy, numbered(count));
      w.fill(quiet, numbered(1));
      await w.sync();
      await recorder.note(w.clock());
    }
    const logs = await w.call('/v1/logs');
    expect(logs).toMatchObject([
      { description: busy.name, position: 35, rate: 1.5, behind: false, error: null },
      { description: quiet.name, position: 7, rate: 0.1 },
    ]);

    w.time.now += 10 * MINUTE;
    await w.database.queries.updateTable('logs').set({ head_size: 100 }).execute();
    const restarted = new ActivityRecorder(w.database);
    await restarted.note(w.clock());
    w.time.now += 10 * SECOND;
    await restarted.note(w.clock());
    expect((await w.call('/v1/logs/activity')).points).toEqual([
      { time: formatTime(START), rate: 1.6, lag: 0 },
      { time: formatTime(START + 10 * MINUTE), rate: 0, lag: 65 + 93 },
    ]);
    expect(await w.call(`/v1/logs/activity?span=day&log_id=${logs[0].log_id}`)).toMatchObject({
      step_seconds: 900,
      points: [{ time: formatTime(START), rate: 1, lag: 65 }],
    });
    expect((await w.call('/v1/logs'))[0]).toMatchObject({ lag: 65, rate: 0 });
  });

  test("the overview has the account's own alerts and certificates, and nobody else's", async (context) => {
    const w = await newApi(context, engine);
    const log = w.addLog('static');
    await w.sync();
    await w.call('/v1/watches', { domain: 'example.com', allowed_cas: [] });
    await w.stranger('/v1/watches', { domain: 'example.org' });
    w.time.now += MINUTE;
    w.fill(log, numbered(7));
    await w.syncAll({ revocation: false });
    await w.call('/v1/alerts/7/acknowledge', {});

    const overview = await w.call('/v1/overview');
    expect(overview).toMatchObject({ watches: 1, issuances: 7, alerts: { open: 6 }, logs: { troubled: [] } });
    expect(overview.alerts.newest.map(({ id }: { id: string }) => id)).toEqual(['6', '5', '4', '3', '2']);
    expect(overview.latest).toHaveLength(5);
    expect(overview.latest[0]).toMatchObject({ verdict: 'violation', issuance: { dns_names: ['host6.example.com'] } });
    expect(await w.stranger('/v1/overview')).toMatchObject({ watches: 1, alerts: { open: 0, newest: [] }, latest: [] });
  });
});

test('however long it runs, a log keeps 240 rows of history', async (context) => {
  const w = await newApi(context);
  w.fill(w.addLog('static'), numbered(1));
  await w.sync();
  const recorder = new ActivityRecorder(w.database);
  for (const [step, length] of [
    [2 * HOUR, 9 * DAY],
    [15 * MINUTE, 2 * DAY],
    [MINUTE, 2 * HOUR],
  ] as const) {
    for (const end = w.clock() + length; w.clock() < end; w.time.now += step) await recorder.note(w.clock());
  }
  expect(await w.database.queries.selectFrom('log_activity').selectAll().execute()).toHaveLength(240);
});

test('a failing log or source needs attention, and only the administrator learns the cause', async (context) => {
  const w = await newApi(context);
  w.fill(w.addLog('rfc6962'), numbered(1));
  await w.sync();
  w.time.now += 2 * HOUR;
  expect((await w.call('/v1/overview')).logs.troubled).toMatchObject([{ behind: true, error: null }]);

  const error = { error_code: 'log_unreachable', error_message: 'proxy.internal refused', error_at: w.clock() };
  await w.database.queries
    .updateTable('logs')
    .set({ ...error, read_through: w.clock() })
    .execute();
  const trouble = { subject: 'ccadb', summary: 'CCADB fails', cause: 'proxy.internal refused', grace: DAY };
  await noteTrouble(w.database.queries, { ...trouble, type: 'source_failing' }, w.clock());
  expect(await w.call('/v1/overview')).toMatchObject({
    logs: { troubled: [{ behind: false, error: { message: error.error_message } }] },
    failing_sources: [{ summary: 'CCADB fails' }],
  });
  for (const url of ['/v1/overview', '/v1/logs']) {
    const answer = JSON.stringify(await w.stranger(url));
    expect([answer.includes('log_unreachable'), answer.includes('proxy.internal')]).toEqual([true, false]);
  }
});

test('while nothing is watched, a log that is not read is no trouble', async (context) => {
  const w = await newApi(context, 'sqlite', false);
  w.fill(w.addLog('rfc6962'), numbered(1));
  await w.sync();
  w.time.now += DAY;
  expect((await w.call('/v1/overview')).logs).toMatchObject({ idle: true, troubled: [] });
  await w.stranger('/v1/watches', { domain: 'example.org' });
  expect((await w.call('/v1/overview')).logs).toMatchObject({ idle: false, troubled: [{ behind: true }] });
});

test('they need a key, and name a bad parameter', async (context) => {
  const w = await newApi(context);
  for (const url of ['/v1/overview', '/v1/logs', '/v1/logs/activity'])
    expect((await w.api.inject(url)).statusCode).toBe(401);
  expect(await w.call('/v1/logs/activity?span=year')).toMatchObject({ code: 'bad_parameter', field: 'span' });
  expect(await w.call('/v1/logs/activity?log_id=x')).toMatchObject({ code: 'not_found', field: 'log_id' });
});
