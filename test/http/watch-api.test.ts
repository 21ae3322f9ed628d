import { Value } from 'typebox/value';
import { describe, expect, onTestFinished, type TestContext, test } from 'vitest';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { createApiKey } from '../../src/accounts/api-keys.js';
import type { Engine } from '../../src/db/database.js';
import { buildApi } from '../../src/http/server.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { encodePem } from '../../src/pki/pem.js';
import { ENGINES } from '../support/databases.js';
import { settingsWith } from '../support/world.js';
import { newWatchWorld } from '../watch/watch-world.js';

async function newApi(context: TestContext, engine: Engine = 'sqlite') {
  const w = await newWatchWorld(context, engine);
  const api = await buildApi({ ...w, settings: settingsWith(w.settings) });
  onTestFinished(() => api.close());
  const callerFor = async (account: number | undefined) => {
    const authorization =
      account === undefined ? '' : `Bearer ${(await createApiKey(w.database, account, '', 0)).secret}`;
    return async (request: string, payload?: object, headers = {}) => {
      const [method, url] = request.split(' ') as ['GET', string];
      const response = await api.inject({ method, url, payload, headers: { authorization, ...headers } });
      return {
        status: response.statusCode,
        body: response.body ? response.json() : undefined,
        headers: response.headers,
      };
    };
  };
  return {
    ...w,
    call: await callerFor(w.account),
    stranger: await callerFor(await ensureAccount(w.database.queries, 'stranger', 0)),
    nobody: await callerFor(undefined),
  };
}

describe.each(ENGINES)('on %s', (engine) => {
  test('a watch goes from its inventory to an alert and its acknowledgement, unseen by other accounts', async (context) => {
    const w = await newApi(context, engine);
    const old = w.logged('old.example.com');
    await w.run({ all: true });
    const created = await w.call('POST /v1/watches', { domain: 'Example.com', allowed_cas: ['Birch'] });
    expect(created).toMatchObject({
      status: 201,
      body: { id: '1', domain: 'example.com', include_subdomains: true },
      headers: { location: '/v1/watches/1' },
    });
    expect(await w.call('POST /v1/watches', { domain: '.example.com' })).toMatchObject({
      status: 200,
      body: created.body,
    });
    expect((await w.call('GET /v1/watches/1/issuances')).body).toMatchObject([
      { issuance: { tbs_sha256: old.tbsSha256 }, verdict: null },
    ]);

    w.logged('new.example.com');
    await w.run({ all: true });
    await w.call('POST /v1/authorizations', { pem: encodePem('CERTIFICATE', old.certificate), note: 'the old one' });
    await w.run({ all: true });
    const inventory = await w.call('GET /v1/watches/1/issuances?expand=dns_names');
    expect(inventory.body).toMatchObject([
      { verdict: 'ours' },
      { verdict: 'violation', name: 'new.example.com', issuance: { dns_names: ['new.example.com'] } },
    ]);
    expect(inventory.headers).toMatchObject({
      link: expect.stringContaining('/v1/watches/1/issuances?after=2'),
      'certwright-coverage': expect.stringContaining('complete'),
    });

    const own = [
      'GET /v1/watches/1',
      'PATCH /v1/watches/1',
      'GET /v1/watches/1/issuances',
      'GET /v1/alerts/1',
      'POST /v1/alerts/1/acknowledge',
      'DELETE /v1/authorizations/1',
      'DELETE /v1/watches/1',
    ];
    const lists = ['GET /v1/watches', 'GET /v1/alerts?status=open&type=violation', 'GET /v1/authorizations'];
    const bodyOf = (request: string) => (request.startsWith('PATCH') ? { alert_on: ['ours'] } : undefined);
    for (const request of [...own, ...lists]) {
      expect([request, (await w.nobody(request, bodyOf(request))).status]).toEqual([request, 401]);
      expect([request, await w.stranger(request, bodyOf(request))]).toMatchObject([
        request,
        lists.includes(request) ? { body: [] } : { status: 404 },
      ]);
    }
    const { schemas } = (await w.call('GET /openapi.json')).body.components;
    for (const [i, name] of ['Watch', 'Alert', 'Authorization'].entries()) {
      const { body } = await w.call(lists[i]!);
      const schema = {
        ...schemas[name],
        properties: { ...schemas[name].properties, deliveries: { type: 'array' } },
        additionalProperties: false,
      };
      expect([body.length, [...Value.Errors(schema, body[0])]]).toEqual([1, []]);
    }

    const answers = [];
    for (const request of own) answers.push(await w.call(request, bodyOf(request)));
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 200, 200, 204, 204]);
    expect(answers[1]!.body).toMatchObject({ alert_on: ['ours'], allowed_cas: ['Birch'] });
    expect([answers[3]!.body.status, answers[4]!.body.status]).toEqual(['open', 'acknowledged']);
    for (const request of lists) expect((await w.call(request)).body).toEqual([]);
    expect((await w.call('POST /v1/watches', { domain: 'example.com', include_subdomains: false })).body).toMatchObject(
      { id: '2', allowed_cas: null },
    );
  });
});

