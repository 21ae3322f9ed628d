import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { describe, expect, onTestFinished, type TestContext, test } from 'vitest';
import { createApprovals } from '../../src/app/approvals.js';
import type { Settings } from '../../src/app/settings.js';
import { HOUR } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { buildApi } from '../../src/http/server.js';
import { encodePem } from '../../src/pki/pem.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { answerFrom } from '../../src/sandbox/dns-server.js';
import { ENGINES } from '../support/databases.js';
import { serveCaa, serveDns } from '../support/dns.js';
import { settingsWith } from '../support/world.js';
import { challengeFor, NEVER, newAccounts } from './approval-world.js';

const NAME = 'www.example.com';
const PATH = '/.well-known/acme-challenge/';
const challenge = challengeFor('order-1', 'tok-EN_1');
type Site = (path: string, response: ServerResponse, isSecure: boolean) => unknown;

async function portOf(server: Server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return (server.address() as AddressInfo).port;
}

async function newSite(context: TestContext, engine?: Engine) {
  const world = await newAccounts(context, engine);
  const resolver = await serveDns(
    answerFrom(({ name, type }) => (type === 'A' ? [{ name, type, data: '127.0.0.1' }] : [])),
  );
  const base = { resolver, allowNet: ['127.0.0.0/8'], publicUrl: 'https://certwright.example' };
  const api = await buildApi({ ...world, settings: settingsWith(base) });
  onTestFinished(() => api.close());

  const site: { answer: Site; requests: number } = {
    answer: (_path, response) => response.writeHead(404).end(),
    requests: 0,
  };
  const serve = (isSecure: boolean) => (request: IncomingMessage, response: ServerResponse) => {
    site.requests++;
    site.answer(request.url!, response, isSecure);
  };
  const ca = TestAuthority.root();
  const { key } = ca.subordinate();
  const expired = ca.issue({ dnsNames: ['other.example'], publicKey: key.publicKey, notBefore: 0, notAfter: 1000 });
  const identity = { key: key.save(), cert: encodePem('CERTIFICATE', expired.certificate) };
  const ports = [
    await portOf(createServer(serve(false))),
    await portOf(createSecureServer(identity, serve(true))),
  ] as const;

  const approvalsWith = (overrides: Partial<Settings> = {}) =>
    createApprovals({ ...world, settings: settingsWith({ ...base, ...overrides }), ports: { http: ports } });
  const approvals = approvalsWith();
  const fetchFor = async (account: number, path: string) =>
    api.inject(`${new URL((await approvals.http.options(account, NAME))[0]!.target).pathname}${path}`);
  const proxyTo =
    (account: number): Site =>
    async (path, response) => {
      const { statusCode, body } = await fetchFor(account, path);
      response.writeHead(statusCode).end(body);
    };
  return { ...world, api, site, ports, approvals, approvalsWith, fetchFor, proxyTo };
}

describe.each(ENGINES)('on %s', (engine) => {
  test("a challenge is answered only at its own account's address, and only while it is held", async (context) => {
    const { approvals, alice, bob, site, proxyTo, fetchFor, database, time, api } = await newSite(context, engine);
    const { http } = approvals;
    site.answer = proxyTo(alice);
    expect(await http.present(alice, NAME, challenge, NEVER)).toEqual({ ready: true });
    expect(await http.prove(alice, NAME, 'order-1', NEVER)).toEqual({ ready: true });
    for (const path of [`${PATH}${challenge.token}`, `/${challenge.token}`]) {
      expect(await fetchFor(alice, path)).toMatchObject({ statusCode: 200, body: challenge.keyAuthorization });
      expect((await fetchFor(bob, path)).statusCode).toBe(404);
    }
    const bobs = challengeFor('order-2');
    for (const { problem } of [await http.present(bob, NAME, bobs, NEVER), await http.prove(bob, NAME, 'x', NEVER)]) {
      expect(problem).toContain("is proxied to an address that is not this account's");
    }
    for (const token of [bobs.token, '%00', 'certwright-probe-%3Cb%3E']) {
      expect((await fetchFor(alice, `${PATH}${token}`)).statusCode).toBe(404);
    }
    expect((await api.inject(`/http-approval/%00/${challenge.token}`)).statusCode).toBe(404);

    await approvals.release(database.queries, challenge.holder);
    expect((await fetchFor(alice, `/${challenge.token}`)).statusCode).toBe(404);
    expect((await fetchFor(bob, `/${bobs.token}`)).statusCode).toBe(200);
    time.now += HOUR;
    expect((await fetchFor(bob, `/${bobs.token}`)).statusCode).toBe(404);
  });
});

