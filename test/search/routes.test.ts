import { X509Certificate } from 'node:crypto';
import { parse } from 'csv-parse/sync';
import { Value } from 'typebox/value';
import { describe, expect, onTestFinished, type TestContext, test } from 'vitest';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { createApiKey } from '../../src/accounts/api-keys.js';
import { DAY } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { buildApi } from '../../src/http/server.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { buildCrl } from '../../src/sandbox/crl-builder.js';
import { ENGINES } from '../support/databases.js';
import { numbered, settingsWith } from '../support/world.js';
import { newWatchWorld } from '../watch/watch-world.js';

type Result = { issuance: { id: string; dns_names: string[] }; verdict: string | null };
const idsOf = (results: Result[]) => results.map(({ issuance }) => Number(issuance.id));
const countdown = (from: number) => Array.from({ length: from }, (_, i) => from - i);

async function newApi(context: TestContext, engine: Engine = 'sqlite') {
  const w = await newWatchWorld(context, engine);
  const read = { rows: 0 };
  const queries = w.database.queries.withPlugin({
    transformQuery: ({ node }) => node,
    async transformResult({ result }) {
      read.rows += result.rows.length;
      return result;
    },
  });
  const database = Object.create(w.database, { queries: { value: queries } });
  const api = await buildApi({ ...w, database, settings: settingsWith(w.settings) });
  onTestFinished(() => api.close());
  const callerFor = async (account: number) => {
    const headers = { authorization: `Bearer ${(await createApiKey(w.database, account, '', 0)).secret}` };
    return (url: string, method: 'GET' | 'POST' | 'DELETE' = 'GET', payload?: object) =>
      api.inject({ method, url, payload, headers });
  };
  const call = await callerFor(w.account);
  const { paths, components } = (await call('/openapi.json')).json();
  /** Also holds the answer to the OpenAPI document. */
  async function json(url: string) {
    const response = await call(url);
    if (response.statusCode !== 200) return response.json();
    const { schema } =
      paths[url.replace(/\?.*/, '').replace(/\d+$/, '{id}')].get.responses[200].content['application/json'];
    expect([...Value.Errors({ ...schema, components }, response.json())]).toEqual([]);
    return response.json();
  }
  const names = async (query: string) =>
    (await json(`/v1/search?${query}`)).results.map(({ issuance }: Result) => issuance.dns_names.join());
  return {
    ...w,
    api,
    read,
    call,
    json,
    names,
    stranger: await callerFor(await ensureAccount(w.database.queries, 'stranger', 0)),
  };
}

