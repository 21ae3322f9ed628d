import { Value } from 'typebox/value';
import { expect, onTestFinished, type TestContext, test } from 'vitest';
import { createApiKey } from '../../src/accounts/api-keys.js';
import { CaaReport } from '../../src/http/caa-schemas.js';
import { buildApi } from '../../src/http/server.js';
import { csrOf, newKey } from '../certs/kit.js';
import { serveCaa } from '../support/dns.js';
import { settingsWith } from '../support/world.js';
import { newWatchWorld } from '../watch/watch-world.js';

async function newApi(context: TestContext) {
  const w = await newWatchWorld(context);
  const { resolver } = await serveCaa({ 'example.com': ['0 issue alder.example'], 'broken.example': 'SERVFAIL' });
  const api = await buildApi({ ...w, settings: settingsWith({ ...w.settings, resolver }) });
  onTestFinished(() => api.close());
  const { secret } = await createApiKey(w.database, w.account, '', 0);
  const call = async (request: string, payload?: object, authorization = `Bearer ${secret}`) => {
    const [method, url] = request.split(' ') as ['GET', string];
    const response = await api.inject({ method, url, payload, headers: { authorization } });
    return { status: response.statusCode, body: response.json() };
  };
  return { ...w, call, resolver };
}

test('the CAA report suggests records for the CAs in use, and marks one that is refused now', async (context) => {
  const w = await newApi(context);
  w.logged('example.com');
  w.logged('www.example.com', w.birch);
  await w.run({ all: true });
  const { body } = await w.call('GET /v1/caa?domain=*.Example.com');
  expect([...Value.Errors(CaaReport, body)]).toEqual([]);
  expect(body).toMatchObject({ found_at: 'example.com', ordinary: { allowed: [{ cas: ['Alder'] }] } });
  expect(body.suggestion.records).toMatchObject([
    { tag: 'issue', value: 'alder.example', refused_now: false },
    { tag: 'issue', value: 'birch.example', refused_now: true },
    { tag: 'issuewild', value: ';' },
  ]);
  expect((await w.call('GET /v1/cas')).body).toEqual([
    { name: 'Alder', caa_domains: ['alder.example'] },
    { name: 'Birch', caa_domains: ['birch.example'] },
    { name: 'Cedar', caa_domains: [] },
  ]);
});

test('a failed lookup is not "no records", and nobody looks up without a key', async (context) => {
  const w = await newApi(context);
  const failed = await w.call('GET /v1/caa?domain=broken.example');
  expect(failed).toMatchObject({ status: 422, body: { code: 'caa_unreadable' } });
  expect(failed.body.message).not.toContain(w.resolver.host);
  expect(await w.call('GET /v1/caa?domain=co.uk')).toMatchObject({ status: 400, body: { field: 'domain' } });
  expect((await w.call('GET /v1/caa?domain=example.com', undefined, '')).status).toBe(401);
});

test('a CSR is read without being stored, and a private key is not repeated in the refusal', async (context) => {
  const { call } = await newApi(context);
  const parse = (csr: string) => call('POST /api/v2/utils/parse_csr', { csr });
  const names = ['example.com', '*.example.com'];
  expect((await parse(csrOf(names))).body).toMatchObject({ cn: 'example.com', dns_names: names, key: 'ECDSA P-256' });
  const key = String(newKey().export({ type: 'pkcs8', format: 'pem' }));
  const { body } = await parse(key);
  expect(body).toMatchObject({ reason: 'bad_csr', param: 'csr' });
  expect(body.message).not.toContain(key.split('\n')[2]);
  expect((await call('GET /api/v2/certs')).body).toEqual({ data: [] });
});

test("the sandbox's routes do not exist outside it", async (context) => {
  const { call } = await newApi(context);
  for (const action of ['issue', 'revoke', 'approve']) {
    expect((await call(`POST /v1/sandbox/${action}`, { name: 'example.com' })).status).toBe(404);
  }
  expect((await call('GET /v1/sandbox/csr?name=example.com')).status).toBe(404);
  expect(JSON.stringify(Object.keys((await call('GET /openapi.json')).body.paths))).not.toContain('sandbox');
});
