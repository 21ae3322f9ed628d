// An account's alerts, and the authorizations that keep them quiet.
import { CertwrightError } from '../core/errors.js';
import { PAGE_SIZE } from '../issuances/search.js';
import { acknowledgeAlerts, getAlert, listAlerts } from '../watch/alerts.js';
import { authorizeAll, declarationOf, listAuthorizations, removeAuthorization } from '../watch/authorizations.js';
import { declarationsIn } from '../watch/declared-file.js';
import { accountOf } from './access.js';
import type { Api, ApiContext } from './context.js';
import { cursorOf, setPageHeaders } from './paging.js';
import { FAILURES, idOf, listOf, NO_CONTENT, named, IdParameter as params } from './shapes.js';
import * as shapes from './watch-schemas.js';

export function addAlertRoutes(api: Api, { database, clock, settings }: ApiContext): void {
  api.addSchema(shapes.Alert);
  const one = { params, response: { 200: named('Alert', 'The alert.'), ...FAILURES } };

  const list = {
    querystring: shapes.AlertQuery,
    response: { 200: listOf('Alert', 'Up to 100.'), ...FAILURES },
  };
  api.get(
    '/v1/alerts',
    { schema: { operationId: 'listAlerts', summary: 'List alerts', ...list } },
    async (request, reply) => {
      const { status, type, after, order } = request.query;
      const page = await listAlerts(database, accountOf(request), {
        status,
        type,
        after: cursorOf(after) ?? 0,
        newestFirst: order === 'newest',
        limit: PAGE_SIZE,
      });
      setPageHeaders(reply, page.at(-1)?.id, settings.poll);
      return page;
    },
  );

  api.get('/v1/alerts/:id', { schema: { operationId: 'getAlert', summary: 'Show an alert', ...one } }, (request) =>
    getAlert(database, accountOf(request), idOf(request, 'alert')),
  );

  api.post(
    '/v1/alerts/:id/acknowledge',
    { schema: { operationId: 'acknowledgeAlert', summary: 'Say that an alert is dealt with', ...one } },
    async (request) => {
      await acknowledgeAlerts(database.queries, accountOf(request), idOf(request, 'alert'), clock());
      return getAlert(database, accountOf(request), idOf(request, 'alert'));
    },
  );

  const several = {
    operationId: 'acknowledgeAlerts',
    summary: 'Say that several alerts are dealt with',
    body: shapes.Acknowledgement,
    response: { 200: shapes.Acknowledged, ...FAILURES },
  };
  api.post('/v1/alerts/acknowledge', { schema: several }, async (request) => ({
    acknowledged: await acknowledgeAlerts(database.queries, accountOf(request), request.body.ids.map(Number), clock()),
  }));
}

export function addAuthorizationRoutes(api: Api, { database, clock }: ApiContext): void {
  api.addSchema(shapes.Authorization);

  const list = {
    querystring: shapes.PageQuery,
    response: { 200: listOf('Authorization', 'Up to 100, oldest first.'), ...FAILURES },
  };
  api.get(
    '/v1/authorizations',
    { schema: { operationId: 'listAuthorizations', summary: 'List what was declared ours', ...list } },
    async (request, reply) => {
      const page = await listAuthorizations(
        database.queries,
        accountOf(request),
        cursorOf(request.query.after) ?? 0,
        PAGE_SIZE,
      );
      setPageHeaders(reply, page.at(-1)?.id);
      return page;
    },
  );

  const create = {
    body: shapes.NewAuthorization,
    response: { 200: listOf('Authorization', 'One for each thing declared, new or not.'), ...FAILURES },
  };
  api.post(
    '/v1/authorizations',
    { schema: { operationId: 'authorize', summary: 'Declare a certificate or key ours', ...create } },
    async (request) => {
      const { tbs_sha256, pubkey_sha256, pem, by_key = false, note = '' } = request.body;
      if ([tbs_sha256, pubkey_sha256, pem].filter((given) => given !== undefined).length !== 1) {
        throw new CertwrightError('bad_request', 'give exactly one of tbs_sha256, pubkey_sha256 and pem');
      }
      const declarations =
        pem === undefined
          ? [declarationOf(tbs_sha256 === undefined ? 'pubkey' : 'tbs', tbs_sha256 ?? pubkey_sha256 ?? '')]
          : declarationsIn(Buffer.from(pem), { byKey: by_key, takesPrivateKey: false });
      return authorizeAll(database, accountOf(request), declarations, note, clock());
    },
  );

  const remove = {
    operationId: 'deleteAuthorization',
    summary: 'Take a declaration back',
    params,
    response: NO_CONTENT,
  };
  api.delete('/v1/authorizations/:id', { schema: remove }, async (request, reply) => {
    await removeAuthorization(database, accountOf(request), idOf(request, 'authorization'), clock());
    return reply.code(204).send(null);
  });
}
