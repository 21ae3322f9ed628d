// The administrator's care of other accounts. None of it reads what those accounts hold.
import type { FastifyRequest } from 'fastify';
import { type AccountJson, accountsJson } from '../accounts/account-json.js';
import { type Account, accountName, accountWithId, createAccount, OPERATOR } from '../accounts/accounts.js';
import { revokeKeysOf } from '../accounts/api-keys.js';
import { hashPassword, removePassword, storePassword } from '../accounts/passwords.js';
import { forgetFailures } from '../accounts/sign-in.js';
import { CertwrightError, hasCode } from '../core/errors.js';
import { quote } from '../core/text.js';
import { accountOf } from './access.js';
import * as shapes from './account-schemas.js';
import type { Api, ApiContext } from './context.js';
import { type ById, FAILURES, idOf, listOf, named, IdParameter as params } from './shapes.js';

const description = 'For the administrator only.';
const ONE = { 200: named('Account', 'The account.'), ...FAILURES };

export function addAdministratorRoutes(api: Api, { database, clock }: ApiContext): void {
  const { queries } = database;
  api.addSchema(shapes.Account);
  const guarded = {
    config: { access: 'owner' },
    async onRequest(request: FastifyRequest): Promise<void> {
      if ((await accountName(queries, accountOf(request))) === OPERATOR) return;
      throw new CertwrightError('operator_only', `only the administrator, ${OPERATOR}, can manage accounts`);
    },
  } as const;

  /** Its own password changes only with the current one, and a locked administrator would let nobody back in. */
  async function otherAccount(request: ById): Promise<Account> {
    const id = idOf(request, 'account');
    const account = await accountWithId(queries, id);
    if (!account) throw new CertwrightError('not_found', `there is no account with the id ${id}`);
    if (id !== accountOf(request)) return account;
    throw new CertwrightError('bad_request', 'this is for other accounts; PUT /v1/password changes your own password');
  }

  /** Has the change noted in that account's trail too. */
  async function changed(request: FastifyRequest, id: number): Promise<AccountJson> {
    const account = (await accountsJson(queries)).find((candidate) => candidate.id === String(id)) as AccountJson;
    request.auditSubject = account.name;
    request.affectedAccount = id;
    return account;
  }

  const list = {
    operationId: 'listAccounts',
    summary: 'List accounts',
    description,
    response: { 200: listOf('Account', 'Oldest first, in one page.'), ...FAILURES },
  };
  api.get('/v1/accounts', { ...guarded, schema: list }, () => accountsJson(queries));

  const create = {
    operationId: 'createAccount',
    summary: 'Make an account, which shares nothing with the others',
    description,
    body: shapes.NewAccount,
    response: { 201: ONE[200], ...FAILURES },
  };
  api.post('/v1/accounts', { ...guarded, schema: create }, async (request, reply) => {
    const { name, password } = request.body;
    const hash = await hashPassword(password);
    const id = await database.transaction(async (transaction) => {
      const account = await createAccount(transaction, name, clock()).catch((error) => {
        if (!hasCode(error, 'account_exists', 'bad_parameter')) throw error;
        const message = error.code === 'account_exists' ? `there is an account ${quote(name)} already` : error.message;
        throw new CertwrightError(error.code, message, { field: 'name' });
      });
      await storePassword(transaction, account, hash, clock());
      return account;
    });
    return reply.code(201).send(await changed(request, id));
  });

  const reset = {
    operationId: 'setAccountPassword',
    summary: "Set another account's password, and end its sessions",
    description,
    params,
    body: shapes.NewPassword,
    response: ONE,
  };
  api.put('/v1/accounts/:id/password', { ...guarded, schema: reset }, async (request) => {
    const { id, name } = await otherAccount(request);
    const hash = await hashPassword(request.body.password);
    await database.transaction(async (transaction) => {
      await storePassword(transaction, id, hash, clock());
      await forgetFailures(transaction, name);
    });
    return changed(request, id);
  });

  const lock = {
    operationId: 'lockAccount',
    summary: "Remove another account's password, end its sessions and revoke its keys",
    description: `${description} Its watches and renewals go on, and a new password lets it back in.`,
    params,
    response: ONE,
  };
  api.post('/v1/accounts/:id/lock', { ...guarded, schema: lock }, async (request) => {
    const { id } = await otherAccount(request);
    await database.transaction(async (transaction) => {
      await removePassword(transaction, id);
      await revokeKeysOf(transaction, id, clock());
    });
    return changed(request, id);
  });
}
