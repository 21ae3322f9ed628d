// API v2 against the examples and the cookbook of SSLMate's reference.
import { createHash, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { createServer } from 'node:tls';
import { Value } from 'typebox/value';
import { describe, expect, test } from 'vitest';
import { DAY } from '../../../src/core/time.js';
import { HOURLY_LIMITS } from '../../../src/notify/allowance.js';
import { csrPem } from '../../../src/pki/csr.js';
import { createCsr } from '../../../src/pki/csr-writer.js';
import { encodePem } from '../../../src/pki/pem.js';
import { TestAuthority } from '../../../src/sandbox/authority.js';
import { listen } from '../../net/peers.js';
import { ENGINES } from '../../support/databases.js';
import { accountWithPassword } from '../../support/passwords.js';
import { basic, newDesk, newRequest, PUBLIC_URL } from './desk.js';

const hash = (algorithm: string, bytes: Buffer) => createHash(algorithm).update(bytes).digest('hex');
const form = (fields: Record<string, string>) => new URLSearchParams(fields).toString();

type Desk = Awaited<ReturnType<typeof newDesk>>;

/** As `alice.ok`, and holds each answer to the OpenAPI document, in which no field may be missing. */
async function documented({ send, alice }: Desk) {
  const { paths, components } = (await send('GET /openapi.json')).json;
  const closed = (schema: object): object =>
    JSON.parse(JSON.stringify(schema), (_, part) => {
      if (part?.$ref) return closed(components.schemas[part.$ref.split('/').pop()]);
      return part?.type === 'object' && part.properties ? { ...part, additionalProperties: false } : part;
    });
  return async (request: string, payload?: string | object) => {
    const [method, path] = request.split(/[ ?]/) as [string, string];
    const route = Object.keys(paths).find((it) =>
      new RegExp(`^${it.replace(/{\w+}/g, '[^/]+')}/?$`).test(`/api/v2${path}`),
    );
    const json = await alice.ok(request, payload);
    const { schema } = paths[route!][method.toLowerCase()].responses[200].content['application/json'];
    expect([...Value.Errors(closed(schema), json)], request).toEqual([]);
    return json;
  };
}

describe.each(ENGINES)('on %s', (engine) => {
  test('the cookbook: buy, renew, rekey and revoke', async (context) => {
    const desk = await newDesk(context, engine);
    const { alice, send } = desk;
    const ok = await documented(desk);
    const path = '/certs/www.example.com';
    expect(await ok(`GET ${path}`)).toMatchObject({ exists: false, dn: { CN: 'www.example.com' }, type: null });

    const { csr, spki } = newRequest('www.example.com');
    const fields = { csr, approval_method: 'email', approver_email: 'webmaster@example.com' };
    const cert = await ok(`POST ${path}`, form({ ...fields, 'tags.alice': '1', 'tags.bob': '1', 'tags.eve': '0' }));
    expect(cert).toMatchObject({
      exists: true,
      cn: 'www.example.com',
      wildcard: false,
      auto_renew: true,
      muted: false,
      approval_method: 'email',
      approver_email: 'webmaster@example.com',
      type: 'dv',
      sans: null,
      tags: ['alice', 'bob'],
      pubkey_hash: hash('sha256', spki),
    });
    for (const field of ['csr', 'current', 'pending', 'dns_approval']) expect(cert).not.toHaveProperty(field);
    const download = () => send(`GET ${cert.current_download.replace(PUBLIC_URL, '')}`);
    expect(await download()).toMatchObject({ status: 202, text: '' });

    const pending = await ok(`POST ${path}/buy`, 'invoice_note=x&force_new_subscription=true');
    expect(pending).toMatchObject({ state: 'pending', expiration: null, approval_email_from: expect.any(String) });
    await desk.link();
    expect(await ok(`POST ${path}/redo_approval`)).toMatchObject({ id: pending.id });
    expect((await send(`POST ${await desk.link(1)}`)).status).toBe(200);
    const first = (await alice.outcomeOf('www.example.com', pending.id)).json;
    const leaf = new X509Certificate(first.crt);
    expect(leaf.subjectAltName).toBe('DNS:www.example.com, DNS:example.com');
    expect(first).toMatchObject({
      state: 'active',
      expiring: false,
      source: 'sslmate',
      type: 'dv',
      sans: null,
      pubkey_hash: cert.pubkey_hash,
      sha1_fingerprint: hash('sha1', leaf.raw),
      sha256_fingerprint: hash('sha256', leaf.raw),
      expiration: Date.parse(leaf.validTo) / 1000,
      invoice_id: null,
      root: desk.ca.root,
    });
    expect(leaf.verify(new X509Certificate(first.chain[0]).publicKey)).toBe(true);
    expect(await download()).toMatchObject({ status: 200, text: [first.crt, ...first.chain].join('') });
    const expanded = await ok(`GET ${path}?expand=current.crt&expand=csr,pending`);
    expect(expanded).toMatchObject({ csr, current: { id: first.id, crt: first.crt }, pending: null });
    expect(expanded.current).not.toHaveProperty('chain');

    desk.time.ahead = 80 * DAY;
    expect((await ok(`GET ${path}/instances/${first.id}`)).expiring).toBe(true);
    const sans = JSON.stringify([{ type: 'dns', value: 'api.example.com', approval_method: 'http' }]);
    const statuses = 'expand=dns_approval.status&expand=http_approval.status';
    expect(await ok(`POST ${path}?${statuses}`, form({ approval_method: 'dns', sans }))).toMatchObject({
      dns_approval: {
        options: [{ name: '_acme-challenge.www.example.com.', type: 'NS' }, {}],
        status: { ready: true },
      },
      sans: [{ value: 'api.example.com', http_approval: { status: { ready: true } } }],
    });
    await alice.approve('example.com');
    const renewed = await alice.obtain('www.example.com');
    await ok(`POST ${path}`, form({ csr: newRequest('www.example.com').csr }));
    const rekeyed = await alice.obtain('www.example.com', 'reissue');
    expect(rekeyed.pubkey_hash).not.toBe(first.pubkey_hash);
    expect((await ok(`GET ${path}/instances/pubkey_hash:${first.pubkey_hash}`)).id).toBe(renewed.id);

    const counts = { status: 'revoked', num_revoked: 2, num_active: 1, num_imported: 0 };
    expect(await ok(`POST ${path}/revoke`)).toMatchObject(counts);
    expect(await ok(`POST ${path}/revoke`, 'all=true&reason=keyCompromise')).toMatchObject({
      num_revoked: 1,
      num_active: 0,
    });
    expect(desk.ca.issued.map(({ revocation }) => revocation !== undefined)).toEqual([true, true, true]);
    const { data } = await ok(`GET ${path}/instances?limit=2&before=${rekeyed.id}`);
    expect(data).toMatchObject([{ id: renewed.id, state: 'revoked' }, { id: first.id }]);
    expect(await download()).toMatchObject({ status: 202 });
    expect(desk.warnings).toEqual([]);
  });
});

test('a key or a password opens the same account, and only a password makes a key', async (context) => {
  const { alice, send, database, userNamed } = await newDesk(context);
  await accountWithPassword(database.queries, 'alice', 'pass:wörd of alice');
  await alice.create('example.com');
  const password = basic('alice', 'pass:wörd of alice');
  const made = (await send('GET /api_credentials', undefined, password)).json.api_key;
  for (const headers of [password, basic(made), basic(made, 'x'), { authorization: `Bearer ${made}` }]) {
    expect((await send('GET /certs/example.com', undefined, headers)).json.exists).toBe(true);
  }
  const reader = await userNamed('alice', 'read');
  expect(await reader.ok('GET /api_credentials')).toEqual({ api_key: reader.secret });
  expect((await send('HEAD /api_credentials', undefined, password)).status).toBe(404);
  expect((await send('GET /v1/channels', undefined, password)).status).toBe(401);

  const refusals = [
    [{}, 401, 'authentication_required'],
    [basic('1_sampleapikey'), 401, 'bad_api_key'],
    [basic('alice', 'wrong'), 401, 'bad_password'],
    [{ ...password, 'sec-fetch-site': 'cross-site' }, 403, 'origin_refused'],
    [{ ...basic(made), origin: 'https://other.example' }, 403, 'origin_refused'],
  ] as const;
  for (const [headers, status, reason] of refusals) {
    expect(await send('POST /certs/example.com/buy', '', headers)).toMatchObject({ status, json: { reason } });
  }

  for (let count = 1; count < HOURLY_LIMITS['new keys']; count++)
    await send('GET /api_credentials', undefined, password);
  const limited = { status: 429, json: { reason: 'rate_limited', retry_after: expect.any(Number) } };
  expect(await send('GET /api_credentials', undefined, password)).toMatchObject(limited);
  for (let guess = 0; guess < 4; guess++) await send('GET /certs', undefined, basic('alice', 'wrong'));
  expect(await send('GET /certs', undefined, password)).toMatchObject(limited);
  await alice.ok('GET /certs');
});

test('takes what clients send: forms, JSON, echoed objects, slashes and odd names', async (context) => {
  const desk = await newDesk(context);
  const { alice } = desk;
  const ok = await documented(desk);
  const long = `${'a'.repeat(60)}.${'b'.repeat(60)}.example.com`;
  expect((await ok(`GET /certs/${long}/`)).cn).toBe(long);
  expect((await ok('GET /certs/B%C3%BCcher.Example.?_command=download')).cn).toBe('xn--bcher-kva.example');
  await alice.create('*.example.com', { approval_method: 'dns', approver_email: null, sans: null, tags: ['a'] });
  const update = (payload: string | object) => ok('POST /certs/%2A.example.com/', payload);

  expect(await update('auto_renew=0&muted=True')).toMatchObject({ wildcard: true, auto_renew: false, muted: true });
  expect(await update({ auto_renew: true, muted: null, csr: null })).toMatchObject({ auto_renew: true, muted: true });
  expect(await update('sans=[]&tags=["b","c"]&tags.c=0&tags.d.e=1')).toMatchObject({ sans: [], tags: ['b', 'd.e'] });
  expect(await update('')).toMatchObject({ sans: [] });
  expect(await update('sans=null')).toMatchObject({ sans: null });
  const before = await update({ sans: [{ type: 'dns', value: 'example.net' }] });
  expect(await update(before)).toEqual(before);
  for (const type of ['application/json', 'text/plain', 'application/x-www-form-urlencoded; charset=UTF-8']) {
    expect((await alice.call('POST /certs/*.example.com', '', { 'content-type': type })).json).toEqual(before);
  }

  await alice.create('example.org');
  const names = async (query: string) => (await ok(`GET /certs?${query}`)).data.map(({ cn }: { cn: string }) => cn);
  expect(await names('expand=current&expand=pending&expand=latest&expand=approvals')).toEqual([
    '*.example.com',
    'example.org',
  ]);
  expect([await names('tag=b'), await names('limit=1'), await names('after=*.example.com')]).toEqual([
    ['*.example.com'],
    ['*.example.com'],
    ['example.org'],
  ]);
});

test('every error is JSON that the client can read, and names the argument', async (context) => {
  const { alice, warnings } = await newDesk(context);
  const { cert } = await alice.create('example.com');
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
  const weak = csrPem(createCsr({ privateKey, names: ['example.com'] }));
  const json = { 'content-type': 'application/json' };
  const update = 'POST /certs/example.com';
  const mistakes: [string, string | object | undefined, number, string, string?, object?][] = [
    [update, form({ csr: weak }), 400, 'bad_bitsize', 'csr'],
    [update, 'csr=a&csr=b', 400, 'bad_parameter', 'csr'],
    ['POST /certs/example.net', 'approval_method=dns', 400, 'missing_parameter', 'csr'],
    [update, 'auto_renew=maybe', 400, 'bad_parameter', 'auto_renew'],
    [update, 'auto_renew=', 400, 'bad_parameter', 'auto_renew'],
    [update, 'autorenew=0', 400, 'bad_parameter', 'autorenew'],
    [update, 'tags.a=2', 400, 'bad_parameter', 'tags.a'],
    [update, 'tags=web', 400, 'bad_parameter', 'tags'],
    [update, 'sans=www.example.com', 400, 'bad_parameter', 'sans'],
    [update, { sans: { value: 'www.example.com' } }, 400, 'bad_parameter', 'sans'],
    [update, 'type=ov', 409, 'ca_not_configured', 'type'],
    [update, '{"muted":true}', 400, 'bad_request'],
    [update, '{"muted":', 400, 'bad_request', undefined, json],
    [update, '[]', 400, 'bad_request', undefined, json],
    [update, 'x', 400, 'bad_request', undefined, { 'content-type': 'multipart/form-data; boundary=x' }],
    [update, 'x'.repeat(300_000), 413, 'bad_request'],
    [`${update}/revoke?all=true`, '', 400, 'bad_parameter', 'all'],
    [`${update}/buy`, 'days=30', 400, 'bad_parameter', 'days'],
    [`${update}/buy`, { sans: ['shop.example.com'] }, 400, 'bad_parameter', 'sans'],
    [`${update}/reissue`, 'csr=x', 400, 'bad_parameter', 'csr'],
    [`${update}/reissue`, '', 409, 'no_active_instance'],
    [`${update}/redo_approval`, '', 409, 'no_pending_instance'],
    [`${update}/instances`, '', 400, 'missing_parameter', 'crt'],
    ['POST /certs/example.net/buy', '', 404, 'no_such_cert'],
    ['POST /utils/parse_crt', 'crt=x', 400, 'bad_parameter', 'crt'],
    ['GET /certs/example.com/test', undefined, 409, 'no_active_instance'],
    ['GET /certs/example.com/test?port=0', undefined, 400, 'bad_parameter', 'port'],
    ['GET /certs/example.com/instances/7', undefined, 404, 'no_such_instance'],
    ['GET /certs/example.com/instances/7?poll=soon', undefined, 400, 'bad_parameter', 'poll'],
    ['GET /certs/example.com/instances/pubkey_hash:00', undefined, 400, 'bad_parameter', 'id'],
    [`GET /certs/example.com/instances/pubkey_hash:${'0'.repeat(64)}`, undefined, 404, 'no_such_pubkey_hash'],
    ['GET /certs/a%20b', undefined, 400, 'bad_domain', 'cn'],
    [`GET /certs/${'a.'.repeat(200)}com`, undefined, 400, 'bad_domain', 'cn'],
    ['GET /certs/%zz', undefined, 400, 'bad_request'],
    ['GET /config_templates/constructor', undefined, 404, 'template_not_found'],
    ['GET /downloads/guess', undefined, 404, 'not_found'],
    ['DELETE /certs/example.com', undefined, 404, 'not_found'],
  ];
  for (const [request, payload, status, reason, param, headers] of mistakes) {
    const answer = await alice.call(request, payload, headers);
    expect
      .soft([answer.status, answer.headers['content-type'], answer.json], `${request} ${payload}`.slice(0, 99))
      .toEqual([status, 'application/json', { reason, message: expect.stringMatching(/\w/), param }]);
  }
  expect(await alice.ok('GET /certs/example.com')).toEqual(cert);
  expect(warnings).toEqual([]);
});

test('answers what the client asks before an order', async (context) => {
  const desk = await newDesk(context);
  const ok = await documented(desk);
  expect(await ok('GET /pricing?cn=Example.com&custom_sans=false')).toMatchObject({
    price: 0,
    dns_names: ['example.com', 'www.example.com'],
  });
  const custom = await ok('GET /pricing?cn=example.com&custom_sans=true&san=a.example.com&san=example.com');
  expect(custom.dns_names).toEqual(['example.com', 'a.example.com']);
  expect((await ok('GET /products')).data).toContainEqual({
    type: 'dv',
    description: expect.stringContaining('sandbox'),
  });
  expect((await ok('GET /products/dv?cn=www.example.com')).default_sans).toEqual(['www.example.com', 'example.com']);
  const choices = await ok('GET /products/dv/approval?cn=%2A.example.com');
  expect(choices).toMatchObject({ dns: { available: true }, http: { available: false } });
  expect(choices.email.addresses).toContain('hostmaster@example.com');

  expect((await desk.send('GET /latest_client_version')).json).toEqual({ latest_client_version: '1.10.0' });
  expect((await ok('GET /config_templates')).data).toContainEqual({ name: 'nginx', description: expect.any(String) });
  const nginx = async (query: string) => (await desk.send(`GET /config_templates/nginx?expand=template${query}`)).json;
  expect((await nginx('')).template).not.toContain('ssl_ciphers');
  expect((await nginx('&include_security_settings=1')).template).toContain('ssl_ciphers');
});

test('does not promise a default SAN that the CA would leave out', async (context) => {
  // The CA is never contacted.
  const settings = { sandbox: false, sandboxAcme: undefined, acmeCa: ['https://127.0.0.1:1/directory'] };
  const { alice } = await newDesk(context, 'sqlite', settings);
  expect((await alice.ok('GET /pricing?cn=example.com&custom_sans=false')).dns_names).toEqual(['example.com']);
});

test('imports a certificate, and tests its installation', async (context) => {
  const desk = await newDesk(context);
  const ok = await documented(desk);
  const { key, spki } = await desk.alice.create('example.com');
  const ca = TestAuthority.root().subordinate();
  const validity = { notBefore: Date.now() - DAY, notAfter: Date.UTC(2099, 0) };
  const { certificate } = ca.issue({ dnsNames: ['example.com', 'a.example.com'], publicKey: spki, ...validity });
  const [crt, issuer] = [certificate, ca.certificate].map((der) => encodePem('CERTIFICATE', der)) as [string, string];
  expect(await ok('POST /utils/parse_crt', form({ crt: issuer + crt }))).toEqual({
    cn: 'example.com',
    pubkey_hash: hash('sha256', spki),
    ev: false,
    expiration: validity.notAfter / 1000,
    sans: ['example.com', 'a.example.com'].map((value) => ({ type: 'dns', value })),
  });
  const imported = await ok('POST /certs/example.com/instances?expand=chain', form({ crt: crt + issuer }));
  expect(imported).toMatchObject({ source: 'import', state: 'active', approval_method: null, chain: [issuer] });

  for (const [cert, chained] of [[crt + issuer, true] as const, [crt, false] as const]) {
    const { port } = await listen(createServer({ key, cert }));
    expect((await ok(`GET /certs/example.com/test?hostname=127.0.0.1&port=${port}`)).result).toMatchObject([
      { hostname: '127.0.0.1', ip_address: '127.0.0.1', status: 'conclusive', correct: true, chained, dummy: false },
    ]);
  }
  expect(await ok('POST /certs/example.com/revoke', 'all=1')).toMatchObject({ num_revoked: 0, num_imported: 1 });
});
