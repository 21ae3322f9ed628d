// The shapes of the CA health report.
import { type TSchema, Type } from 'typebox';
import { HEALTH_STATUSES } from '../revocation/ca-health.js';
import { HISTORY_LENGTH } from '../revocation/ocsp-watch-tables.js';

const optional = (type: string, description: string, more: object = {}): TSchema =>
  Type.Unsafe({ type: [type, 'null'], description, ...more });

const status = Type.String({
  enum: HEALTH_STATUSES,
  description: 'Only `fault` is held against the CA. `inconclusive` means that the check could not be made fairly.',
});
const checked_at = optional('string', 'When it was last tried.', { format: 'date-time' });
const problem = {
  code: Type.String({ description: 'Stable and machine-readable.' }),
  message: Type.String({ description: 'For people.' }),
};

const Crl = Type.Object({
  status,
  checked_at,
  urls: Type.Integer({ description: "How many of the issuer's CRLs the index needs." }),
  usable: Type.Integer({ description: 'For how many of them a fresh, verified copy is held.' }),
  problems: Type.Array(
    Type.Object({
      url: Type.String(),
      ...problem,
      fatal: Type.Boolean({ description: 'Whether it keeps the CRL from being believed.' }),
      local: Type.Boolean({ description: "Whether the cause is this server's address guard or proxy." }),
    }),
  ),
});

const Ocsp = Type.Object({
  status,
  checked_at,
  responder_url: optional('string', 'Where the latest query went.'),
  cert_sha256: optional('string', 'The certificate that it asked about.'),
  response_time_ms: optional('integer', 'Null if no response came.'),
  problem: optional('object', 'What went wrong.', { properties: problem, required: Object.keys(problem) }),
  history: Type.Object(
    {
      checks: Type.Integer(),
      failures: Type.Integer(),
      median_response_time_ms: optional('integer', 'Of those that got a response.'),
    },
    { description: `The last ${HISTORY_LENGTH} conclusive checks, or fewer.` },
  ),
});

export const CaHealth = Type.Object(
  {
    id: Type.String({ description: "The issuer's number in this index. Pass the last one as `after`." }),
    issuer: Type.Object({
      friendly_name: Type.String({ description: 'Who is behind it.' }),
      name: Type.String({ description: 'Its distinguished name.' }),
      pubkey_sha256: optional('string', 'SHA-256 of its key, in hex, if that is known.'),
    }),
    has_faults: Type.Boolean({ description: 'Whether either status is `fault`.' }),
    crl: Crl,
    ocsp: Ocsp,
  },
  { $id: 'CaHealth', description: "How one issuer's CRLs and OCSP responder are faring." },
);

export const CaHealthQuery = Type.Object({
  faults_only: Type.Optional(Type.Boolean({ default: false, description: 'Leave out issuers without faults.' })),
  after: Type.Optional(Type.String({ description: 'Return issuers after the one with this id.' })),
});
