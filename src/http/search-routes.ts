// Search as a person reads it: by domain or hash, newest first, with the account's verdicts.
import { Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Static } from 'typebox';
import { presentResults } from '../app/catalog.js';
import { getIssuance, presentDetails } from '../app/issuance-details.js';
import { allResults, writeCsv, writeJson } from '../app/search-export.js';
import { summarize } from '../app/search-summary.js';
import { messageOf } from '../core/errors.js';
import { type Coverage, coverageJson, coverageOf } from '../issuances/coverage.js';
import { kindOfHash } from '../issuances/hashes.js';
import type { Expansion } from '../issuances/issuance-json.js';
import { newestIssuances, type Search } from '../issuances/newest.js';
import { PAGE_SIZE } from '../issuances/search.js';
import { parseSearchText } from '../issuances/search-text.js';
import { EVERYTHING } from '../issuances/selection.js';
import { Form } from '../issuances/tables.js';
import { sha256Hex } from '../pki/hash.js';
import { encodePem } from '../pki/pem.js';
import { accountOf } from './access.js';
import type { Api, ApiContext } from './context.js';
import { expansionsOf, normalizeSwitches } from './issuance-routes.js';
import { cursorOf, setCoverageHeader } from './paging.js';
import * as shapes from './search-schemas.js';
import { FAILURES, idOf, IdParameter as params } from './shapes.js';

const preValidation = async ({ query }: FastifyRequest): Promise<void> =>
  normalizeSwitches(query as Record<string, unknown>);

const expanded = (more: string[] = []): Set<Expansion> => expansionsOf(['dns_names,issuer,pubkey,revocation', ...more]);

export function addSearchRoutes(api: Api, context: ApiContext): void {
  const { database, clock, reporter } = context;

  const page = {
    operationId: 'search',
    summary: 'Search by domain or hash, newest first, with verdicts',
    querystring: shapes.PageQuery,
    response: { 200: shapes.SearchPage, ...FAILURES },
  };
  api.get('/v1/search', { schema: page, preValidation }, async (request, reply) => {
    const { before, limit = PAGE_SIZE, expand } = request.query;
    const { search, coverage } = await beginSearch(context, request.query, reply);
    const found = await newestIssuances(database, search, limit + 1, clock(), cursorOf(before, 'before'));
    return {
      query: queryJson(search),
      coverage: coverageJson(coverage),
      results: await presentResults(database, accountOf(request), found.slice(0, limit), expanded(expand), clock()),
      next_before: found.length > limit ? String(found[limit - 1]?.id) : null,
    } satisfies shapes.SearchPageJson;
  });

  const summary = {
    operationId: 'summarizeSearch',
    summary: "Count a search's newest results by CA and by name",
    querystring: shapes.SummaryQuery,
    response: { 200: shapes.Summary, ...FAILURES },
  };
  api.get('/v1/search/summary', { schema: summary, preValidation }, async (request, reply) =>
    summarize(database, (await beginSearch(context, request.query, reply)).search, clock()),
  );

  const file = {
    operationId: 'exportSearch',
    summary: 'Download every result of a search',
    querystring: shapes.ExportQuery,
    response: { 200: shapes.fileOf('Newest first.', 'text/csv', 'application/json'), ...FAILURES },
  };
  // Fastify would answer a HEAD by reading the whole stream.
  api.get('/v1/search/export', { schema: file, preValidation, exposeHeadRoute: false }, async (request, reply) => {
    const { format, expand } = request.query;
    const { search } = await beginSearch(context, request.query, reply);
    const pages = allResults(database, accountOf(request), search, expanded(expand), clock());
    const type = format === 'csv' ? 'text/csv' : 'application/json';
    attach(reply, `${type}; charset=utf-8`, `${queryJson(search).value}.${format}`);
    // The connection is then cut, so that part of a file cannot pass for the whole.
    return Readable.from(format === 'csv' ? writeCsv(pages) : writeJson(pages), { objectMode: false }).on(
      'error',
      (error) => reporter.warn(`An export failed part of the way through: ${messageOf(error)}`),
    );
  });
}

export function addDetailRoutes(api: Api, { database, clock }: ApiContext): void {
  const details = {
    operationId: 'getIssuance',
    summary: 'Show all that is known of one issuance',
    params,
    response: { 200: shapes.Details, ...FAILURES },
  };
  api.get('/v1/issuances/:id', { schema: details }, async (request) =>
    presentDetails(database, accountOf(request), await getIssuance(database, idOf(request, 'issuance')), clock()),
  );

  const download = {
    operationId: 'downloadIssuance',
    summary: 'Download the certificate, or else the precertificate',
    params,
    querystring: shapes.DownloadQuery,
    response: {
      200: shapes.fileOf('The best copy seen.', 'application/x-pem-file', 'application/pkix-cert'),
      ...FAILURES,
    },
  };
  api.get('/v1/issuances/:id/download', { schema: download }, async (request, reply) => {
    const { der, form } = await getIssuance(database, idOf(request, 'issuance'));
    const { format = 'pem' } = request.query;
    const suffix = { [Form.certificate]: '', [Form.precertificate]: '.precert', [Form.raw]: '.raw' }[form];
    const type = format === 'pem' ? 'application/x-pem-file' : 'application/pkix-cert';
    attach(reply, type, `${sha256Hex(der).slice(0, 16)}${suffix}.${format}`);
    return format === 'pem' ? encodePem('CERTIFICATE', der) : der;
  });
}

/** Coverage is read before the results, so that it never claims more than they were drawn from. */
async function beginSearch(
  { database, clock }: ApiContext,
  query: Static<typeof shapes.SummaryQuery>,
  reply: FastifyReply,
): Promise<{ search: Search; coverage: Coverage }> {
  const text = parseSearchText(query.q, 'q');
  const includeExpired = 'hash' in text || query.expired === true;
  const coverage = await coverageOf(database, 'hash' in text ? EVERYTHING : text.domain, clock(), includeExpired);
  setCoverageHeader(reply, coverage);
  if ('hash' in text) return { coverage, search: { ...text, kind: await kindOfHash(database.queries, text.hash) } };
  const includeSubdomains = text.includeSubdomains || query.include_subdomains === true;
  const matchWildcards = query.match_wildcards === true;
  return { coverage, search: { domain: text.domain, includeSubdomains, matchWildcards, includeExpired } };
}

function queryJson(search: Search): shapes.SearchPageJson['query'] {
  return 'hash' in search
    ? { kind: search.kind ?? 'hash', value: search.hash.toString('hex') }
    : { kind: 'domain', value: search.domain };
}

function attach(reply: FastifyReply, type: string, name: string): void {
  reply.type(type).header('content-disposition', `attachment; filename="${name.replace(/[^\w.-]/g, '_')}"`);
}
