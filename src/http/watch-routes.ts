// An account's watches. Another account's id is not found.
import { Type } from 'typebox';
import { presentInventory } from '../app/catalog.js';
import { coverageOf } from '../issuances/coverage.js';
import { PAGE_SIZE } from '../issuances/search.js';
import { checkPolicy, watchJson, watchTarget } from '../watch/watch.js';
import { readWatchFile } from '../watch/watch-file.js';
import { addWatches, getWatch, listWatches, removeWatch, updateWatch } from '../watch/watch-store.js';
import { accountOf } from './access.js';
import type { Api, ApiContext } from './context.js';
import { expansionsOf } from './issuance-routes.js';
import { cursorOf, setCoverageHeader, setPageHeaders } from './paging.js';
import { FAILURES, idOf, listOf, NO_CONTENT, named, IdParameter as params } from './shapes.js';
import * as shapes from './watch-schemas.js';

const MAX_IMPORT_BYTES = 16 * 2 ** 20;
const ONE = { 200: named('Watch', 'The watch.'), ...FAILURES };

export async function addWatchRoutes(api: Api, context: ApiContext): Promise<void> {
  const { database, clock, settings } = context;
  const { queries } = database;
  api.addSchema(shapes.Watch);

  const list = {
    querystring: shapes.WatchQuery,
    response: { 200: listOf('Watch', 'Up to 100, oldest first.'), ...FAILURES },
  };
  api.get(
    '/v1/watches',
    { schema: { operationId: 'listWatches', summary: 'List watches', ...list } },
    async (request, reply) => {
      const { after, contains } = request.query;
      const page = await listWatches(queries, accountOf(request), cursorOf(after) ?? 0, PAGE_SIZE, contains);
      setPageHeaders(reply, page.at(-1)?.id);
      return page.map(watchJson);
    },
  );

  const create = {
    body: shapes.NewWatch,
    response: {
      ...ONE,
      200: named('Watch', 'It existed, and has taken the fields given.'),
      201: named('Watch', 'The new watch.'),
    },
  };
  api.post(
    '/v1/watches',
    { schema: { operationId: 'createWatch', summary: 'Add a watch', ...create } },
    async (request, reply) => {
      const { domain, include_subdomains, allowed_cas, alert_on } = request.body;
      const wanted = {
        ...watchTarget(domain, include_subdomains !== false, 'domain'),
        ...checkPolicy(allowed_cas, alert_on),
      };
      const {
        ids: [id = 0],
        added,
      } = await addWatches(database, accountOf(request), [wanted], clock());
      reply.code(added > 0 ? 201 : 200).header('location', `/v1/watches/${id}`);
      return watchJson(await getWatch(queries, accountOf(request), id));
    },
  );

  api.get(
    '/v1/watches/:id',
    { schema: { operationId: 'getWatch', summary: 'Show a watch', params, response: ONE } },
    async (request) => watchJson(await getWatch(queries, accountOf(request), idOf(request, 'watch'))),
  );

  const change = { params, body: shapes.WatchChange, response: ONE };
  api.patch(
    '/v1/watches/:id',
    { schema: { operationId: 'updateWatch', summary: "Change a watch's policy", ...change } },
    async (request) => {
      const policy = checkPolicy(request.body.allowed_cas, request.body.alert_on);
      return watchJson(await updateWatch(database, accountOf(request), idOf(request, 'watch'), policy));
    },
  );

  api.delete(
    '/v1/watches/:id',
    { schema: { operationId: 'deleteWatch', summary: 'Remove a watch', params, response: NO_CONTENT } },
    async (request, reply) => {
      request.auditSubject = (await removeWatch(database, accountOf(request), idOf(request, 'watch'))).domain;
      return reply.code(204).send(null);
    },
  );

  const inventory = {
    params,
    querystring: shapes.InventoryQuery,
    response: { 200: shapes.JudgedIssuances, ...FAILURES },
  };
  api.get(
    '/v1/watches/:id/issuances',
    {
      schema: {
        operationId: 'listWatchIssuances',
        summary: "List a watch's issuances with their verdicts",
        ...inventory,
      },
    },
    async (request, reply) => {
      const { after, expired = false, expand } = request.query;
      const watch = await getWatch(queries, accountOf(request), idOf(request, 'watch'));
      setCoverageHeader(reply, await coverageOf(database, watch.domain, clock(), expired));
      const page = await presentInventory(
        database,
        watch,
        { after: cursorOf(after) ?? 0, expired, expand: expansionsOf(expand) },
        clock(),
      );
      setPageHeaders(reply, page.at(-1)?.issuance.id ?? undefined, settings.poll);
      return page;
    },
  );

  await api.register((scope: Api, _options, done) => {
    addImportRoute(scope, context);
    done();
  });
}

/** In a scope of its own, since it takes the body as bytes whatever type the client claims. */
function addImportRoute(api: Api, { database, clock }: ApiContext): void {
  api.removeAllContentTypeParsers();
  api.addContentTypeParser('*', { parseAs: 'buffer', bodyLimit: MAX_IMPORT_BYTES }, (_request, body, done) =>
    done(null, body),
  );
  const schema = {
    operationId: 'importWatches',
    summary: 'Add the watches in a file',
    consumes: ['text/plain', 'text/csv'],
    body: Type.Unsafe<Buffer>({ description: 'A Cert Spotter watchlist, a plain list or CSV, in UTF-8 or UTF-16.' }),
    querystring: shapes.ImportQuery,
    response: { 200: shapes.ImportResult, ...FAILURES },
  };
  api.post('/v1/watches/import', { schema, bodyLimit: MAX_IMPORT_BYTES }, async (request) => {
    const { watches, problems, includesSubdomains } = readWatchFile(
      request.body ?? Buffer.alloc(0),
      request.query.include_subdomains,
    );
    const { ids, added } = await addWatches(database, accountOf(request), watches, clock());
    return { added, existing: new Set(ids).size - added, include_subdomains: includesSubdomains, problems };
  });
}
