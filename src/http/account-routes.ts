// An account's own keys, password and audit trail.
import { describeKey, keyJson } from '../accounts/account-json.js';
import { accountName } from '../accounts/accounts.js';
import { createApiKey, listApiKeys, revokeApiKey } from '../accounts/api-keys.js';
import { listEvents } from '../accounts/audit.js';
import { hashPassword, stampOf, storedPassword, storePassword } from '../accounts/passwords.js';
import { CertwrightError, hasCode } from '../core/errors.js';
import { PAGE_SIZE } from '../issuances/search.js';
import { accountOf, type CheckPassword } from './access.js';
import * as shapes from './account-schemas.js';
import { spend } from './allowance.js';
import type { Api, ApiContext } from './context.js';
import { cursorOf, setPageHeaders } from './paging.js';
import { signBrowserIn } from './session-routes.js';
import { FAILURES, idOf, listOf, NO_CONTENT, named, IdParameter as params } from './shapes.js';

export function addKeyRoutes(api: Api, context: ApiContext): void {
  const { database, clock } = context;
  const { queries } = database;
  api.addSchema(shapes.ApiKey);

  const list = {
    operationId: 'listKeys',
    summary: 'List API keys, without their secrets',
    response: { 200: listOf('ApiKey', 'Oldest first, in one page.'), ...FAILURES },
  };
  api.get('/v1/keys', { config: { access: 'account' }, schema: list }, async (request) =>
    (await listApiKeys(queries, accountOf(request))).map(keyJson),
  );

  const create = {
    operationId: 'createKey',
    summary: 'Make an API key',
    body: shapes.NewKey,
    response: { 201: named('ApiKey', 'With the key, which cannot be shown again.'), ...FAILURES },
  };
  api.post('/v1/keys', { config: { access: 'owner' }, schema: create }, async (request, reply) => {
    const { name = '', read_only } = request.body;
    await spend(context, reply, 'new keys');
    const key = await createApiKey(database, accountOf(request), name, clock(), read_only ? 'read' : 'write');
    request.auditSubject = describeKey(keyJson(key));
    return reply.code(201).send({ ...keyJson(key), key: key.secret });
  });

  const revoke = {
    operationId: 'revokeKey',
    summary: 'Revoke an API key, with effect at once',
    description: 'A key can revoke only itself.',
    params,
    response: NO_CONTENT,
  };
  api.delete('/v1/keys/:id', { config: { access: 'account' }, schema: revoke }, async (request, reply) => {
    const id = idOf(request, 'API key');
    if (request.apiKey && request.apiKey.id !== id) {
      throw new CertwrightError(
        'password_required',
        "a key can revoke only itself; use the account's name and password",
      );
    }
    request.auditSubject = describeKey(keyJson(await revokeApiKey(queries, id, clock(), accountOf(request))));
    return reply.code(204).send(null);
  });
}

export function addPasswordRoute(api: Api, context: ApiContext, checkPassword: CheckPassword): void {
  const { database, clock } = context;
  const { queries } = database;
  const schema = {
    operationId: 'changePassword',
    summary: 'Change your password',
    description: "The account's other sessions end. Its API keys are unchanged.",
    body: shapes.PasswordChange,
    response: NO_CONTENT,
  };
  api.put('/v1/password', { config: { access: 'owner' }, schema }, async (request, reply) => {
    const account = accountOf(request);
    const { current_password: current, password } = request.body;
    const name = await accountName(queries, account);
    // Whoever finds a browser signed in must not be able to keep the account.
    const hasNone = context.settings.sandbox && (await storedPassword(queries, account)) === undefined;
    if (request.hasSession && !hasNone) {
      const field = 'current_password';
      if (!current) throw new CertwrightError('missing_parameter', `the field "${field}" is required`, { field });
      await checkPassword(name, current, reply).catch((error) => {
        // A 401 would say that the session has ended.
        if (!hasCode(error, 'bad_password')) throw error;
        throw new CertwrightError('bad_parameter', 'the current password is wrong', { field });
      });
    }
    const hash = await hashPassword(password);
    await database.transaction((transaction) => storePassword(transaction, account, hash, clock()));
    if (request.hasSession) await signBrowserIn(context, reply, { account, stamp: stampOf(hash) });
    request.auditSubject = name;
    return reply.code(204).send(null);
  });
}

export function addAuditRoute(api: Api, { database, settings }: ApiContext): void {
  api.addSchema(shapes.AuditEvent);
  const schema = {
    operationId: 'listAuditEvents',
    summary: "List the account's changes and sign-ins",
    querystring: shapes.AuditQuery,
    response: { 200: listOf('AuditEvent', 'Up to 100.'), ...FAILURES },
  };
  api.get('/v1/audit', { config: { access: 'account' }, schema }, async (request, reply) => {
    const newestFirst = request.query.order === 'newest';
    const filter = { after: cursorOf(request.query.after), newestFirst, limit: PAGE_SIZE };
    const page = await listEvents(database.queries, accountOf(request), filter);
    setPageHeaders(reply, page.at(-1)?.id, newestFirst ? undefined : settings.poll);
    return page;
  });
}
