import { Value } from 'typebox/value';
import { describe, expect, onTestFinished, type TestContext, test } from 'vitest';
import { operatorAccount } from '../../src/accounts/accounts.js';
import { createApiKey, revokeApiKey } from '../../src/accounts/api-keys.js';
import type { Settings } from '../../src/app/settings.js';
import { DAY, HOUR, MINUTE } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { buildApi } from '../../src/http/server.js';
import { EXPANSIONS } from '../../src/issuances/issuance-json.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { sha256 } from '../../src/pki/hash.js';
import { tbsOfCertificate } from '../../src/pki/precertificate.js';
import { ENGINES } from '../support/databases.js';
import { readSample } from '../support/needs.js';
import { newWorld, numbered, settingsWith } from '../support/world.js';

const EXPAND_ALL = EXPANSIONS.map((name) => `expand=${name}`).join('&');

async function newApi(context: TestContext, engine: Engine = 'sqlite', settings: Partial<Settings> = {}) {
  const world = await newWorld(context, engine);
  const api = await buildApi({ ...world, settings: settingsWith(settings) });
  onTestFinished(() => api.close());
  const key = await createApiKey(world.database, await operatorAccount(world.database.queries, 0), 'test', 0);
  const get = (url: string, headers = {}, remoteAddress = '192.0.2.1') => api.inject({ url, headers, remoteAddress });
  const bearer = { authorization: `Bearer ${key.secret}` };
  const names = async (url: string) =>
    (await get(`${url}&expand=dns_names`, bearer)).json().flatMap((item: { dns_names: string[] }) => item.dns_names);
  return { ...world, log: world.addLog('static'), key, bearer, get, namesAt: names };
}

describe.each(ENGINES)('on %s', (engine) => {
  test('Link leads through pages of 100 to an empty one with Retry-After', async (context) => {
    const api = await newApi(context, engine);
    api.fill(api.log, numbered(230));
    await api.sync();
    const sizes = [];
    let response = await api.get('/v1/issuances?domain=example.com&include_subdomains=true&after=&expand=dns_names');
    while (response.headers.link) {
      expect(response.headers['retry-after']).toBeUndefined();
      expect(response.json()[0]).toMatchObject({
        id: String(sizes.length * 100 + 1),
        dns_names: [`host${sizes.length * 100}.example.com`],
      });
      sizes.push(response.json().length);
      response = await api.get(/^<(.*)>; rel="next"$/.exec(String(response.headers.link))![1]!);
    }
    expect(sizes).toEqual([100, 100, 30]);
    expect([response.statusCode, response.body, response.headers['retry-after']]).toEqual([200, '[]', '60']);
  });

  test('the firehose begins an hour back, and refuses a cursor that is too old', async (context) => {
    const api = await newApi(context, engine);
    for (const [name, wait] of [
      ['a', DAY],
      ['b', 30 * MINUTE],
      ['c', 31 * MINUTE],
      ['d', MINUTE],
    ] as const) {
      api.fill(api.log, [`${name}1.example`, `${name}2.example`]);
      await api.sync();
      api.time.now += wait;
    }
    expect(await api.namesAt('/v1/issuances/firehose?after=')).toEqual([
      'c1.example',
      'c2.example',
      'd1.example',
      'd2.example',
    ]);
    expect(await api.namesAt('/v1/issuances/firehose?after=2')).toHaveLength(6);
    const lagging = await api.get('/v1/issuances/firehose?after=1', api.bearer);
    expect([lagging.statusCode, lagging.json().code]).toEqual([410, 'lagging_client']);
    api.time.now += 9 * DAY;
    for (const after of ['', '8']) {
      const empty = await api.get(`/v1/issuances/firehose?after=${after}`, api.bearer);
      expect([empty.body, empty.headers['retry-after']]).toEqual(['[]', '60']);
    }
  });

  test('a key works by Bearer and Basic until it is revoked', async (context) => {
    const api = await newApi(context, engine);
    const basic = { authorization: `Basic ${btoa(`${api.key.secret}:`)}` };
    const outcome = async (headers: object) => {
      const response = await api.get('/v1/issuances/firehose', headers);
      return [response.statusCode, response.json().code, 'www-authenticate' in response.headers];
    };
    for (const headers of [api.bearer, basic]) expect(await outcome(headers)).toEqual([200, undefined, false]);
    expect(await outcome({})).toEqual([401, 'authentication_required', true]);
    for (const authorization of ['Bearer 1_wrong', 'Digest x', `Basic ${btoa('\0:')}`])
      expect(await outcome({ authorization })).toEqual([401, 'bad_api_key', true]);
    await revokeApiKey(api.database.queries, api.key.id, api.clock());
    expect(await outcome(api.bearer)).toEqual([401, 'bad_api_key', true]);
    expect(JSON.stringify(await api.database.queries.selectFrom('api_keys').selectAll().execute())).not.toContain(
      api.key.secret,
    );
  });
});

