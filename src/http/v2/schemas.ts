// The objects of API v2, for the OpenAPI document. Times are Unix seconds.
import { type TSchema, Type } from 'typebox';
import { listOf, named, nullable, oneOf, words } from '../shapes.js';

const { Optional } = Type;
const flag = (description: string): TSchema => Type.Boolean({ description });
const count = (description: string): TSchema => Type.Integer({ description });
const time = (description: string): TSchema => Type.Unsafe({ type: ['integer', 'null'], description });
const texts = (description: string): TSchema => Type.Array(Type.String(), { description });
const orNull = (schema: TSchema, description: string): TSchema => Type.Union([schema, Type.Null()], { description });
export const dataOf = (items: TSchema): TSchema => Type.Object({ data: items });

export const V2Error = Type.Object(
  {
    reason: words('A stable code.'),
    message: words('For people. Its wording may change.'),
    param: Optional(words('The argument at fault.')),
    retry_after: Optional(count('Seconds to wait before trying again.')),
  },
  { $id: 'V2Error' },
);

const status = Optional(
  Type.Object(
    { ready: flag('Whether an order could be approved now.'), problem: nullable('Exactly what is missing.') },
    { description: 'With `expand=dns_approval.status` or `expand=http_approval.status`. It is looked up anew.' },
  ),
);
const method = nullable('`dns`, `http` or `email`.');
const approverEmail = Optional(words('With e-mail approval.'));

const nameApproval = {
  approval_method: method,
  approver_email: approverEmail,
  dns_approval: Optional(
    Type.Object({
      options: Type.Array(Type.Object({ name: Type.String(), type: Type.String(), value: Type.String() }), {
        description: 'Publish any one of these records, and leave it in place.',
      }),
      status,
    }),
  ),
  http_approval: Optional(
    Type.Object({
      options: Type.Array(Type.Object({ path: Type.String(), proxy_to: Type.String() }), {
        description: 'Proxy requests for `path` on port 80 to `proxy_to`.',
      }),
      status,
    }),
  ),
};

export const San = Type.Object(
  { type: Type.Literal('dns'), value: words('The name.'), ...nameApproval },
  { $id: 'San' },
);
const sans = orNull(listOf('San', 'Without the common name.'), 'Null stands for the default SAN.');

const order = Type.Object({
  step: words('How far it has come.'),
  problem: nullable('What it is waiting for.'),
  gives_up_at: count('When it will be canceled if it is still pending.'),
  approvals: Type.Array(
    Type.Object({
      name: Type.String(),
      approval_method: method,
      approver_email: approverEmail,
      status: oneOf(['pending', 'approved'], 'Whether control of the name is shown.'),
      problem: nullable('Exactly what is missing.'),
    }),
  ),
});

export const CertInstance = Type.Object(
  {
    id: Type.Integer(),
    state: oneOf(['pending', 'active', 'expired', 'revoked', 'canceled'], 'A failed order is `canceled`.'),
    expiring: flag('Active, and due for renewal.'),
    source: oneOf(['sslmate', 'import'], '`sslmate` means obtained through this server.'),
    type: nullable('The type that it was ordered as.'),
    sans,
    pubkey_hash: words('SHA-256 of the SubjectPublicKeyInfo, in hex.'),
    sha1_fingerprint: nullable('In hex.'),
    sha256_fingerprint: nullable('In hex.'),
    expiration: time('When it expires.'),
    invoice_id: Type.Null({ description: 'Nothing is sold.' }),
    approval_method: method,
    approver_email: approverEmail,
    approval_email_from: Optional(words('The sender of the approval mail.')),
    origin: words('What made this instance.'),
    dns_names: texts('All its names.'),
    notice: nullable('Says so if a name was left out.'),
    ca: nullable("The CA's name in the operator's settings."),
    created_at: count('When it was ordered or imported.'),
    not_before: time('When it became valid.'),
    renew_at: time('When renewal is due.'),
    revocation: orNull(
      Type.Object({
        revoked_at: time('Null until the CA has done it.'),
        reason: time('The code of RFC 5280 section 5.3.1.'),
        problem: nullable('Why the CA has not yet done it.'),
      }),
      'Null unless revocation was asked for or has happened.',
    ),
    order: orNull(order, 'Null unless pending.'),
    failure: orNull(
      Type.Object({
        reason: words('A stable code.'),
        message: words("With the CA's own words, if it gave any."),
        next_step: words('What to do about it.'),
      }),
      'Null unless canceled.',
    ),
    csr: Optional(nullable('Expandable. PEM.')),
    crt: Optional(nullable('Expandable. PEM. While pending, a temporary certificate that nobody trusts.')),
    chain: Optional(texts('Expandable. The intermediates in PEM, starting with the issuer.')),
    root: Optional(nullable('Expandable. PEM.')),
  },
  { $id: 'CertInstance' },
);

