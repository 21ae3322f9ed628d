import { Type } from 'typebox';
import { type CaHealthJson, listCaHealth } from '../revocation/ca-health.js';
import { CaHealth, CaHealthQuery } from './ca-health-schemas.js';
import type { Api, ApiContext } from './context.js';
import { PAGE_RESPONSES } from './issuance-schemas.js';
import { cursorOf, setPageHeaders } from './paging.js';

const PAGE_SIZE = 100;

export function addCaHealthRoutes(api: Api, { database, clock }: ApiContext): void {
  const page = Type.Unsafe<CaHealthJson[]>({
    type: 'array',
    items: { $ref: 'CaHealth#' },
    description: `Up to ${PAGE_SIZE} issuers by id. An empty page is the end.`,
  });
  api.addSchema(CaHealth);
  api.get(
    '/v1/ca-health',
    {
      schema: {
        operationId: 'listCaHealth',
        summary: "List the faults of each issuer's CRLs and OCSP responder",
        querystring: CaHealthQuery,
        response: { ...PAGE_RESPONSES, 200: page },
      },
    },
    async ({ query }, reply) => {
      const terms = { after: cursorOf(query.after), faultsOnly: query.faults_only, limit: PAGE_SIZE };
      const issuers = await listCaHealth(database, clock(), terms);
      setPageHeaders(reply, issuers.at(-1)?.id);
      return issuers;
    },
  );
}
