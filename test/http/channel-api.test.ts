import { Value } from 'typebox/value';
import { describe, expect, onTestFinished, type TestContext, test } from 'vitest';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { createApiKey } from '../../src/accounts/api-keys.js';
import type { Settings } from '../../src/app/settings.js';
import { HOUR } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { buildApi } from '../../src/http/server.js';
import { newPostOffice, upTo, writeScript } from '../notify/post-office.js';
import { ENGINES } from '../support/databases.js';
import { isSignedWith } from '../support/receivers.js';

async function newChannelApi(context: TestContext, engine: Engine = 'sqlite', settings: Partial<Settings> = {}) {
  const office = await newPostOffice(context, engine, settings);
  const api = await buildApi(office);
  onTestFinished(() => api.close());
  const callerFor = async (name: string) => {
    const key = await createApiKey(office.database, await ensureAccount(office.database.queries, name, 0), '', 0);
    return async (request: string, payload?: object) => {
      const [method, url] = request.split(' ') as ['GET', string];
      const response = await api.inject({ method, url, payload, headers: { authorization: `Bearer ${key.secret}` } });
      return { status: response.statusCode, headers: response.headers, json: response.body && response.json() };
    };
  };
  return { ...office, api, call: await callerFor('operator'), stranger: await callerFor('stranger') };
}

describe.each(ENGINES)('on %s', (engine) => {
  test("a webhook's life, with answers that fit the OpenAPI document", async (context) => {
    const { call, hook, ...office } = await newChannelApi(context, engine);
    const { schemas } = (await call('GET /openapi.json')).json.components;
    const misfits = (name: string, item: unknown) => [
      ...Value.Errors({ ...schemas[name], additionalProperties: false }, item),
    ];
    const target = `${hook.url.replace('//', '//me:hush@')}?token=hush`;
    const created = await call('POST /v1/channels', { kind: 'webhook', target, types: ['alert'] });
    const { secret, ...channel } = created.json;
    expect([created.status, created.headers.location, misfits('Channel', created.json)]).toEqual([
      201,
      '/v1/channels/1',
      [],
    ]);
    expect(channel).toMatchObject({ id: '1', target: hook.url, types: ['alert'] });
    expect((await call('GET /v1/channels')).json).toEqual([channel]);
    expect((await call('GET /v1/channels?after=1')).json).toEqual([]);

    hook.answer = () => ({ status: 500, body: 'hush' });
    await office.queue(...upTo(101));
    await office.tick();
    const message = `127.0.0.1:${hook.port} answered HTTP 500`;
    expect((await call('POST /v1/channels/1/test')).json).toEqual({
      delivered: false,
      error: { code: 'http_status', message },
    });
    expect((await call('GET /v1/channels/1')).json).toEqual({ ...channel, pending: 101, last_error: message });
    for (const path of ['deliveries/1', 'channels/1']) {
      const before = hook.offered.length;
      expect((await call(`POST /v1/${path}/retry`)).status).toBe(200);
      await office.tick();
      expect(hook.offered).toHaveLength(before + 1);
    }

    // A test that works ends the backoff.
    hook.answer = () => 200;
    expect((await call('POST /v1/channels/1/test')).json).toEqual({ delivered: true, error: null });
    expect(hook.posts[0]).toMatchObject({
      json: { type: 'channel.test' },
      headers: { authorization: `Basic ${btoa('me:hush')}` },
    });
    expect(isSignedWith(secret, hook.posts[0]!)).toBe(true);
    await office.tick();
    const page = (await call('GET /v1/deliveries?status=delivered&channel_id=1')).json;
    expect([page.length, misfits('Delivery', page[0])]).toEqual([100, []]);
    expect((await call('GET /v1/deliveries?after=100')).json).toEqual([(await call('GET /v1/deliveries/101')).json]);
    expect((await call('GET /v1/deliveries?status=failed')).json).toEqual([]);
    expect((await call('DELETE /v1/channels/1')).status).toBe(204);
    expect((await call('GET /v1/channels/1')).status).toBe(404);
  });

  test("another account's ids are not found, and a caller without a key gets nothing", async (context) => {
    const { stranger, api, ...office } = await newChannelApi(context, engine);
    await office.add('webhook');
    await office.queue(1);
    for (const request of [
      'GET /v1/channels/1',
      'DELETE /v1/channels/1',
      'POST /v1/channels/1/test',
      'POST /v1/channels/1/retry',
      'GET /v1/deliveries/1',
      'POST /v1/deliveries/1/retry',
      'GET /v1/channels/99999999999999999999',
    ]) {
      expect((await stranger(request)).status, request).toBe(404);
    }
    for (const url of ['/v1/channels', '/v1/deliveries?channel_id=1']) {
      expect([(await stranger(`GET ${url}`)).json, (await api.inject(url)).statusCode]).toEqual([[], 401]);
    }
  });

  test('channels and test-sends are bounded, even when asked for at once', async (context) => {
    const { call, stranger, mail, time } = await newChannelApi(context, engine);
    const add = (caller = call) => caller('POST /v1/channels', { kind: 'email', target: 'a@example.com' });
    const tally = async (calls: Promise<{ status: number }>[], status: number) =>
      (await Promise.all(calls)).filter((answer) => answer.status === status).length;
    expect(
      await tally(
        upTo(40).map(() => add()),
        201,
      ),
    ).toBe(20);
    expect(
      await tally(
        upTo(14).map((id) => call(`POST /v1/channels/${id}/test`)),
        429,
      ),
    ).toBe(4);
    expect(mail.mails).toHaveLength(10);
    await call('DELETE /v1/channels/2');
    time.now += HOUR - 1000;
    expect(await add()).toMatchObject({ status: 429, headers: { 'retry-after': '1' }, json: { code: 'rate_limited' } });
    expect((await add(stranger)).status).toBe(201);
    time.now += 1000;
    expect((await call('POST /v1/channels/1/test')).json.delivered).toBe(true);
    expect([(await add()).status, (await add()).json.code]).toEqual([201, 'too_many_channels']);
  });
});

