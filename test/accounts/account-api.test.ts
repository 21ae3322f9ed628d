import { Value } from 'typebox/value';
import { describe, expect, test } from 'vitest';
import { removePassword } from '../../src/accounts/passwords.js';
import { Account, ApiKey } from '../../src/http/account-schemas.js';
import { ENGINES } from '../support/databases.js';
import { newSite, PASSWORD } from './site.js';

const NEW = 'a whole new password';

describe.each(ENGINES)('on %s', (engine) => {
  test('a key is shown once, works until it is revoked, and is hidden from other accounts', async (context) => {
    const { account, caller } = await newSite(context, engine);
    const [alice, operator] = [await account('alice'), await account('operator')];
    const tab = await alice.signIn();
    const { status, body: made } = await tab('POST /v1/keys', { name: 'dashboard', read_only: true });
    expect([status, Value.Check(ApiKey, made)]).toEqual([201, true]);
    const { key, ...listed } = made;
    const script = caller({ authorization: `Bearer ${key}` });
    expect((await script('GET /v1/keys')).body).toEqual([listed]);
    expect((await script('POST /v1/watches', { domain: 'example.com' })).code).toBe('read_only_key');
    expect((await tab('POST /v1/keys', { name: 'two\nlines' })).body).toMatchObject({ field: 'name' });

    expect((await operator.withPassword('GET /v1/keys')).body).toEqual([]);
    expect((await operator.withPassword(`DELETE /v1/keys/${made.id}`)).status).toBe(404);
    expect((await script('GET /v1/session')).body.account.name).toBe('alice');
    expect((await tab(`DELETE /v1/keys/${made.id}`)).status).toBe(204);
    expect((await script('GET /v1/keys')).code).toBe('bad_api_key');
  });

  test("not even the administrator's key makes credentials, and a key revokes only itself", async (context) => {
    const { account } = await newSite(context, engine);
    const [operator, alice] = [await account('operator'), await account('alice')];
    const [writer, reader] = [await operator.key(), await operator.key('read')];
    const writes = [
      'POST /v1/keys',
      'PUT /v1/password',
      'POST /v1/accounts',
      `PUT /v1/accounts/${alice.id}/password`,
      `POST /v1/accounts/${alice.id}/lock`,
      `DELETE /v1/keys/${reader.id}`,
    ];
    for (const request of writes) {
      const codes = [(await writer(request, {})).code, (await reader(request, {})).code];
      expect(codes, request).toEqual(['password_required', 'read_only_key']);
    }
    expect((await reader('GET /v1/accounts')).code).toBe('password_required');
    expect((await reader('GET /v1/audit')).status).toBe(200);
    expect((await writer(`DELETE /v1/keys/${writer.id}`)).status).toBe(204);
    expect((await operator.withPassword('POST /v1/keys', {})).body).toMatchObject({ read_only: false });
  });

  test('a new password needs the current one, and signs out the other browsers only', async (context) => {
    const { account, browser } = await newSite(context, engine);
    const alice = await account('alice');
    const [tab, other, key] = [await alice.signIn(), await alice.signIn(), await alice.key()];
    const change = (current_password?: string, password = NEW) =>
      tab('PUT /v1/password', { current_password, password });
    expect(await change()).toMatchObject({ status: 400, body: { field: 'current_password' } });
    expect(await change('wrong')).toMatchObject({ status: 400, body: { field: 'current_password' } });
    expect(await change(PASSWORD, 'short')).toMatchObject({ status: 400, body: { field: 'password' } });
    expect(await other.who()).toBe('alice');
    const { cookie } = tab.jar;
    expect((await change(PASSWORD)).status).toBe(204);
    expect([await tab.who(), await other.who(), await browser()('GET /v1/keys', undefined, { cookie })]).toMatchObject([
      'alice',
      undefined,
      { status: 401 },
    ]);
    expect((await key('GET /v1/keys')).status).toBe(200);
    expect((await other('POST /v1/session', { name: 'alice', password: NEW })).status).toBe(200);
  });

  test('the administrator alone makes, resets and locks accounts', async (context) => {
    const { account, browser } = await newSite(context, engine);
    const [operator, alice] = [await account('operator'), await account('alice')];
    const [admin, alices, key, adminKey] = [
      await operator.signIn(),
      await alice.signIn(),
      await alice.key(),
      await operator.key(),
    ];
    for (const request of [
      'POST /v1/accounts',
      `PUT /v1/accounts/${operator.id}/password`,
      'POST /v1/accounts/1/lock',
    ]) {
      expect((await alices(request, { name: 'eve', password: NEW })).code, request).toBe('operator_only');
    }
    expect((await alices('GET /v1/accounts')).code).toBe('operator_only');
    expect((await admin(`PUT /v1/accounts/${operator.id}/password`, { password: NEW })).code).toBe('bad_request');
    expect((await admin(`POST /v1/accounts/${operator.id}/lock`)).code).toBe('bad_request');
    expect((await admin('POST /v1/accounts/99/lock')).status).toBe(404);

    const create = (name: string) => admin('POST /v1/accounts', { name, password: NEW });
    expect((await create('alice')).body).toMatchObject({ code: 'account_exists', field: 'name' });
    expect((await create('<b>')).body).toMatchObject({ code: 'bad_parameter', field: 'name' });
    expect(Value.Check(Account, (await create('bob@example.com')).body)).toBe(true);
    expect((await browser()('POST /v1/session', { name: 'Bob@example.com ', password: NEW })).status).toBe(200);

    expect((await admin(`POST /v1/accounts/${alice.id}/lock`)).body).toMatchObject({ password_set_at: null, keys: 0 });
    expect([await alices.who(), (await key('GET /v1/keys')).status]).toEqual([undefined, 401]);
    expect((await adminKey('GET /v1/keys')).status).toBe(200);
    await admin(`PUT /v1/accounts/${alice.id}/password`, { password: NEW });
    await alices('POST /v1/session', { name: 'alice', password: NEW });
    expect((await alice.trail()).map(({ action, actor }) => `${action} ${actor}`).slice(1)).toEqual([
      'account.lock operator',
      'password.set operator',
      'sign_in.accept alice',
    ]);
  });
});

test('a request whose body arrives after the account was locked makes no credential', async (context) => {
  const { api, account, database } = await newSite(context);
  let locked = 0;
  api.addHook('preParsing', async ({ url }) => {
    if (url !== '/v1/session') await removePassword(database.queries, locked);
  });
  for (const request of ['POST /v1/keys', 'PUT /v1/password']) {
    for (const hasSession of [true, false]) {
      const alice = await account('alice');
      locked = alice.id;
      const call = hasSession ? await alice.signIn() : alice.withPassword;
      const body = request.includes('keys') ? {} : { password: NEW };
      expect((await call(request, body)).code, request).toBe('authentication_required');
    }
  }
});
