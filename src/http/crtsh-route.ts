// A GET of `/` that is not a WebSocket: crt.sh's JSON search, or else the front page.
import { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';
import { VERSION } from '../app/version.js';
import { messageOf } from '../core/errors.js';
import { coverageOf } from '../issuances/coverage.js';
import { EVERYTHING } from '../issuances/selection.js';
import { sendConsole, wantsConsole } from './console-routes.js';
import type { ApiContext } from './context.js';
import { type CrtshQuery, isCrtshRequest, parseCrtshQuery } from './crtsh-query.js';
import { findCandidates, writeRows } from './crtsh-rows.js';
import { setCoverageHeader } from './paging.js';
import type { PlainRoute } from './stream-routes.js';

const ROW_LIMIT = 10_000;

const frontPage: PlainRoute['handler'] = async (request, reply) =>
  wantsConsole(request) ? sendConsole(reply) : { name: 'Certwright', version: VERSION, api: '/openapi.json' };

/** The front page answers, with no key, when the URL has none of crt.sh's parameters. */
export function crtshRoute(context: ApiContext): PlainRoute {
  return {
    access: ({ url }) => (isCrtshRequest(url) ? 'quota' : 'public'),
    handler: async (request, reply) =>
      isCrtshRequest(request.url) ? search(context, parseCrtshQuery(request.url), reply) : frontPage(request, reply),
  };
}

/** Unlike crt.sh it sends no CORS header: any page that a colleague opened could then learn what is watched here. */
async function search(
  { database, clock, reporter }: ApiContext,
  query: CrtshQuery,
  reply: FastifyReply,
): Promise<Readable> {
  const domain = 'domain' in query.search ? query.search.domain : EVERYTHING;
  setCoverageHeader(reply, await coverageOf(database, domain, clock(), query.includeExpired));
  const { ids, match } = await findCandidates(database, query, ROW_LIMIT + 1, clock());
  if (ids.length > ROW_LIMIT) reply.header('certwright-truncated', `limit=${ROW_LIMIT}, kept=newest`);
  reply.type('application/json; charset=utf-8');
  const rows = writeRows(database, { ids: ids.slice(0, ROW_LIMIT), match });
  // The connection is then cut, so that part of an answer cannot pass for the whole.
  return Readable.from(rows, { objectMode: false }).on('error', (error) => {
    if (reply.raw.headersSent) reporter.warn(`A crt.sh search failed part of the way through: ${messageOf(error)}`);
  });
}