test("the specification's example comes out of the API as it is documented", async (context) => {
  const [example] = JSON.parse(readSample(context, 'ct/api/issuance-sslmate.com.json').toString());
  const api = await newApi(context);
  api.time.now = Date.UTC(2022, 11, 19);
  const der = Buffer.from(example.cert_der, 'base64');
  api.log.add({
    body: tbsOfCertificate(parseCertificate(der)),
    issuerKeyHash: sha256(Buffer.from(example.issuer.pubkey_der, 'base64')),
  });
  api.log.add({ body: der });
  await api.sync({ revocation: false });
  const [found] = (await api.get(`/v1/issuances?domain=sslmate.com&${EXPAND_ALL}`)).json();
  const { id, issuer, revoked, revocation, problem_reporting, ...own } = example;
  expect(found).toMatchObject({
    ...own,
    issuer: { name: issuer.name, name_der: issuer.name_der, pubkey_sha256: issuer.pubkey_sha256 },
  });
  expect(Object.keys(found)).toEqual([...Object.keys(example), 'cert']);
  expect(Object.keys(found.issuer)).toEqual(Object.keys(issuer));
});

test('each expansion adds its own field and no other, and every answer fits the OpenAPI document', async (context) => {
  const api = await newApi(context);
  api.log.addPrecertificate(api.issue('example.com', { publicKey: 'P-384' }));
  api.log.add({ body: api.issue('example.com').certificate.subarray(1) });
  await api.sync();
  const fields = async (expand: string) => {
    const [first] = (await api.get(`/v1/issuances?domain=example.com&${expand}`)).json();
    return [...Object.keys(first), ...Object.keys(first.issuer ?? {}).map((name) => `issuer.${name}`)].sort();
  };
  const plain = ['cert_sha256', 'id', 'not_after', 'not_before', 'pubkey_sha256', 'revoked', 'tbs_sha256'];
  const issuer = ['issuer', 'issuer.friendly_name', 'issuer.name', 'issuer.pubkey_sha256'];
  expect(await fields('expand=&expand=revoked')).toEqual(plain);
  for (const name of EXPANSIONS) {
    expect(await fields(`expand=${name}`)).toEqual(
      [...new Set([...plain, name, ...(name.startsWith('issuer') ? issuer : [])])].sort(),
    );
  }

  const { paths, components } = (await api.get('/openapi.json')).json();
  expect(
    paths['/v1/issuances'].get.parameters.map((parameter: { name: string; required: boolean }) => [
      parameter.name,
      parameter.required,
    ]),
  ).toEqual(
    ['domain', 'include_subdomains', 'match_wildcards', 'expired', 'after', 'expand'].map((name) => [
      name,
      name === 'domain',
    ]),
  );
  expect(paths['/v1/issuances/firehose'].get.responses[200].content['application/json'].schema.items.$ref).toBe(
    '#/components/schemas/Issuance',
  );
  const all = (await api.get(`/v1/issuances?domain=example.com&${EXPAND_ALL}`)).json();
  expect(all.map((item: { pubkey: object }) => item.pubkey)).toEqual([
    { type: 'ecdsa', curve: 'P-384' },
    { type: 'unknown' },
  ]);
  const schema = { ...components.schemas.Issuance, additionalProperties: false };
  for (const item of all) expect([...Value.Errors(schema, item)]).toEqual([]);
  expect(Value.Check(schema, { ...all[0], id: 1 })).toBe(false);
});

test('domains and switches are read as clients write them', async (context) => {
  const api = await newApi(context);
  api.fill(api.log, ['xn--bcher-kva.example', '*.xn--bcher-kva.example', 'user.github.io']);
  api.log.addPrecertificate(api.issue('old.xn--bcher-kva.example', { notAfter: api.clock() - 1000 }));
  await api.sync({ keepExpired: true });
  const count = async (domain: string, rest = '') =>
    (await api.namesAt(`/v1/issuances?domain=${encodeURIComponent(domain)}&${rest}`)).length;
  expect(await count('BÜCHER.example.')).toBe(1);
  expect(await count('*.bücher.example')).toBe(1);
  expect(await count('bücher.example', 'include_subdomains=True')).toBe(2);
  expect(await count('bücher.example', 'include_subdomains=1&expired=true&unknown=x')).toBe(3);
  expect(await count('bücher.example', 'include_subdomains=&expired=FALSE')).toBe(1);
  expect(await count('www.bücher.example', 'match_wildcards=true')).toBe(1);
  expect(await count('github.io', 'include_subdomains=true')).toBe(1);
  expect(await count('bücher.example', 'after=18446744073709551615')).toBe(0);
});

