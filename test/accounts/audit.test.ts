import { once } from 'node:events';
import { userInfo } from 'node:os';
import { sql } from 'kysely';
import { Value } from 'typebox/value';
import { describe, expect, test } from 'vitest';
import { AUDIT_RETENTION, type AuditEntry, MAX_EVENTS_A_SOURCE, recordEvent } from '../../src/accounts/audit.js';
import { AuditEvent } from '../../src/http/account-schemas.js';
import { auditRuleOf } from '../../src/http/audit-rules.js';
import { listen } from '../../src/http/server.js';
import { type OpenApi, routesOf } from '../../web/pages/reference/openapi.js';
import { jsonLines, runCommand, succeed } from '../support/command.js';
import { ENGINES, newStoreFlags } from '../support/databases.js';
import { PATIENTLY, START } from '../support/world.js';
import { newSite, PASSWORD } from './site.js';

const HOOK = 'https://hooks.example.com/T0KEN-IN-THE-PATH';

describe.each(ENGINES)('on %s', (engine) => {
  test('the trail says who changed what from where, holds no secret, and is private', async (context) => {
    const { account, browser } = await newSite(context, engine, { trustProxy: ['127.0.0.1/32'] });
    const [operator, alice] = [await account('operator'), await account('alice')];
    const stranger = browser({ 'x-forwarded-for': '[2001:db8::1]:4711' });
    await stranger('POST /v1/session', { name: 'alice', password: 'a wrong guess' });
    await stranger('POST /v1/session', { name: `${PASSWORD}\0`, password: 'in the wrong field' });
    const tab = await alice.signIn({ 'x-forwarded-for': '192.0.2.7' });
    const key = await alice.key();
    await tab('POST /v1/watches', { domain: 'example.com', allowed_cas: ['Birch'] });
    await tab('POST /v1/watches', { domain: 'not a domain' });
    await tab('GET /v1/watches');
    await key('DELETE /v1/watches/1');
    await key('POST /v1/authorizations', { tbs_sha256: 'ab'.repeat(32) });
    const channel = (await key('POST /v1/channels', { kind: 'webhook', target: HOOK })).body;
    await key('GET /api/v2/api_credentials');
    const linked = (await alice.withPassword('GET /api/v2/api_credentials')).body;
    await tab('DELETE /v1/session');

    const { body: trail, headers } = await key('GET /v1/audit');
    const line = (event: (typeof trail)[0]) => [
      event.action,
      event.subject,
      event.actor,
      event.api_key?.name ?? event.via,
      event.address,
    ];
    expect(trail.map(line)).toEqual([
      ['sign_in.refuse', 'alice', null, 'console', '2001:db8::1'],
      ['sign_in.accept', '', 'alice', 'console', '192.0.2.7'],
      ['watch.add', 'example.com allowed_cas=["Birch"]', 'alice', 'console', '192.0.2.7'],
      ['watch.remove', 'example.com', 'alice', 'write key', '127.0.0.1'],
      ['authorization.add', `tbs ${'ab'.repeat(32)}`, 'alice', 'write key', '127.0.0.1'],
      ['channel.add', 'channel 1 (webhook)', 'alice', 'write key', '127.0.0.1'],
      ['key.create', 'key 2 (sslmate link)', 'alice', 'api', '127.0.0.1'],
      ['sign_in.end', '', 'alice', 'console', '192.0.2.7'],
    ]);
    expect(trail.filter((event: unknown) => !Value.Check(AuditEvent, event))).toEqual([]);
    const operators = (await operator.withPassword('GET /v1/audit')).body;
    expect(operators.map(line)).toEqual([
      ['sign_in.refuse', 'a name that is no account', null, 'console', '2001:db8::1'],
    ]);
    for (const secret of [PASSWORD, 'T0KEN', channel.secret, key.secret, linked.api_key]) {
      expect(JSON.stringify([trail, operators])).not.toContain(secret);
    }
    expect(headers.link).toBe(`</v1/audit?after=${trail[7].id}>; rel="next"`);
    expect((await key(`GET /v1/audit?after=${trail[5].id}`)).body).toEqual(trail.slice(6));
    expect((await key(`GET /v1/audit?order=newest&after=${trail[2].id}`)).body).toEqual([trail[1], trail[0]]);
  });

  test('the trail is bounded, and a flood pushes out only its own kind', async (context) => {
    const { account, database } = await newSite(context, engine);
    const alice = await account('alice');
    const entry = (action: AuditEntry['action'], apiKey?: number): AuditEntry => ({
      account: alice.id,
      action,
      actor: { name: '', via: 'api', apiKey },
    });
    await recordEvent(database, { ...entry('watch.add'), subject: `a\0b\ud800${'😀'.repeat(500)}` }, START);
    for (const [action, apiKey] of [['sign_in.refuse'], ['watch.update', 7]] as const) {
      const row = [alice.id, START, action, '', '', 'api', apiKey ?? null];
      const rows = Array.from({ length: MAX_EVENTS_A_SOURCE }, () => row).flat();
      const columns = ['account', 'at', 'action', 'subject', 'actor', 'via', 'api_key'] as const;
      await database.transaction((transaction) => database.insertMany(transaction, 'audit_events', columns, rows));
      await recordEvent(database, entry(action, apiKey), START);
    }
    const counts = async () => {
      const query = database.queries.selectFrom('audit_events').select(['action', sql`count(*)`.as('n')]);
      return Object.fromEntries((await query.groupBy('action').execute()).map(({ action, n }) => [action, Number(n)]));
    };
    expect(await counts()).toEqual({ 'watch.add': 1, 'sign_in.refuse': 10_000, 'watch.update': 10_000 });
    expect((await alice.trail())[0]?.subject).toBe(`a b ${'😀'.repeat(296)}…`);
    await recordEvent(database, entry('key.create'), START + AUDIT_RETENTION);
    expect(await counts()).toEqual({ 'key.create': 1 });
  });

  test('commands are recorded under the same names as routes', async (context) => {
    const store = await newStoreFlags(context, engine);
    const env = { SUDO_USER: 'sam', SSH_CLIENT: '192.0.2.9 50000 22' };
    await runCommand(['watch', 'add', 'example.com', '--allow-ca', 'none', ...store], { env });
    await runCommand(['channel', 'add', 'webhook', HOOK, ...store], { env: { SUDO_USER: '', SSH_CLIENT: '' } });
    await succeed('keys', 'create', 'web1', '--read-only', ...store);
    await succeed('watch', 'list', ...store);
    await runCommand(['watch', 'remove', 'example.org', ...store]);
    expect(jsonLines((await succeed('audit', '--json', ...store)).stdout)).toMatchObject([
      {
        action: 'watch.add',
        subject: 'example.com allowed_cas=["none"]',
        actor: 'sam',
        via: 'command',
        address: '192.0.2.9',
      },
      { action: 'channel.add', subject: 'webhook', actor: userInfo().username, address: null },
      { action: 'key.create', subject: 'read-only key 1 (web1)' },
    ]);
  });
});

