// Issuances by hash, in the shape of the CT Search API.
import { type TOptional, type TString, Type } from 'typebox';
import { presentIssuances } from '../app/catalog.js';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import { coverageOf } from '../issuances/coverage.js';
import { HASH_KINDS, type HashKind, issuancesByHash, parseSha256 } from '../issuances/hashes.js';
import { PAGE_SIZE } from '../issuances/search.js';
import { EVERYTHING } from '../issuances/selection.js';
import type { Api, ApiContext } from './context.js';
import { expansionsOf } from './issuance-routes.js';
import { FirehoseQuery, PAGE_RESPONSES } from './issuance-schemas.js';
import { cursorOf, setCoverageHeader, setPageHeaders } from './paging.js';

const hashOf = (what: string): TOptional<TString> =>
  Type.Optional(Type.String({ description: `SHA-256 of ${what}, in hex, with or without colons.` }));

const LookupQuery = Type.Object({
  cert_sha256: hashOf('a certificate or precertificate'),
  tbs_sha256: hashOf('the TBSCertificate that they share'),
  pubkey_sha256: hashOf('a SubjectPublicKeyInfo'),
  ...FirehoseQuery.properties,
});

export function addLookupRoutes(api: Api, { database, clock, settings }: ApiContext): void {
  api.get(
    '/v1/issuances/by-hash',
    {
      config: { access: 'quota' },
      schema: {
        operationId: 'findIssuancesByHash',
        summary: 'List the issuances with a certificate, TBS or key hash',
        description: 'Give exactly one hash. Expired issuances are included while the index keeps them.',
        security: [{}, { bearer: [] }, { basic: [] }],
        querystring: LookupQuery,
        response: PAGE_RESPONSES,
      },
    },
    async ({ query }, reply) => {
      const [kind, hash] = chosenHash(query);
      const after = cursorOf(query.after) ?? 0;
      const expand = expansionsOf(query.expand);
      setCoverageHeader(reply, await coverageOf(database, EVERYTHING, clock(), true));
      const page = await issuancesByHash(database.queries, kind, hash, after, PAGE_SIZE);
      setPageHeaders(reply, page.at(-1)?.id, settings.poll);
      return presentIssuances(database, page, expand, clock());
    },
  );
}

function chosenHash(query: Partial<Record<`${HashKind}_sha256`, string>>): [HashKind, Buffer] {
  const [kind, another] = HASH_KINDS.filter((each) => query[`${each}_sha256`] !== undefined);
  if (!kind || another) {
    const message = 'give exactly one of "cert_sha256", "tbs_sha256" and "pubkey_sha256"';
    throw new CertwrightError(kind ? 'bad_parameter' : 'missing_parameter', message);
  }
  const field = `${kind}_sha256` as const;
  const text = query[field] ?? '';
  const hash = parseSha256(text);
  if (!hash)
    throw new CertwrightError('bad_parameter', `"${field}" must be 64 hex digits, not ${quote(text)}`, { field });
  return [kind, hash];
}