test('status says what the host does instead, without repeating its page', async (context) => {
  const { approvals, approvalsWith, alice, site, ports, proxyTo } = await newSite(context);
  const why = async (answer: Site, { http } = approvals, name = NAME) => {
    site.answer = answer;
    return (await http.status(alice, name, NEVER)).problem;
  };
  const [{ target }] = (await approvals.http.options(alice, NAME)) as [{ target: string }];
  expect(target).toMatch(/^https:\/\/certwright.example\/http-approval\/[\da-f]{24}$/);
  expect(await why(site.answer)).toContain(`answers with status 404; ${NAME} must proxy ${PATH} to ${target}${PATH}`);
  const page = await why((path, response) => response.end(`private ${path}`));
  expect(page).toContain('has other content');
  expect(page).not.toContain('private');
  expect(await why(proxyTo(alice), approvals, '*.example.com')).toContain('use DNS approval');

  const redirect =
    (port: number): Site =>
    (path, response, isSecure) =>
      isSecure
        ? proxyTo(alice)(path, response, true)
        : response.writeHead(301, { location: `https://${NAME}:${port}${path}` }).end();
  // A certificate that has expired must not stand in the way of its replacement.
  expect(await why(redirect(ports[1]))).toBeUndefined();
  expect(await why(redirect(await portOf(createServer())))).toContain('refused port');

  site.requests = 0;
  expect(await why(proxyTo(alice), approvalsWith({ allowNet: [] }))).toContain('in no allowed range');
  expect(site.requests).toBe(0);

  site.answer = (path, response) =>
    path.includes('probe') ? proxyTo(alice)(path, response, false) : response.end('x');
  expect((await approvals.http.present(alice, NAME, challenge, NEVER)).problem).toContain('tok-EN_1 has other content');
});

test('without the check nothing is fetched, but a proof still must be', async (context) => {
  const { approvalsWith, alice, site, fetchFor } = await newSite(context);
  const { http } = approvalsWith({ approvalCheck: false });
  expect(await http.status(alice, NAME, NEVER)).toMatchObject({ ready: true });
  expect(await http.present(alice, NAME, challenge, NEVER)).toEqual({ ready: true });
  expect((await fetchFor(alice, `/${challenge.token}`)).body).toBe(challenge.keyAuthorization);
  expect(site.requests).toBe(0);
  expect(await http.prove(alice, NAME, 'order-1', NEVER)).toMatchObject({ ready: false });
});

test('the CAA check names the record to add or the term that is not met', async (context) => {
  const world = await newAccounts(context);
  const { resolver } = await serveCaa({
    'example.com': ['0 issue ca.example', '0 issuewild other.example'],
    'bound.example': ['0 issue ca.example; accounturi=https://ca.example/1; validationmethods=dns-01,tls-alpn-01'],
    'blocked.example': ['0 issue ca.example', '128 future x'],
    'broken.example': 'SERVFAIL',
  });
  const request = { caaDomains: ['ca.example'], method: 'dns-01' as const, accountUrl: 'https://ca.example/1' };
  const why = async (name: string, changes = {}, approvalCheck = true) => {
    const { checkCaa } = createApprovals({ ...world, settings: settingsWith({ resolver, approvalCheck }) });
    return (await checkCaa(name, { ...request, ...changes }, NEVER)).problem;
  };
  for (const name of [NAME, 'bound.example', 'free.example']) expect(await why(name)).toBeUndefined();
  expect(await why('*.www.example.com')).toBe(
    'at example.com, the CAA records for wildcards allow only other.example; add: example.com. CAA 0 issuewild "ca.example"',
  );
  expect(await why('bound.example', { method: 'http-01' })).toMatch(
    /by dns-01 or tls-alpn-01; this order .* uses http-01/,
  );
  expect(await why('bound.example', { accountUrl: 'https://ca.example/2' })).toContain('account https://ca.example/2');
  expect(await why('blocked.example')).toMatch(/"future" stops every CA; remove it/);
  expect(await why('broken.example')).toContain('SERVFAIL');
  expect(await why('broken.example', { caaDomains: [] })).toBeUndefined();
  expect(await why('broken.example', {}, false)).toBeUndefined();
});