test('a file is imported whatever type the client claims for it', async (context) => {
  const w = await newApi(context);
  const file = Buffer.from('\ufeffDomain\r\na.example\r\nnot one\r\nA.example\r\n', 'utf16le');
  const results = [];
  for (const type of ['application/x-www-form-urlencoded', 'text/plain', 'application/json', undefined]) {
    results.push((await w.call('POST /v1/watches/import', file, type ? { 'content-type': type } : {})).body);
  }
  const result = { include_subdomains: true, problems: [{ line: 3, message: expect.stringContaining('a space') }] };
  expect(results).toEqual([
    { added: 1, existing: 0, ...result },
    ...Array(3).fill({ added: 0, existing: 1, ...result }),
  ]);
  expect((await w.call('POST /v1/watches/import')).body).toMatchObject({ added: 0 });
});

test('a key is declared from a certificate, a public key or its hash, and never from a private key', async (context) => {
  const w = await newApi(context);
  const { certificate, publicKey } = w.issue('a.example');
  const declared = [{ id: '1', kind: 'pubkey', sha256: sha256Hex(publicKey) }];
  const chain = [certificate, ...w.alder.chain].map((der) => encodePem('CERTIFICATE', der)).join('');
  for (const body of [
    { pem: chain, by_key: true },
    { pem: encodePem('PUBLIC KEY', publicKey) },
    { pubkey_sha256: sha256Hex(publicKey).toUpperCase() },
  ]) {
    expect((await w.call('POST /v1/authorizations', body)).body).toMatchObject(declared);
  }
  expect((await w.call('POST /v1/authorizations', { pem: chain + w.alder.key.save() })).body.message).toContain(
    'private key',
  );
});

test('a bad request names its cause', async (context) => {
  const w = await newApi(context);
  for (const [request, body, message] of [
    ['POST /v1/watches', {}, 'domain'],
    ['POST /v1/watches', { domain: 'co.uk' }, 'public suffix'],
    ['POST /v1/watches', { domain: 'a.example', alowed_cas: [] }, 'alowed_cas'],
    ['POST /v1/watches', { domain: 'a.example', alert_on: ['violations'] }, 'did you mean "violation"'],
    ['POST /v1/watches', { domain: 'a.example', allowed_cas: ['a\0b'] }, "not a CA's name"],
    ['POST /v1/authorizations', {}, 'exactly one'],
    ['POST /v1/authorizations', { tbs_sha256: 'abc' }, 'not a SHA-256'],
    ['POST /v1/authorizations', { pem: 'hello' }, 'not a certificate'],
    ['GET /v1/alerts?status=new', undefined, 'status'],
  ] as const) {
    expect([request, await w.call(request, body)]).toMatchObject([
      request,
      { status: 400, body: { message: expect.stringContaining(message) } },
    ]);
  }
  expect((await w.call('GET /v1/watches')).body).toEqual([]);
});

describe.each(ENGINES)('lists on %s', (engine) => {
  const idsOf = ({ body }: { body: { id: string }[] }) => body.map(({ id }) => id).join();

  test('alerts and deliveries come newest first, and several alerts are acknowledged at once', async (context) => {
    const w = await newApi(context, engine);
    await w.watch('example.com', { allowedCas: [] });
    await w.run();
    for (const name of ['a', 'b', 'c']) w.logged(`${name}.example.com`);
    await w.run();
    for (const list of ['alerts', 'deliveries']) {
      expect(idsOf(await w.call(`GET /v1/${list}?order=newest`))).toBe('3,2,1');
      expect(idsOf(await w.call(`GET /v1/${list}?order=newest&after=3`))).toBe('2,1');
      expect(idsOf(await w.call(`GET /v1/${list}?order=oldest&after=1`))).toBe('2,3');
    }

    const acknowledge = async (as: typeof w.call, ids: unknown[]) =>
      (await as('POST /v1/alerts/acknowledge', { ids })).body;
    expect(await acknowledge(w.stranger, ['1', '2'])).toEqual({ acknowledged: 0 });
    expect(await acknowledge(w.call, [])).toEqual({ acknowledged: 0 });
    expect(await acknowledge(w.call, ['1', 'all'])).toMatchObject({ code: 'bad_parameter', field: 'ids' });
    expect(await acknowledge(w.call, ['1', 3, '99'])).toEqual({ acknowledged: 2 });
    expect(idsOf(await w.call('GET /v1/alerts?status=open'))).toBe('2');
  });

  test('watches are found by part of their domain, which is no pattern', async (context) => {
    const w = await newApi(context, engine);
    for (const domain of ['shop.example.com', 'a_b.example.org', 'axb.example.org']) await w.watch(domain);
    const found = (text: string) => w.call(`GET /v1/watches?contains=${encodeURIComponent(text)}`).then(idsOf);
    expect(await Promise.all([' SHOP ', '.org', 'a_b', '%', '\0', ''].map(found))).toEqual([
      '1',
      '2,3',
      '2',
      '',
      '',
      '1,2,3',
    ]);
    expect((await w.stranger('GET /v1/watches?contains=shop')).body).toEqual([]);
  });
});