const instance = (description: string): TSchema =>
  Optional(orNull(named('CertInstance', 'The instance.'), `Expandable. ${description}`));

export const Cert = Type.Object(
  {
    exists: flag('Whether the account has a certificate object with this common name.'),
    cn: words('The common name, in lower case and Punycode.'),
    wildcard: Type.Boolean(),
    dn: Type.Record(Type.String(), Type.String(), { description: 'The subject to put in a CSR.' }),
    auto_renew: Type.Boolean(),
    muted: flag('Whether expiry reminders are held back.'),
    ...nameApproval,
    type: nullable('Chooses the CA.'),
    sans,
    tags: texts('Your own labels.'),
    pubkey_hash: nullable("SHA-256 of the CSR's SubjectPublicKeyInfo, in hex."),
    current_download: nullable('A lasting URL of the current certificate and its chain, which needs no key.'),
    billed_through: time('When the current instance expires.'),
    subscription_ending: flag('Always true, so that clients renew with `buy`.'),
    dns_names: texts('The names that an order placed now would be for.'),
    notice: nullable('Says so if a name would be left out.'),
    approvals: Optional(listOf('San', 'Expandable. How to approve each of `dns_names`.')),
    csr: Optional(words('Expandable. PEM.')),
    current: instance('The active instance that is in use.'),
    pending: instance('The order in progress.'),
    latest: instance('The newest instance, in any state.'),
  },
  { $id: 'Cert' },
);

export const Revocation = Type.Object({
  status: oneOf(['pending', 'revoked'], '`pending` until the CA has revoked them all.'),
  num_revoked: count('Instances that are revoked, or will be.'),
  num_active: count('Instances that stay active.'),
  num_imported: count('Instances that only their own CA can revoke.'),
  problem: nullable('Why the CA has not yet done it.'),
});

export const InstallationResults = Type.Object({
  result: Type.Array(
    Type.Object({
      hostname: Type.String(),
      ip_address: words('Empty if the name has no address that may be dialled.'),
      status: oneOf(['conclusive', 'connect_error', 'handshake_error', 'internal_error'], 'How the test ended.'),
      correct: Optional(flag('The current instance was served.')),
      chained: Optional(flag('Each certificate of its chain was served.')),
      dummy: Optional(flag('A temporary certificate was served.')),
      matches_hostname: Optional(flag('The certificate that was served covers the name that was asked for.')),
      sha256_fingerprint: Optional(words('Of the certificate that was served.')),
      error: Optional(words('Present unless the status is `conclusive`.')),
    }),
    { description: 'One for each address of each host. Empty if no name can be resolved.' },
  ),
});

const channel = Type.Object({ available: Type.Boolean(), integrated: flag('Whether it is set up already.') });
export const ApprovalChoices = Type.Object({
  email: Type.Object({ available: Type.Boolean(), addresses: texts('The addresses that may approve.') }),
  dns: channel,
  http: channel,
});
