import { Value } from 'typebox/value';
import { describe, expect, onTestFinished, type TestContext, test } from 'vitest';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { createApiKey } from '../../src/accounts/api-keys.js';
import { DAY, HOUR, MINUTE } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { drainJobs } from '../../src/db/jobs-runner.js';
import { buildApi } from '../../src/http/server.js';
import { listCaHealth } from '../../src/revocation/ca-health.js';
import { syncCrls } from '../../src/revocation/crl-upkeep.js';
import { ocspJobHandlers, sampleOcspNow } from '../../src/revocation/ocsp-watch.js';
import { surveyIssuances } from '../../src/revocation/ocsp-watch-survey.js';
import { answer, fileAnswer, notFound } from '../../src/sandbox/answer.js';
import type { IssueOptions } from '../../src/sandbox/authority.js';
import { buildCrl, type CrlOptions } from '../../src/sandbox/crl-builder.js';
import { answerOcspRequest, type CertificateStatus } from '../../src/sandbox/ocsp-responder.js';
import { newClient, serveProxy } from '../net/peers.js';
import { ENGINES } from '../support/databases.js';
import { newWorld, START, settingsWith } from '../support/world.js';

const NEVER = new AbortController().signal;

async function newHealthWorld(context: TestContext, engine: Engine) {
  const world = await newWorld(context, engine);
  const { ca, server, clock, database } = world;
  const log = world.addLog('rfc6962');
  const state = { ocsp: 'good' as CertificateStatus | 'down', crl: {} as Partial<CrlOptions> | 'down', queries: 0 };
  const times = () => ({ thisUpdate: clock(), nextUpdate: clock() + 7 * DAY });
  const crlUrl = server.route('crl', () =>
    state.crl === 'down'
      ? notFound()
      : fileAnswer('application/pkix-crl', buildCrl(ca, { ...times(), number: clock(), ...state.crl })),
  );
  const ocspUrl = server.route('ocsp', ({ body }) => {
    const { ocsp } = state;
    state.queries++;
    if (ocsp === 'down') return notFound();
    return answer(
      200,
      'application/ocsp-response',
      answerOcspRequest(ca, body, () => ocsp, times()),
    );
  });
  const app = { ...world, http: newClient({ loopbackOnly: true }) };
  const health = () => listCaHealth(database, clock());
  return {
    ...app,
    state,
    health,
    add(options: Partial<IssueOptions> = { crlUrl, ocspUrl }, by = ca) {
      const issuance = world.issue('a.example.com', options, by);
      log.addPrecertificate(issuance);
      return issuance;
    },
    urls: { crlUrl, ocspUrl },
    /** Lets time pass, does what a server would, and gives the first issuer's health. */
    async after(time: number, http = app.http) {
      world.time.now += time;
      await world.sync();
      await syncCrls({ ...app, http }, NEVER);
      await drainJobs({ ...app, handlers: ocspJobHandlers({ ...app, http }) }, NEVER);
      return (await health())[0]!;
    },
  };
}