test("a script is the operator's alone, and a Slack URL is never shown", async (context) => {
  const { call, ...office } = await newChannelApi(context);
  const script = writeScript('echo hush >&2; exit 1');
  await office.add('script', script);
  await call('POST /v1/channels', { kind: 'slack', target: `${office.hook.url}/hush` });
  for (const refused of [
    await call('POST /v1/channels', { kind: 'script', target: script }),
    await call('DELETE /v1/channels/1'),
  ]) {
    expect(refused).toMatchObject({ status: 403, json: { code: 'operator_only' } });
  }
  expect((await call('GET /v1/channels')).json).toMatchObject([
    { target: 'hook $(x);.sh' },
    { target: `http://127.0.0.1:${office.hook.port}/…` },
  ]);
  expect((await call('POST /v1/channels/1/test')).json.error.message).toBe('the script exited with code 1');
  expect(office.log).toEqual([expect.stringContaining('hush')]);
});

test('a bad request names its field and its fault', async (context) => {
  const { call, hook } = await newChannelApi(context, 'sqlite', { smtp: undefined, allowNet: [] });
  const good = { kind: 'webhook', target: 'https://receiver.example/' };
  for (const [body, code, field, message] of [
    [undefined, 'bad_request', undefined, 'the body must be a JSON object'],
    [{ kind: 'webhook' }, 'missing_parameter', 'target', 'the field "target" is required'],
    [{ ...good, kind: 'sms' }, 'bad_parameter', 'kind', 'must be one of email, webhook, slack, script'],
    [{ ...good, target: {} }, 'bad_parameter', 'target', 'must be a string'],
    [{ ...good, type: 'alert' }, 'bad_parameter', 'type', 'the field "type" is not known'],
    [{ ...good, types: [{}] }, 'bad_parameter', 'types', 'each item of the field "types" must be a string'],
    [{ ...good, types: ['a b'] }, 'bad_parameter', 'types', 'not a type of message'],
    [{ ...good, target: 'file:///x' }, 'bad_url', 'target', 'must begin with http'],
    [{ ...good, target: 'https://a.example/\0' }, 'bad_url', 'target', 'no spaces'],
    [{ ...good, target: hook.url }, 'address_refused', 'target', '--allow-net'],
    [{ kind: 'email', target: 'a@example.com' }, 'mail_not_configured', undefined, '--smtp'],
  ] as const) {
    expect((await call('POST /v1/channels', body)).json).toEqual({
      code,
      field,
      message: expect.stringContaining(message),
    });
  }
  for (const query of ['after=x', 'channel_id=-1', 'status=lost']) {
    expect((await call(`GET /v1/deliveries?${query}`)).json).toMatchObject({
      code: 'bad_parameter',
      field: query.split('=')[0],
    });
  }
  expect((await call('GET /v1/channels')).json).toEqual([]);
});
