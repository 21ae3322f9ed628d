// The shapes of the CT Search API. They check requests, and the OpenAPI document is made from them.
import { type TBoolean, type TOptional, type TSchema, type TUnsafe, Type } from 'typebox';
import { EXPANSIONS, type IssuanceJson } from '../issuances/issuance-json.js';

const text = (description: string): TSchema => Type.String({ description });
const time = (description: string): TSchema => Type.String({ description, format: 'date-time' });
const orNull = (schema: TSchema): TSchema =>
  Type.Unsafe({ ...schema, type: [(schema as { type: string }).type, 'null'] });
const expanded = (schema: TSchema): TSchema => Type.Optional(schema);

const Issuer = Type.Object({
  friendly_name: text('The organization that really issued the certificate, for people to read.'),
  website: expanded(orNull(text("The issuer's website."))),
  caa_domains: expanded(
    orNull(Type.Array(Type.String(), { description: 'The domains that authorize it in a CAA record.' })),
  ),
  operator: expanded(
    orNull(
      Type.Object(
        { name: Type.String(), website: orNull(Type.String()) },
        { description: "Who holds the issuer's key." },
      ),
    ),
  ),
  pubkey_sha256: orNull(text("SHA-256 of the issuer's key, in hex. Null if no key could be shown to have signed.")),
  pubkey_der: expanded(orNull(text("The issuer's SubjectPublicKeyInfo, in base64."))),
  name: text('The distinguished name, which the CA chooses and which often misleads.'),
  name_der: expanded(text('The distinguished name in DER, in base64.')),
});

export const Issuance = Type.Object(
  {
    id: text('A decimal number that rises in the order of discovery. Pass the last one as `after`.'),
    tbs_sha256: text('SHA-256 of the TBSCertificate that the precertificate and certificate share, in hex.'),
    cert_sha256: text('SHA-256 of the certificate, or of the precertificate until the certificate is seen, in hex.'),
    dns_names: expanded(
      Type.Array(Type.String(), { description: 'Alternative and common names, sorted, in Punycode.' }),
    ),
    pubkey_sha256: orNull(text('SHA-256 of the SubjectPublicKeyInfo, in hex. Null only if the entry is unreadable.')),
    pubkey_der: expanded(orNull(text('The SubjectPublicKeyInfo, in base64.'))),
    pubkey: expanded(
      Type.Object({
        type: text('`rsa`, `ecdsa` or `unknown`.'),
        bit_length: Type.Optional(Type.Integer({ description: 'For RSA.' })),
        curve: Type.Optional(text('For ECDSA: `P-256`, `P-384`, `P-521` or `unknown`.')),
      }),
    ),
    issuer: expanded(Issuer),
    not_before: time('The start of validity.'),
    not_after: time('The end of validity.'),
    revoked: orNull(Type.Boolean({ description: 'Null if the status is unknown.' })),
    revocation: expanded(
      Type.Object({
        time: orNull(time('When it was revoked.')),
        reason: orNull(Type.Integer({ description: 'The reason code of RFC 5280.' })),
        checked_at: orNull(time('When the status was checked.')),
      }),
    ),
    problem_reporting: expanded(orNull(text('How to ask for revocation.'))),
    cert_der: expanded(text('The certificate, or else the precertificate, in base64.')),
    cert: expanded(
      Type.Object(
        { type: Type.String({ enum: ['cert', 'precert'] }), sha256: Type.String(), data: Type.String() },
        { deprecated: true, description: 'Use `cert_der` and `cert_sha256`.' },
      ),
    ),
    source: Type.Optional(text('The history source that it came from. Absent once a log has proven it.')),
  },
  { $id: 'Issuance', description: 'One act of issuing: a precertificate and its certificate, from all logs.' },
);

export const ErrorObject = Type.Object(
  {
    code: text('Stable and machine-readable.'),
    message: text('For people. The wording may change.'),
    field: Type.Optional(text('The parameter at fault.')),
  },
  { $id: 'Error' },
);

const toggle = (description: string): TOptional<TBoolean> =>
  Type.Optional(Type.Boolean({ default: false, description }));

const paging = {
  after: Type.Optional(Type.String({ description: 'Return issuances discovered after the one with this id.' })),
  expand: Type.Optional(Type.Array(Type.String(), { description: `Fields to include: ${EXPANSIONS.join(', ')}.` })),
};

export const FirehoseQuery = Type.Object(paging);

export const SearchQuery = Type.Object({
  domain: Type.String({ description: 'A registered domain or a name below one, in ASCII or Unicode.' }),
  include_subdomains: toggle('Also match names at any depth below the domain.'),
  match_wildcards: toggle('Also match the wildcard that covers the domain.'),
  expired: toggle('Also return expired issuances, if the index keeps them.'),
  ...paging,
});

const header = (description: string): object => ({ type: 'string', description });

export const PAGE_RESPONSES: { 200: TUnsafe<IssuanceJson[]>; '4xx': TSchema; '5xx': TSchema } = {
  200: Type.Unsafe<IssuanceJson[]>({
    type: 'array',
    items: { $ref: 'Issuance#' },
    description: 'Up to 100 issuances in the order of discovery. An empty page is the end for now.',
    headers: {
      Link: header('With `rel="next"`, unless the page is empty.'),
      'Retry-After': header('On an empty page, the seconds to wait before asking again.'),
      'Certwright-Coverage': header('How much of the logs the index covers: `status`, `since`, `logs` and `behind`.'),
    },
  }),
  '4xx': Type.Unsafe({ $ref: 'Error#', description: 'The request is at fault.' }),
  '5xx': Type.Unsafe({ $ref: 'Error#', description: 'The server is at fault.' }),
};