describe.each(ENGINES)('on %s', (engine) => {
  test('the switches choose the results, newest first, and a hash needs none', async (context) => {
    const w = await newApi(context, engine);
    const brief = w.logged('shop.example.com', w.alder, { notAfter: w.clock() + DAY });
    for (const name of ['shop.example.com', '*.example.com', 'a.shop.example.com', 'x*.example.com']) w.logged(name);
    w.logged(['xn--bcher-kva.example', 'other.example'], w.birch);
    await w.run({ all: true });
    w.time.now += 2 * DAY;

    expect(await w.names('q=shop.example.com')).toEqual(['shop.example.com']);
    expect(await w.names('q=shop.example.com&expired=1')).toEqual(['shop.example.com', 'shop.example.com']);
    expect(await w.names('q=shop.example.com&match_wildcards=true')).toEqual(['*.example.com', 'shop.example.com']);
    for (const query of ['q=shop.example.com&include_subdomains=true', 'q=%25.shop.example.com'])
      expect(await w.names(query)).toEqual(['a.shop.example.com', 'shop.example.com']);
    // Candidates that do not match must neither shorten a page nor promise another.
    const matching = '/v1/search?q=shop.example.com&match_wildcards=true&limit=1';
    expect(await w.json(matching)).toMatchObject({ results: [{ issuance: { id: '3' } }], next_before: '3' });
    expect(await w.json(`${matching}&before=3`)).toMatchObject({
      results: [{ issuance: { id: '2' } }],
      next_before: null,
    });

    const pasted = encodeURIComponent('https://Bücher.example:8443/a?b');
    expect(await w.json(`/v1/search?q=${pasted}`)).toMatchObject({
      query: { kind: 'domain', value: 'xn--bcher-kva.example' },
      results: [{ issuance: { issuer: { friendly_name: 'Birch' } } }],
    });
    expect(await w.json(`/v1/search/summary?q=${pasted}`)).toEqual({
      count: 1,
      truncated: false,
      cas: [{ name: 'Birch', count: 1 }],
      names: [{ name: 'xn--bcher-kva.example', count: 1 }],
      name_count: 1,
    });

    const hashes = { cert: sha256Hex(brief.precertificate), tbs: brief.tbsSha256, pubkey: sha256Hex(brief.publicKey) };
    for (const [kind, value] of Object.entries(hashes)) {
      const page = await w.json(`/v1/search?q=${value.toUpperCase()}`);
      expect([page.query, idsOf(page.results)]).toEqual([{ kind, value }, [1]]);
      expect((await w.json(`/v1/search?q=${value}&before=1`)).results).toEqual([]);
      expect(await w.json(`/v1/search?q=${value.slice(0, 12).padEnd(64, '0')}`)).toMatchObject({
        query: { kind: 'hash' },
        results: [],
      });
    }
  });

  test('a large domain is paged and exported whole, and is summarized at a bounded cost', async (context) => {
    const w = await newApi(context, engine);
    const { publicKey } = w.issue('example.com');
    const grow = async (names: string[]) => {
      for (const name of names) w.log.addPrecertificate(w.issue(name, { publicKey }));
      await w.run({ all: true, revocation: false });
      w.read.rows = 0;
      await w.json('/v1/search?q=.example.com');
      return { summary: await w.json('/v1/search/summary?q=.example.com'), rows: w.read.rows };
    };
    expect((await grow(numbered(1000))).summary).toMatchObject({ count: 1000, truncated: false });
    const large = await grow(numbered(1, 'b.example.com'));
    expect(large.summary).toMatchObject({
      count: 1000,
      truncated: true,
      cas: [{ name: 'Alder', count: 1000 }],
      name_count: 1000,
    });
    expect([large.summary.names.length, large.summary.names[0].name]).toEqual([500, 'host0.b.example.com']);
    expect((await grow(numbered(199, 'c.example.com'))).rows).toBe(large.rows);

    for (const q of ['.example.com', sha256Hex(publicKey)]) {
      const seen: Result[] = [];
      for (let before: string | null = ''; before !== null; ) {
        const page: { results: Result[]; next_before: string | null } = (
          await w.call(`/v1/search?q=${q}&before=${before}`)
        ).json();
        seen.push(...page.results);
        before = page.next_before;
      }
      expect(idsOf(seen)).toEqual(countdown(1200));
      expect((await w.call(`/v1/search/export?q=${q}&format=json`)).json()).toEqual(seen);
    }
    const rows: { id: string }[] = parse((await w.call('/v1/search/export?q=.example.com&format=csv')).body, {
      columns: true,
      bom: true,
    });
    expect(rows.map(({ id }) => Number(id))).toEqual(countdown(1200));
  });

  test("verdicts are the account's own, and a declaration counts at once", async (context) => {
    const w = await newApi(context, engine);
    await w.watch('example.com', { allowedCas: ['Birch'] });
    const rogue = w.logged('example.com');
    const unwatched = w.logged('example.org');
    await w.run({ all: true });
    const verdictAt = async (domain: string, call = w.call) =>
      (await call(`/v1/search?q=${domain}`)).json().results[0].verdict;
    expect([await verdictAt('example.com'), await verdictAt('example.org')]).toEqual(['violation', null]);

    const [{ id }] = (
      await w.call('/v1/authorizations', 'POST', { tbs_sha256: rogue.tbsSha256, note: 'secret' })
    ).json();
    await w.call('/v1/authorizations', 'POST', { pubkey_sha256: sha256Hex(unwatched.publicKey) });
    expect([await verdictAt('example.com'), await verdictAt('example.org')]).toEqual(['ours', 'ours']);
    await w.run({ all: true });
    expect(await w.json('/v1/issuances/1')).toMatchObject({
      reason: 'tbs_declared',
      name: 'example.com',
      authorizations: [{ id }],
    });
    expect(await w.json('/v1/issuances/2')).toMatchObject({
      reason: 'key_declared',
      authorizations: [{ kind: 'pubkey' }],
    });

    expect(await verdictAt('example.com', w.stranger)).toBeNull();
    expect((await w.stranger('/v1/issuances/1')).json()).toMatchObject({ verdict: null, authorizations: [] });
    expect((await w.stranger('/v1/search/export?q=example.com&format=csv')).body).not.toContain('ours');

    await w.call(`/v1/authorizations/${id}`, 'DELETE');
    expect(await verdictAt('example.com')).toBeNull();
    await w.run({ all: true });
    expect(await verdictAt('example.com')).toBe('violation');
  });

  test('one issuance shows its claim, its signer, its logs and its revocation, and downloads', async (context) => {
    const w = await newApi(context, engine);
    const crlUrl = w.server.route('ca.crl', () => {
      const entries = [{ serial: issued.serial, revokedAt: w.clock() - 1000, reason: 1 }];
      return {
        status: 200,
        headers: {},
        body: buildCrl(w.alder, { thisUpdate: w.clock(), nextUpdate: w.clock() + DAY, entries }),
      };
    });
    const issued = w.logged(['a.example.com'], w.alder, { crlUrl });
    w.logged('b.example.com', w.unlisted);
    await w.run({ all: true });
    expect((await w.call('/v1/issuances/1/download')).headers['content-disposition']).toMatch(/\.precert\.pem"$/);
    w.log.addCertificate(issued);
    await w.run({ all: true });

    const log = { description: w.log.name, log_id: w.log.logId.toString('base64') };
    const real = new X509Certificate(issued.certificate);
    expect(await w.json('/v1/issuances/1')).toMatchObject({
      issuance: {
        issuer: { friendly_name: 'Alder' },
        revoked: true,
        problem_reporting: 'Write to revoke@alder.example',
      },
      contents: { type: 'cert', subject: real.subject, serial: issued.serial.toString('hex'), crl_urls: [crlUrl] },
      issuer_claim: { organization: 'Example, Inc.', common_name: 'Example CA 1' },
      signature_verified: true,
      log_entry: { ...log, index: 0 },
      scts: [{ ...log, logged_at: '2030-01-15T00:00:01Z' }],
    });
    expect(await w.json('/v1/issuances/2')).toMatchObject({
      issuance: { issuer: { friendly_name: 'Unverified: Alder', operator: null }, revoked: null },
      issuer_claim: { organization: 'Alder' },
      contents: { type: 'precert' },
    });
    expect((await w.call('/v1/issuances/1/download')).body).toBe(real.toString());
    expect((await w.call('/v1/issuances/1/download?format=der')).rawPayload).toEqual(real.raw);
    const { body } = await w.call('/v1/search/export?q=.example.com&format=csv');
    expect(parse(body, { columns: true, bom: true })).toMatchObject([
      { dns_names: 'b.example.com', revoked: 'unknown', revocation_reason: '' },
      {
        ca: 'Alder',
        issuer_name: 'C=US, O="Example, Inc.", CN=Example CA 1',
        revoked: 'true',
        revocation_reason: 'key compromise',
      },
    ]);
  });
});

test('a wrong signature and a damaged certificate are shown for what they are', async (context) => {
  const w = await newApi(context);
  const forged = w.issue('a.example.com');
  forged.precertificate.writeUInt8(forged.precertificate.at(-1)! ^ 1, forged.precertificate.length - 1);
  w.log.addPrecertificate(forged);
  const damaged = w.issue('b.example.com');
  damaged.certificate[4] = 0x31;
  w.log.addCertificate(damaged);
  await w.run({ all: true });
  expect(await w.json('/v1/issuances/1')).toMatchObject({ signature_verified: false });
  expect(await w.json('/v1/issuances/2')).toMatchObject({
    contents: { type: 'raw', subject: null, serial: null },
    signature_verified: false,
    scts: [],
  });
});

test('an empty answer says what it rests on, and bad input is named', async (context) => {
  const w = await newApi(context);
  await w.watch('example.com');
  await w.run();
  expect((await w.json('/v1/search?q=example.com')).coverage).toMatchObject({ status: 'complete', logs: 1 });
  for (const q of ['example.org', '0'.repeat(64)])
    expect(await w.json(`/v1/search?q=${q}`)).toMatchObject({ results: [], coverage: { status: 'none' } });
  const empty = await w.call('/v1/search/export?q=*.example.org&format=json');
  expect(empty.json()).toEqual([]);
  expect(empty.headers).toMatchObject({
    'certwright-coverage': expect.stringContaining('status=none'),
    'content-disposition': 'attachment; filename="_.example.org.json"',
  });

  for (const [url, code, field] of [
    ['/v1/search', 'missing_parameter', 'q'],
    ['/v1/search?q=co.uk', 'public_suffix', 'q'],
    ['/v1/search?q=a+b.example', 'bad_domain', 'q'],
    ['/v1/search?q=a.example&before=x', 'bad_parameter', 'before'],
    ['/v1/search?q=a.example&limit=101', 'bad_parameter', 'limit'],
    ['/v1/search/export?q=a.example&format=xls', 'bad_parameter', 'format'],
    ['/v1/issuances/7', 'not_found'],
    ['/v1/issuances/x/download', 'not_found'],
  ] as const) {
    const error = await w.json(url);
    expect([error.code, error.field], url).toEqual([code, field]);
  }
  for (const url of [
    '/v1/search',
    '/v1/search/summary',
    '/v1/search/export',
    '/v1/issuances/1',
    '/v1/issuances/1/download',
  ])
    expect((await w.api.inject(url)).statusCode).toBe(401);
});
