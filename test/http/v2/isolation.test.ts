// Walks the server's own table of routes, so that a new route is tested without anybody remembering to.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { FastifyInstance } from 'fastify';
import { describe, expect, type TestContext, test } from 'vitest';
import type { InstanceJson } from '../../../src/certs/shapes.js';
import type { Engine } from '../../../src/db/database.js';
import { CONSOLE_PATHS } from '../../../src/http/console-paths.js';
import { ENGINES } from '../../support/databases.js';
import { startWebhookReceiver } from '../../support/receivers.js';
import { basic, newDesk, newRequest } from './desk.js';

/** Each needs no account, for the reason given. */
const OPEN_ROUTES = {
  ...Object.fromEntries(CONSOLE_PATHS.filter((path) => path !== '/').map((path) => [`GET ${path}`, 'holds no data'])),
  'GET /assets/:name': 'holds no data',
  'GET /openapi.json': 'holds no data',
  'GET /api/v2/latest_client_version': 'holds no data',
  'GET /api/v2/config_templates': 'holds no data',
  'GET /api/v2/config_templates/:name': 'holds no data',
  'GET /v1/dns/oauth/callback': 'holds no data',
  'GET /v1/session': 'tells only of the caller',
  'POST /v1/session': 'checks the password itself',
  'DELETE /v1/session': "ends only the caller's session",
  'POST /v1/first-run': 'the token is the secret',
  'GET /api/v2/downloads/:token': 'the address is the secret',
  'GET /approve/:token': 'the address is the secret',
  'POST /approve/:token': 'the address is the secret',
  'GET /http-approval/:label/:token': 'the address is the secret',
  'GET /http-approval/:label/.well-known/acme-challenge/:token': 'the address is the secret',
};

const CN = 'alices-shop.example.com';
const ALL = 'current.crt,current.csr,pending.crt,pending.csr,latest.crt,csr,crt,approvals,dns_approval.status';

async function newScene(context: TestContext, engine: Engine) {
  const routes = new Map<string, unknown>();
  const listen = (message: unknown) => {
    (message as { fastify: FastifyInstance }).fastify.addHook('onRoute', ({ method, url, config }) => {
      for (const verb of [method].flat()) if (verb !== 'HEAD') routes.set(`${verb} ${url}`, config?.access);
    });
  };
  subscribe('fastify.initialization', listen);
  const desk = await newDesk(context, engine).finally(() => unsubscribe('fastify.initialization', listen));
  const { alice } = desk;

  // Alice has a channel with a delivery, an active instance, a lasting approval, and an order that waits for a mail.
  const hook = await startWebhookReceiver();
  expect((await alice.call('POST /v1/channels', { kind: 'webhook', target: hook.url })).status).toBe(201);
  await alice.approve('example.com');
  await alice.create(CN, { approval_method: 'dns', tags: ['alices-tag'] });
  const active = await alice.obtain(CN);
  const { cert } = await alice.create(CN, { approval_method: 'email', approver_email: 'admin@example.com' });
  const pending = await alice.ok(`POST /certs/${CN}/reissue`);
  const link = await desk.link();
  const secrets = [
    ...[active, pending].map(({ pubkey_hash }) => pubkey_hash),
    ...[cert.current_download, link].map((url) => url.split('/').pop()),
    active.sha256_fingerprint,
    active.crt.split('\n')[3],
    'alices-tag',
  ];
  const values: Record<string, string[]> = {
    cn: [CN],
    id: [active.id, pending.id, `pubkey_hash:${active.pubkey_hash}`, `pubkey_hash:${pending.pubkey_hash}`].map(String),
    token: [String(pending.id)],
    label: [String(alice.account)],
    type: ['dv'],
    name: ['nginx'],
    section: ['keys'],
  };

  /** Each route, with everything of Alice's in place of its parameters. */
  const requests = [...routes.keys()].flatMap((route) => {
    const fill = (path: string): string[] => {
      const [marker, name] = /(?<=\/):(\w+)/.exec(path) ?? [];
      if (!marker) return [path];
      expect(values, `say what to put in ${route}`).toHaveProperty(name!);
      return values[name!]!.flatMap((value) => fill(path.replace(marker, value)));
    };
    const query = route.includes('/api/v2') ? `?cn=${CN}&expand=${ALL}&hostname=127.0.0.1&port=${hook.port}` : '';
    return fill(route).map((path) => ({ route, request: path + query, isRead: route.startsWith('GET') }));
  });
  const alicesState = async () => {
    const all: InstanceJson[] = (await alice.ok(`GET /certs/${CN}/instances`)).data;
    const instances = all.map(({ order, ...rest }) => ({
      ...rest,
      approvals: order?.approvals.map(({ status }) => status),
    }));
    const { status } = await desk.send(`GET ${link}`);
    return [
      await alice.ok(`GET /certs/${CN}?expand=csr`),
      instances,
      status,
      (await alice.call('GET /v1/channels')).json,
    ];
  };
  return { ...desk, routes, requests, secrets, alicesState, active };
}

