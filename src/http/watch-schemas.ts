// The shapes of watches, verdicts, authorizations and alerts.
import { Type } from 'typebox';
import { ALERT_TYPES, DEFAULT_ALERT_ON, WATCH_ALERT_TYPES } from '../watch/alert-types.js';
import { ALERT_STATUSES } from '../watch/alerts.js';
import { REASONS, VERDICTS } from '../watch/reasons.js';
import { after, listOf, nullable, oneOf, order, strictBody, words } from './shapes.js';

const id = words('A decimal number that rises in the order of creation.');
const created_at = Type.String({ format: 'date-time' });

const allowed_cas = Type.Unsafe<string[] | null>({
  type: ['array', 'null'],
  items: { type: 'string' },
  description:
    "CA names, CAA domains or hashes of issuer keys. With null the domain's CAA records decide; an empty list allows none.",
});
const ALERT_ON = `Any of ${WATCH_ALERT_TYPES.join(', ')}. By default ${DEFAULT_ALERT_ON.join(', ')}.`;
const policy = {
  allowed_cas: Type.Optional(allowed_cas),
  alert_on: Type.Optional(
    Type.Unsafe<string[] | null>({ type: ['array', 'null'], items: { type: 'string' }, description: ALERT_ON }),
  ),
};

export const Watch = Type.Object(
  {
    id,
    domain: words('In Punycode.'),
    include_subdomains: Type.Boolean(),
    allowed_cas,
    alert_on: Type.Array(Type.String(), { description: ALERT_ON }),
    created_at,
  },
  { $id: 'Watch', description: 'A name, or a domain with its subdomains, whose certificates are judged.' },
);

export const NewWatch = strictBody({
  domain: words('A registered domain or a name below one.'),
  include_subdomains: Type.Optional(Type.Boolean({ default: true })),
  ...policy,
});
export const WatchChange = strictBody(policy);

export const ImportQuery = Type.Object({
  include_subdomains: Type.Optional(
    Type.Boolean({ description: "For names with no leading dot. By default true, unless the list is Cert Spotter's." }),
  ),
});

export const ImportResult = Type.Object(
  {
    added: Type.Integer(),
    existing: Type.Integer(),
    include_subdomains: Type.Boolean({ description: 'How names with no leading dot were taken.' }),
    problems: Type.Array(Type.Object({ line: Type.Integer(), message: Type.String() })),
  },
  { description: 'The good lines are added even if others have problems.' },
);

export const InventoryQuery = Type.Object({
  after,
  expired: Type.Optional(Type.Boolean({ description: 'Also return expired issuances, if the index keeps them.' })),
  expand: Type.Optional(Type.Array(Type.String(), { description: 'As in the search API.' })),
});

export const JudgedIssuances = Type.Array(
  Type.Object({
    issuance: Type.Unsafe({ $ref: 'Issuance#' }),
    verdict: Type.Unsafe({
      type: ['string', 'null'],
      enum: [...VERDICTS, null],
      description: 'Null until it has been judged, as are the fields below.',
    }),
    reason: Type.Unsafe({ type: ['string', 'null'], enum: [...Object.keys(REASONS), null] }),
    explanation: nullable('The reason in words.'),
    name: nullable('The name that decided it.'),
    judged_at: nullable('When.', 'date-time'),
  }),
  { description: 'Up to 100, in the order of discovery.' },
);

export const Authorization = Type.Object(
  {
    id,
    kind: oneOf(['tbs', 'pubkey'], 'One issuance, or every issuance for a key.'),
    sha256: words('In hex.'),
    note: Type.String(),
    created_at,
  },
  { $id: 'Authorization', description: 'Something that the account has declared its own.' },
);

export const NewAuthorization = strictBody({
  tbs_sha256: Type.Optional(words('Give exactly one of this, `pubkey_sha256` and `pem`.')),
  pubkey_sha256: Type.Optional(Type.String()),
  pem: Type.Optional(words('Certificates, a CSR or a public key.')),
  by_key: Type.Optional(
    Type.Boolean({ description: "Declare the certificates' keys, and not only the certificates." }),
  ),
  note: Type.Optional(Type.String()),
});

export const Alert = Type.Object(
  {
    id,
    type: oneOf(ALERT_TYPES, 'More may be added.'),
    status: oneOf(ALERT_STATUSES, 'Resolved means that its cause has gone away.'),
    summary: words('One line. Like the details, it may hold text from a certificate.'),
    details: Type.Array(Type.Object({ label: Type.String(), text: Type.String() }), {
      description: 'For people. The wording may change.',
    }),
    data: Type.Object(
      {},
      {
        additionalProperties: true,
        description: 'For programs. About a certificate: `name`, `issuance` and `log_entry`.',
      },
    ),
    revision: Type.Integer({
      description: 'Rises when it is raised anew: it has become a violation, or has come back.',
    }),
    created_at,
    updated_at: Type.String({ format: 'date-time', description: 'When it was last raised.' }),
    acknowledged_at: nullable('When a person said that it is dealt with.', 'date-time'),
    resolved_at: nullable('When its cause went away.', 'date-time'),
    deliveries: listOf('Delivery', 'How its message is faring on each channel.'),
  },
  { $id: 'Alert' },
);

export const Acknowledgement = strictBody({
  ids: Type.Array(Type.String({ pattern: '^\\d{1,15}$' }), {
    maxItems: 1000,
    description: 'Unknown ones are passed over.',
  }),
});

export const Acknowledged = Type.Object(
  { acknowledged: Type.Integer({ description: 'How many were not acknowledged before.' }) },
  { description: 'Done.' },
);

export const AlertQuery = Type.Object({
  after,
  order,
  status: Type.Optional(oneOf(ALERT_STATUSES, 'Only those with this status.')),
  type: Type.Optional(oneOf(ALERT_TYPES, 'Only those of this type.')),
});

export const WatchQuery = Type.Object({
  after,
  contains: Type.Optional(words('Only those whose domain, in Punycode, holds this text.')),
});

export const PageQuery = Type.Object({ after });
