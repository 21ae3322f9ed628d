// SSLMate's CT Search API, version 1.
import type { FastifyReply } from 'fastify';
import { presentIssuances } from '../app/catalog.js';
import { CertwrightError } from '../core/errors.js';
import { didYouMean } from '../core/suggest.js';
import { quote } from '../core/text.js';
import { type Coverage, coverageOf } from '../issuances/coverage.js';
import { firehosePage } from '../issuances/feed.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import { EXPANSIONS, type Expansion, type IssuanceJson } from '../issuances/issuance-json.js';
import { searchIssuances } from '../issuances/search.js';
import { searchableDomain } from '../issuances/searchable-domain.js';
import { EVERYTHING } from '../issuances/selection.js';
import type { Api, ApiContext } from './context.js';
import { FirehoseQuery, PAGE_RESPONSES, SearchQuery } from './issuance-schemas.js';
import { cursorOf, setCoverageHeader, setPageHeaders } from './paging.js';

const ALWAYS_PRESENT =
  /^(id|(tbs|cert|pubkey)_sha256|not_(before|after)|revoked|issuer\.(friendly_name|name|pubkey_sha256))$/;

export function addIssuanceRoutes(api: Api, { database, clock, settings }: ApiContext): void {
  function answer(
    reply: FastifyReply,
    page: StoredIssuance[],
    expand: Set<Expansion>,
    coverage: Coverage,
  ): Promise<IssuanceJson[]> {
    setPageHeaders(reply, page.at(-1)?.id, settings.poll);
    setCoverageHeader(reply, coverage);
    return presentIssuances(database, page, expand, clock());
  }

  api.get(
    '/v1/issuances',
    {
      config: { access: 'quota' },
      schema: {
        operationId: 'listIssuances',
        summary: "List a domain's issuances",
        security: [{}, { bearer: [] }, { basic: [] }],
        querystring: SearchQuery,
        response: PAGE_RESPONSES,
      },
      preValidation: async (request) => normalizeSwitches(request.query),
    },
    async ({ query }, reply) => {
      const domain = searchableDomain(query.domain, 'domain');
      const after = cursorOf(query.after) ?? 0;
      const expand = expansionsOf(query.expand);
      const search = {
        domain,
        includeSubdomains: query.include_subdomains === true,
        matchWildcards: query.match_wildcards === true,
        includeExpired: query.expired === true,
      };
      // Coverage is read first, so that it never claims more than the page was drawn from.
      const coverage = await coverageOf(database, domain, clock(), search.includeExpired);
      return answer(reply, await searchIssuances(database, search, after, clock()), expand, coverage);
    },
  );

  api.get(
    '/v1/issuances/firehose',
    {
      config: { access: 'key' },
      schema: {
        operationId: 'listAllIssuances',
        summary: 'List every issuance as it is discovered',
        description: 'Without `after` it begins about an hour back. A cursor that is too old gets `lagging_client`.',
        querystring: FirehoseQuery,
        response: PAGE_RESPONSES,
      },
    },
    async ({ query }, reply) => {
      const after = cursorOf(query.after);
      const expand = expansionsOf(query.expand);
      const coverage = await coverageOf(database, EVERYTHING, clock());
      return answer(
        reply,
        await firehosePage(database.queries, after, clock(), settings.firehoseWindow),
        expand,
        coverage,
      );
    },
  );
}

/** Clients write booleans as their languages do: `True`, `1`. An empty value is the default. */
export function normalizeSwitches(query: Record<string, unknown>): void {
  for (const name of ['include_subdomains', 'match_wildcards', 'expired']) {
    if (/^(true|t|1)$/i.test(String(query[name]))) query[name] = true;
    else if (/^(false|f|0|)$/i.test(String(query[name]))) query[name] = false;
  }
}

export function expansionsOf(values: string[] = []): Set<Expansion> {
  const expand = new Set<Expansion>();
  for (const name of values.flatMap((value) => value.split(','))) {
    const expansion = EXPANSIONS.find((known) => known === name);
    if (expansion) expand.add(expansion);
    else if (name !== '' && !ALWAYS_PRESENT.test(name)) {
      const hint = didYouMean(name, EXPANSIONS) || `; the fields are ${EXPANSIONS.join(', ')}`;
      throw new CertwrightError('bad_parameter', `${quote(name)} cannot be expanded${hint}`, { field: 'expand' });
    }
    if (name.startsWith('issuer.')) expand.add('issuer');
  }
  return expand;
}