describe.each(ENGINES)('on %s', (engine) => {
  test("no route lets an account read, change, approve, revoke or obtain another's certificate", async (context) => {
    const { userNamed, requests, secrets, alicesState, alice, ca, routes } = await newScene(context, engine);
    const bob = await userNamed('bob');
    const before = await alicesState();
    const revokesItself = `DELETE /v1/keys/${(await bob.call('GET /v1/keys')).json[0].id}`;
    const walk = async (user: typeof bob, chosen = requests.filter(({ request }) => request !== revokesItself)) => {
      const leaks = new Set<string>();
      for (const { route, request, isRead } of chosen) {
        const body = route.includes('/api/v2') ? { all: true, muted: true } : {};
        const { text, status } = await user.call(request, isRead ? undefined : body);
        expect(status, request).toBeLessThan(500);
        // An error may repeat what was asked.
        if (secrets.some((secret) => text.includes(secret) && !request.includes(secret))) leaks.add(route);
        if (status < 300 && /instances\/:id/.test(route)) leaks.add(route);
      }
      return [...leaks];
    };
    expect(await walk(bob)).toEqual([]);

    // The same again, now that Bob has an object and an order of his own for the same name.
    await bob.ok(`POST /certs/${CN}`, { csr: newRequest(CN).csr, approval_method: 'dns' });
    const { id } = await bob.ok(`POST /certs/${CN}/buy`);
    const held = async () => (await bob.ok(`GET /certs/${CN}/instances/${id}`)).order?.problem;
    await expect.poll(held, { timeout: 40_000 }).toContain('waits for approval');
    expect(await walk(bob)).toEqual([]);
    expect(await alicesState()).toEqual(before);
    expect(ca.issued.map(({ revocation }) => revocation)).toEqual([undefined]);

    // The walk does see Alice's things when she takes it herself.
    const reads = requests.filter(({ isRead }) => isRead);
    const seen = ['/certs', '/certs/:cn', '/certs/:cn/instances', '/certs/:cn/instances/:id'];
    expect(await walk(alice, reads)).toEqual(expect.arrayContaining(seen.map((path) => `GET /api/v2${path}`)));
    expect(routes.size).toBeGreaterThan(50);
  });
});

test('a read-only key changes nothing, and a stranger gets only what is meant to be open', async (context) => {
  const { userNamed, send, requests, routes, secrets, alicesState, active } = await newScene(context, 'sqlite');
  const reader = await userNamed('alice', 'read');
  const before = await alicesState();
  const open = [...routes].filter(([, access]) => access === 'public' || access === 'optional').map(([route]) => route);
  expect(open.sort()).toEqual(Object.keys(OPEN_ROUTES).sort());

  for (const { route, request, isRead } of requests) {
    const anonymous = await send(request);
    expect(secrets.filter((secret) => anonymous.text.includes(secret) && !request.includes(secret))).toEqual([]);
    if (route in OPEN_ROUTES) continue;
    if (!isRead || route.includes('/api/v2')) expect(anonymous.status, request).toBe(401);
    for (const headers of [basic(reader.secret), { authorization: `Bearer ${reader.secret}` }]) {
      const { status, text } = await send(request, undefined, headers);
      const isRefused = !isRead || routes.get(route) === 'owner';
      expect([status === 403, text.includes('read_only_key')], request).toEqual([isRefused, !isRead]);
    }
  }
  expect((await reader.ok(`GET /certs/${CN}?expand=current.crt`)).current.crt).toBe(active.crt);
  expect(await alicesState()).toEqual(before);
});

test('every route of API v2 is in the OpenAPI document', async (context) => {
  const { send, routes } = await newScene(context, 'sqlite');
  const { paths } = (await send('GET /openapi.json')).json;
  for (const route of [...routes.keys()].filter((it) => / \/(api\/v2|approve)/.test(it))) {
    const [method, path] = route.replace(/:(\w+)/g, '{$1}').split(' ') as [string, string];
    expect(paths[path]?.[method.toLowerCase()], route).toMatchObject({ summary: expect.any(String) });
  }
});
