// Certificate objects, and what can be done with one.
import { Type } from 'typebox';
import type { Certificates } from '../../certs/certificates.js';
import { CertwrightError } from '../../core/errors.js';
import { accountOf } from '../access.js';
import type { Api } from '../context.js';
import { listOf, named, words } from '../shapes.js';
import { expandOf, switchIn } from './arguments.js';
import { ExpandQuery, expand, limit, CnParameter as params, route } from './route.js';
import { dataOf, Revocation } from './schemas.js';

const { Optional } = Type;

const CertUpdate = Type.Object(
  {
    csr: Optional(words('PKCS#10 in PEM. A new object needs it.')),
    approval_method: Optional(words('`dns`, `http` or `email`. A new object needs it.')),
    approver_email: Optional(
      Type.Unsafe<string | null>({ type: ['string', 'null'], description: 'For e-mail approval.' }),
    ),
    type: Optional(words('Chooses the CA. The default is `dv`.')),
    sans: Optional(
      Type.Unsafe({
        type: ['array', 'null'],
        description: 'SAN objects, or null for the default. JSON in a form too.',
      }),
    ),
    auto_renew: Optional(Type.Boolean()),
    muted: Optional(Type.Boolean({ description: 'Hold back expiry reminders.' })),
    tags: Optional(Type.Unsafe({ type: 'array', description: 'Strings that replace all tags. JSON in a form too.' })),
  },
  { description: 'What is left out keeps its value. `tags.NAME` adds one tag with 1 and removes it with 0.' },
);

const Purchase = Type.Object({
  invoice_note: Optional(words('Ignored.')),
  email_invoice_to: Optional(words('Ignored.')),
});

const CERT = named('Cert', 'The certificate object.');
const ORDER = named('CertInstance', 'The pending instance.');
const ofCert = { params, querystring: ExpandQuery };

export function addCertRoutes(api: Api, certs: Certificates): void {
  const querystring = Type.Object({
    expand,
    tag: Optional(words('Only those with this tag.')),
    after: Optional(words('Only those after this common name.')),
    limit,
  });
  api.get(
    '/certs',
    route(
      { operationId: 'listCerts', summary: 'List certificate objects', querystring },
      dataOf(listOf('Cert', 'By common name. All of them, unless `limit` is given.')),
    ),
    async (request) => {
      const { tag, after, limit } = request.query;
      return { data: await certs.list(accountOf(request), expandOf(request), { tag, after, limit }) };
    },
  );

  api.get(
    '/certs/:cn',
    route({ operationId: 'getCert', summary: 'Show a certificate object, or that there is none', ...ofCert }, CERT),
    async (request) => certs.get(accountOf(request), request.params.cn, expandOf(request)),
  );

  api.post(
    '/certs/:cn',
    route(
      { operationId: 'updateCert', summary: 'Create or update a certificate object', ...ofCert, body: CertUpdate },
      CERT,
    ),
    async (request) => {
      const { body } = request;
      const patch = {
        csr: body.csr,
        approvalMethod: body.approval_method,
        approverEmail: body.approver_email,
        type: body.type,
        sans: body.sans,
        autoRenew: body.auto_renew,
        muted: body.muted,
        tags: body.tags,
        tagChanges: tagChangesIn(body),
      };
      return certs.update(accountOf(request), request.params.cn, patch, expandOf(request));
    },
  );

  addOrderRoutes(api, certs);
}

function tagChangesIn(body: object): Map<string, boolean> {
  const changes = Object.entries(body).filter(([field]) => field.startsWith('tags.'));
  return new Map(changes.map(([field, value]) => [field.slice('tags.'.length), switchIn(value, field)]));
}

/** Ignored, either would give a certificate with the old key or without a name, and no word of it. */
function refuseChanges(body: unknown): void {
  const field = ['csr', 'sans'].find((name) => name in (body as object));
  if (field === undefined) return;
  const message = `an order takes "${field}" from the certificate object; post it to that first, then order without it`;
  throw new CertwrightError('bad_parameter', message, { field });
}

function addOrderRoutes(api: Api, certs: Certificates): void {
  api.post(
    '/certs/:cn/buy',
    route({ operationId: 'buyCert', summary: 'Order a certificate', ...ofCert, body: Purchase }, ORDER),
    async (request) => {
      if ((request.body as { days?: unknown }).days) {
        const message = 'the CA decides how long a certificate lasts; leave out "days", or choose another "type"';
        throw new CertwrightError('bad_parameter', message, { field: 'days' });
      }
      refuseChanges(request.body);
      return certs.buy(accountOf(request), request.params.cn, expandOf(request));
    },
  );

  api.post(
    '/certs/:cn/reissue',
    route({ operationId: 'reissueCert', summary: 'Order a certificate in place of the active one', ...ofCert }, ORDER),
    async (request) => {
      refuseChanges(request.body);
      return certs.reissue(accountOf(request), request.params.cn, expandOf(request));
    },
  );

  api.post(
    '/certs/:cn/redo_approval',
    route({ operationId: 'redoApproval', summary: "Start the pending order's approval again", ...ofCert }, ORDER),
    async (request) => certs.redoApproval(accountOf(request), request.params.cn, expandOf(request)),
  );

  const body = Type.Object({
    all: Optional(Type.Boolean({ description: 'Revoke the current instance too.' })),
    reason: Optional(
      words('`unspecified`, `keyCompromise`, `affiliationChanged`, `superseded` or `cessationOfOperation`.'),
    ),
  });
  api.post(
    '/certs/:cn/revoke',
    route({ operationId: 'revokeCert', summary: 'Revoke all instances but the current one', params, body }, Revocation),
    async (request) => {
      const { all = false, reason } = request.body;
      return certs.revoke(accountOf(request), request.params.cn, { all, reason });
    },
  );
}