test('a trail that cannot be written is reported, and loses no key', async (context) => {
  const { account, database, warnings } = await newSite(context);
  const alice = await account('alice');
  await database.queries.schema.dropTable('audit_events').execute();
  expect((await alice.withPassword('POST /v1/keys', {})).body.key).toMatch(/^1_/);
  expect(warnings).toEqual([expect.stringContaining('the audit trail misses createKey')]);
});

test('every route has a summary and a known tag, and every change a name in the trail', async (context) => {
  const { caller } = await newSite(context, 'sqlite', { sandbox: true });
  const document: OpenApi = (await caller()('GET /openapi.json')).body;
  const routes = routesOf(document);
  expect(routes.length).toBeGreaterThan(70);
  for (const { method, path, summary, tags, operationId } of routes) {
    expect([summary, operationId], path).toEqual([expect.any(String), expect.any(String)]);
    expect(
      document.tags.map(({ name }) => name),
      `tag ${path} in openapi.ts`,
    ).toContain(tags?.[0]);
    expect(auditRuleOf(method, operationId)?.action, `add ${operationId} to audit-rules.ts`).not.toBe('other');
  }
});

test('a client that hangs up before the answer is recorded all the same', async (context) => {
  const { api, account } = await newSite(context);
  api.addHook('preHandler', async ({ socket }) => void (await once(socket.destroy(), 'close')));
  const url = await listen(api, { host: '127.0.0.1', port: 0 });
  const alice = await account('alice');
  const { id, secret } = await alice.key();
  const sent = fetch(`${url}/v1/keys/${id}`, { method: 'DELETE', headers: { authorization: `Bearer ${secret}` } });
  await expect(sent).rejects.toThrow();
  await expect.poll(alice.trail, PATIENTLY).toMatchObject([{ action: 'key.revoke', address: '127.0.0.1' }]);
});
