// What the `sslmate` client shows before an order. Nothing is sold, but it insists on dollars and years.
import { Type } from 'typebox';
import { DEFAULT_TYPE } from '../../certs/ca-config.js';
import type { Certificates } from '../../certs/certificates.js';
import { commonName, defaultSan } from '../../certs/names.js';
import { accountOf } from '../access.js';
import type { Api } from '../context.js';
import { words } from '../shapes.js';
import { route } from './route.js';
import { ApprovalChoices, dataOf } from './schemas.js';

const { Optional } = Type;
const cn = words('The common name.');
const params = Type.Object({ type: words('Such as `dv`.') });
const description = words('The type and its CA.');
const names = Type.Array(Type.String());
const ZERO = Type.Literal(0);

const Pricing = Type.Object({
  description,
  dns_names: names,
  price: ZERO,
  currency: Type.Literal('USD'),
  duration: Type.Literal(1, { description: 'Means nothing: the CA decides how long a certificate lasts.' }),
  duration_unit: Type.Literal('year'),
});

const Product = Type.Object({
  type: Type.String(),
  cn,
  description,
  default_sans: names,
  price: Type.Object({ currency: Type.Literal('USD'), base_price: ZERO, discount: ZERO, amount_due: ZERO }),
});

export function addProductRoutes(api: Api, certs: Certificates): void {
  const describe = (type: string): string =>
    `${type.toUpperCase()} certificate from ${certs.context.cas.requireCasOf(type)[0].name}, which sets its lifetime`;

  /** The stock client's CSR has only the common name, and most CAs then leave the default SAN out. */
  async function usualNames(account: number, type: string, given: string): Promise<string[]> {
    const { cn, exists, dns_names } = await certs.get(account, given, new Set());
    const usual = defaultSan(cn) ?? '';
    const isIssued = certs.context.cas.requireCasOf(type)[0].namesFromOrder || (exists && dns_names.includes(usual));
    return usual && isIssued ? [cn, usual] : [cn];
  }

  const querystring = Type.Object({
    cn,
    type: Optional(params.properties.type),
    custom_sans: Optional(Type.Boolean({ description: 'Whether `san` takes the place of the default SAN.' })),
    san: Optional(names),
  });
  api.get(
    '/pricing',
    route({ operationId: 'getPricing', summary: 'Sum up an order, which costs nothing', querystring }, Pricing),
    async (request) => {
      const { cn, custom_sans, san = [] } = request.query;
      const type = request.query.type?.toLowerCase() ?? DEFAULT_TYPE;
      const dns_names = custom_sans
        ? [...new Set([commonName(cn), ...san.map((name) => commonName(name, 'san'))])]
        : await usualNames(accountOf(request), type, cn);
      return { description: describe(type), dns_names, price: 0, currency: 'USD', duration: 1, duration_unit: 'year' };
    },
  );

  api.get(
    '/products',
    route(
      { operationId: 'listProducts', summary: 'List the types of certificate' },
      dataOf(Type.Array(Type.Object({ type: Type.String(), description }))),
    ),
    async () => ({ data: certs.types().map((type) => ({ type, description: describe(type) })) }),
  );

  const forName = { params, querystring: Type.Object({ cn }) };
  api.get(
    '/products/:type',
    route({ operationId: 'getProduct', summary: 'Describe a type, as older clients ask', ...forName }, Product),
    async (request) => {
      const type = request.params.type.toLowerCase();
      const default_sans = await usualNames(accountOf(request), type, request.query.cn);
      const price = { currency: 'USD', base_price: 0, discount: 0, amount_due: 0 };
      return { type, cn: default_sans[0], description: describe(type), default_sans, price };
    },
  );

  api.get(
    '/products/:type/approval',
    route(
      { operationId: 'getApprovalChoices', summary: 'Say how a name can be approved', ...forName },
      ApprovalChoices,
    ),
    async (request) => certs.approvalChoices(accountOf(request), request.params.type, request.query.cn),
  );
}
