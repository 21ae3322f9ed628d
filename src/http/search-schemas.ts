// The shapes of the newest-first search, and of one issuance in full.
import { type TSchema, Type } from 'typebox';
import type { JudgedIssuanceJson } from '../app/catalog.js';
import { NAMES_LISTED, SUMMARY_SIZE } from '../app/search-summary.js';
import type { CoverageJson } from '../issuances/coverage.js';
import type { HashKind } from '../issuances/hashes.js';
import { PAGE_SIZE } from '../issuances/search.js';
import { SearchQuery } from './issuance-schemas.js';
import { listOf, nullable, oneOf, words } from './shapes.js';
import { JudgedIssuances } from './watch-schemas.js';

export interface SearchPageJson {
  query: { kind: 'domain' | HashKind | 'hash'; value: string };
  coverage: CoverageJson;
  results: JudgedIssuanceJson[];
  next_before: string | null;
}

const { include_subdomains, match_wildcards, expired } = SearchQuery.properties;
const expand = Type.Optional(
  Type.Array(Type.String(), {
    description: 'As in `/v1/issuances`. `dns_names`, `issuer`, `pubkey` and `revocation` are always there.',
  }),
);

export const SummaryQuery = Type.Object({
  q: words(
    'A domain in ASCII or Unicode, a URL, or the SHA-256 of a certificate, TBS or key. A hash ignores the switches.',
  ),
  include_subdomains,
  match_wildcards,
  expired,
});

export const PageQuery = Type.Object({
  ...SummaryQuery.properties,
  before: Type.Optional(words('The `next_before` of the page before.')),
  limit: Type.Optional(Type.Integer({ minimum: 1, maximum: PAGE_SIZE, default: PAGE_SIZE })),
  expand,
});

export const ExportQuery = Type.Object({
  ...SummaryQuery.properties,
  format: oneOf(['csv', 'json'] as const, 'JSON is one array of the results that `/v1/search` gives.'),
  expand,
});

export const DownloadQuery = Type.Object({
  format: Type.Optional(oneOf(['pem', 'der'] as const, 'By default `pem`.')),
});

export const SearchPage = Type.Object(
  {
    query: Type.Object({
      kind: oneOf(
        ['domain', 'cert', 'tbs', 'pubkey', 'hash'],
        'What `q` was taken for. `hash` is one that the index lacks.',
      ),
      value: words('The domain in Punycode, or the hash in hex.'),
    }),
    coverage: Type.Object(
      {
        status: oneOf(
          ['complete', 'partial', 'none'],
          'Unless it is `complete`, certificates may exist that the index lacks.',
        ),
        since: nullable('What was logged from this time on is covered.', 'date-time'),
        from_start: Type.Boolean({ description: "Whether it is covered from the logs' first entries." }),
        logs: Type.Integer({ description: 'How many logs are followed.' }),
        behind: Type.Integer({
          description: 'How many of them have not been read to their head within the last hour.',
        }),
        history_through: nullable('A history source has been read for the domain up to this time.', 'date-time'),
      },
      { description: 'Of the domain. For a hash, of all domains.' },
    ),
    results: Type.Array(JudgedIssuances.items, { description: 'The most recently discovered first.' }),
    next_before: nullable('Pass it as `before` for the next page. Null on the last.'),
  },
  { description: 'One page.' },
);

const tallies = (description: string): TSchema =>
  Type.Array(Type.Object({ name: Type.String(), count: Type.Integer() }), { description });

export const Summary = Type.Object(
  {
    count: Type.Integer({ description: 'How many issuances are summarized.' }),
    truncated: Type.Boolean({ description: 'Whether there are older results, which it leaves out.' }),
    cas: tallies('Who really issued them, the commonest first.'),
    names: tallies(`Up to ${NAMES_LISTED} of their names that match the search, the commonest first.`),
    name_count: Type.Integer({ description: 'How many such names they have.' }),
  },
  { description: `Of the newest ${SUMMARY_SIZE} results.` },
);

const logging = {
  log_id: words('In base64.'),
  description: nullable('Null, like the operator and the URL, for a log that no log list has named.'),
  operator: nullable('Who runs the log.'),
  url: nullable('Where the log is read.'),
  logged_at: nullable('Null if the timestamp is no date.', 'date-time'),
};

export const Details = Type.Object(
  {
    ...JudgedIssuances.items.properties,
    contents: Type.Object({
      type: oneOf(['cert', 'precert', 'raw'], 'The best copy seen. `raw` is a bare TBSCertificate, or unreadable.'),
      subject: nullable('The distinguished name. Null, like the other fields, if it cannot be read.'),
      serial: nullable('In hex.'),
      ip_addresses: Type.Array(Type.String()),
      signature_algorithm: nullable('For people.'),
      crl_urls: Type.Array(Type.String()),
      ocsp_urls: Type.Array(Type.String()),
    }),
    issuer_claim: Type.Object(
      { organization: nullable('Its O.'), common_name: nullable('Its CN.') },
      { description: 'What the issuer field says, which anyone can write.' },
    ),
    signature_verified: Type.Boolean({ description: 'Whether the key of `issuance.issuer` made the signature.' }),
    discovered_at: Type.String({ format: 'date-time' }),
    log_entry: Type.Union([Type.Object({ ...logging, index: Type.Integer() }), Type.Null()], {
      description: 'The proven entry in which it was first seen. Null while only a history source has shown it.',
    }),
    scts: Type.Array(Type.Object(logging), {
      description: 'The timestamps that the certificate embeds. Their signatures are not checked.',
    }),
    authorizations: listOf('Authorization', "The account's declarations of this issuance and of its key."),
  },
  { description: 'The issuance with every field expanded, and the verdict of the account.' },
);

/** An answer that is a file, in one of these media types. */
export const fileOf = (description: string, ...types: string[]): TSchema =>
  Type.Unsafe({ description, content: Object.fromEntries(types.map((type) => [type, { schema: {} }])) });