test('a bad request gets an error object that names the cause', async (context) => {
  const api = await newApi(context);
  for (const [url, status, code, field, message] of [
    ['/v1/issuances', 400, 'missing_parameter', 'domain', 'required'],
    ['/v1/issuances?domain=', 400, 'bad_domain', 'domain', 'empty'],
    ['/v1/issuances?domain=co.uk', 400, 'public_suffix', 'domain', 'public suffix'],
    ['/v1/issuances?domain=*.com', 400, 'public_suffix', 'domain', 'public suffix'],
    ['/v1/issuances?domain=192.0.2.1', 400, 'bad_domain', 'domain', 'IP address'],
    ['/v1/issuances?domain=https://a.example/', 400, 'bad_domain', 'domain', 'URL'],
    ['/v1/issuances?domain=a%00.example', 400, 'bad_domain', 'domain', 'contains'],
    ['/v1/issuances?domain=%.example.com', 400, 'bad_domain', 'domain', 'contains "%"'],
    ['/v1/issuances?domain=a.example&domain=b.example', 400, 'bad_parameter', 'domain', 'only once'],
    ['/v1/issuances?domain=a.example&after=-1', 400, 'bad_parameter', 'after', 'must be an id'],
    ['/v1/issuances?domain=a.example&expired=maybe', 400, 'bad_parameter', 'expired', 'true or false'],
    ['/v1/issuances?domain=a.example&expand=dns_name', 400, 'bad_parameter', 'expand', 'did you mean "dns_names"'],
    ['/v0/certs', 404, 'not_found', undefined, '/openapi.json'],
    ['/%zz', 400, 'bad_request', undefined, 'url'],
  ] as const) {
    const response = await api.get(url);
    expect([url, response.statusCode, response.json()]).toEqual([
      url,
      status,
      { code, field, message: expect.stringContaining(message) },
    ]);
  }
});

test("a fault of the server's is an error object too, and its cause goes only to the operator", async (context) => {
  const api = await newApi(context);
  await api.database.queries.schema.dropTable('coverage').execute();
  const response = await api.get('/v1/issuances?domain=a.example');
  expect([response.statusCode, response.json().code]).toEqual([500, 'internal_error']);
  expect(response.body).not.toContain('coverage');
  expect(api.messages).toEqual([expect.stringContaining('no such table: coverage')]);
});

test('a header says whether the domain is covered, and since when', async (context) => {
  const api = await newApi(context);
  api.fill(api.log, ['a.example']);
  const header = async (url: string) => (await api.get(url, api.bearer)).headers['certwright-coverage'];
  expect(await header('/v1/issuances/firehose')).toBe('status=none, logs=0, behind=0');
  await api.sync({ watch: ['a.example'], from: 'end' });
  expect(await header('/v1/issuances?domain=www.a.example')).toBe(
    'status=partial, since="2030-01-15T00:00:00Z", logs=1, behind=0',
  );
  expect(await header('/v1/issuances?domain=b.example')).toBe('status=none, logs=1, behind=0');
});

describe('the anonymous quota', () => {
  const URL = '/v1/issuances?domain=a.example';

  test('is counted for each address and hour, and not for keys', async (context) => {
    const api = await newApi(context, 'sqlite', { anonymousQuota: 2 });
    const status = async (address: string, headers = {}) => (await api.get(URL, headers, address)).statusCode;
    expect([await status('192.0.2.1'), await status('::ffff:192.0.2.1', { authorization: 'Bearer ' })]).toEqual([
      200, 200,
    ]);
    api.time.now += 10 * MINUTE;
    const refused = await api.get(URL, { 'x-forwarded-for': '198.51.100.7' });
    expect([refused.statusCode, refused.json().code, refused.headers['retry-after']]).toEqual([
      429,
      'rate_limited',
      '3000',
    ]);
    expect([await status('192.0.2.2'), await status('192.0.2.1', api.bearer)]).toEqual([200, 200]);
    expect([
      await status('2001:db8::1'),
      await status('2001:db8::2'),
      await status('2001:db8::3'),
      await status('2001:db8:0:1::1'),
    ]).toEqual([200, 200, 429, 200]);
    api.time.now += HOUR;
    expect(await status('192.0.2.1')).toBe(200);
  });

  test('counts the address that a trusted proxy reports, and not what the client put before it', async (context) => {
    const api = await newApi(context, 'sqlite', { anonymousQuota: 1, trustProxy: ['10.0.0.0/8', '::/0'] });
    const status = async (forwarded: string) =>
      (await api.get(URL, { 'x-forwarded-for': forwarded }, '10.1.1.1')).statusCode;
    expect([await status('192.0.2.1'), await status('192.0.2.2:4711')]).toEqual([200, 200]);
    expect([await status('203.0.113.9, 192.0.2.1'), await status('192.0.2.2:4712')]).toEqual([429, 429]);
  });

  test('of zero asks for a key', async (context) => {
    const api = await newApi(context, 'sqlite', { anonymousQuota: 0 });
    expect((await api.get(URL)).json().code).toBe('authentication_required');
  });
});