describe.each(ENGINES)('on %s', (engine) => {
  test('asks once an hour, and keeps the latest result and a short history', async (context) => {
    const world = await newHealthWorld(context, engine);
    world.add();
    world.add();
    expect(await world.after(HOUR)).toMatchObject({
      has_faults: false,
      crl: { status: 'ok', urls: 1, usable: 1, problems: [] },
      ocsp: { status: 'ok', responder_url: world.urls.ocspUrl, response_time_ms: expect.any(Number) },
    });
    Object.assign(world.state, { ocsp: 'down', crl: 'down' });
    await world.after(30 * MINUTE);
    expect(world.state.queries).toBe(1);
    expect(await world.after(30 * MINUTE)).toMatchObject({
      has_faults: true,
      crl: { status: 'fault', usable: 1, problems: [{ code: 'http_status', local: false }] },
      ocsp: { status: 'fault', problem: { code: 'http_status' }, history: { checks: 2, failures: 1 } },
    });
    world.state.ocsp = 'good';
    for (let i = 0; i < 23; i++) await sampleOcspNow(world, NEVER);
    expect((await world.health())[0]?.ocsp).toMatchObject({ status: 'ok', history: { checks: 24, failures: 1 } });
    expect((await world.after(HOUR)).ocsp.history).toMatchObject({ checks: 24, failures: 0 });
    expect(await world.after(100 * DAY)).toBeUndefined();
    expect(world.state.queries).toBe(26);
  });

  test('no responder is no fault, and a certificate that has one is preferred', async (context) => {
    const world = await newHealthWorld(context, engine);
    world.add({});
    const none = { status: 'not_applicable' };
    expect(await world.after(HOUR)).toMatchObject({ has_faults: false, crl: none, ocsp: none });
    world.add({ ...world.urls, notAfter: world.clock() + DAY });
    expect((await world.after(HOUR)).ocsp.status).toBe('ok');
    expect((await world.after(HOUR)).ocsp.history.checks).toBe(2);
    expect((await world.after(DAY)).ocsp).toMatchObject(none);
  });

  test('our guard, our proxy and a newborn certificate are not held against the CA', async (context) => {
    const world = await newHealthWorld(context, engine);
    world.add();
    world.state.ocsp = 'unknown';
    expect((await world.after(MINUTE)).ocsp).toMatchObject({ status: 'inconclusive', history: { checks: 0 } });
    expect((await world.after(HOUR)).ocsp).toMatchObject({ status: 'fault', problem: { code: 'ocsp_unknown' } });
    const message = expect.stringContaining('--allow-net');
    expect(await world.after(8 * DAY, newClient({ allowNet: [], loopbackOnly: true }))).toMatchObject({
      has_faults: false,
      crl: {
        status: 'inconclusive',
        problems: [
          { code: 'blocked', message },
          { code: 'stale', local: true },
        ],
      },
      ocsp: { status: 'inconclusive', problem: { message }, history: { checks: 1 } },
    });

    const behindProxy = await newHealthWorld(context, engine);
    behindProxy.add({ crlUrl: 'http://ca.example/crl', ocspUrl: 'http://ca.example/ocsp' });
    const proxyEnv = { HTTP_PROXY: (await serveProxy({ credentials: 'me:pw' })).url };
    expect(await behindProxy.after(HOUR, newClient({ proxyEnv, resolver: world.dns.resolver }))).toMatchObject({
      crl: { status: 'inconclusive', problems: [{ code: 'blocked', local: true }] },
      ocsp: { status: 'inconclusive', problem: { code: 'proxy_failed' } },
    });
  });

  test('reports a responder and a CRL that disagree, once neither can be merely behind', async (context) => {
    const world = await newHealthWorld(context, engine);
    const { serial } = world.add();
    const revocation = { revokedAt: START };
    const disagrees = (text: string) => ({ code: 'disagrees_with_crl', message: expect.stringContaining(text) });
    world.state.ocsp = revocation;
    expect((await world.after(HOUR)).ocsp.status).toBe('ok');
    expect((await world.after(DAY)).ocsp.problem).toEqual(disagrees('the CRL does not list it'));
    world.state.crl = { entries: [{ serial, ...revocation }] };
    expect((await world.after(HOUR)).ocsp.status).toBe('ok');
    world.state.ocsp = 'good';
    expect((await world.after(HOUR)).ocsp.problem).toEqual(disagrees('says that it is good'));
  });

  test('a survey reads only so many rows, and its sweep comes to a rare issuer', async (context) => {
    const world = await newHealthWorld(context, engine);
    for (let i = 0; i < 20; i++) world.add(world.urls, i === 10 ? world.ca.subordinate() : world.ca);
    await world.sync();
    const counts = [];
    for (let round = 0; round < 3; round++) {
      await surveyIssuances(world.database, { now: START, rows: 4, evaluateEvery: HOUR });
      counts.push((await world.health()).length);
    }
    expect(counts).toEqual([1, 1, 2]);
  });

  test('the API needs a key, pages, filters, and fits its OpenAPI document', async (context) => {
    const world = await newHealthWorld(context, engine);
    for (let i = 0; i < 100; i++) world.add({}, world.ca.subordinate({ name: { CN: `CA ${i}` } }));
    await world.sync();
    world.add();
    Object.assign(world.state, { ocsp: 'down', crl: 'down' });
    await world.after(HOUR);
    const api = await buildApi({ ...world, settings: settingsWith({}) });
    onTestFinished(() => api.close());
    const { secret } = await createApiKey(world.database, await ensureAccount(world.database.queries, 'a', 0), '', 0);
    const get = (url: string) => api.inject({ url, headers: { authorization: `Bearer ${secret}` } });

    expect((await api.inject('/v1/ca-health')).statusCode).toBe(401);
    expect((await get('/v1/ca-health?after=x')).json()).toMatchObject({ code: 'bad_parameter', field: 'after' });
    const first = await get('/v1/ca-health');
    const second = await get(/<(.*)>/.exec(String(first.headers.link))![1]!);
    expect([first.json().length, second.json()]).toMatchObject([100, [{ has_faults: true }]]);
    expect((await get('/v1/ca-health?faults_only=true')).json()).toEqual(second.json());
    const schema = { ...(await get('/openapi.json')).json().components.schemas.CaHealth, additionalProperties: false };
    expect([first.json()[0], second.json()[0]].flatMap((item) => [...Value.Errors(schema, item)])).toEqual([]);
  });
});
