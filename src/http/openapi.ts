// The OpenAPI document. A route's tag follows from its path, and its security from who may call it.
import swagger from '@fastify/swagger';
import { VERSION } from '../app/version.js';
import type { Api } from './context.js';

const TAGS: [name: string, paths: RegExp, description: string][] = [
  ['Search', /^\/v1\/(issuances|search)/, 'What the Certificate Transparency logs hold.'],
  [
    'Watches',
    /^\/v1\/(watches|authorizations|caa|cas$)/,
    'The domains whose certificates are judged, and by what rules.',
  ],
  ['Alerts', /^\/v1\/alerts/, 'What needs a look.'],
  ['Channels', /^\/v1\/(channels|deliveries)/, 'Where messages go, and what was delivered.'],
  ['API v2', /^\/(api\/v2|approve)\//, "Order, renew and revoke certificates, as with SSLMate's API v2."],
  ['Approval', /^\/(v1\/dns|http-approval)\//, 'Prove control of a domain through a DNS provider or a web server.'],
  ['Health', /^\/v1\/(overview|health|logs|ca-health)/, 'How the logs, the CAs and this server are doing.'],
  [
    'Account',
    /^\/v1\/(keys|password|audit|accounts|session|first-run)/,
    'Keys, passwords, sessions and the audit trail.',
  ],
  ['Sandbox', /^\/v1\/sandbox\//, 'Make the test CA act. These exist only under `--sandbox`.'],
];

type Security = Record<string, string[]>[];

const KEY: Security = [{ bearer: [] }, { basic: [] }];
const SECURITY: Record<string, Security> = {
  public: [],
  optional: [...KEY, {}],
  quota: [...KEY, {}],
  account: [...KEY, { password: [] }],
  owner: [{ password: [] }],
};

export async function describeRoutes(api: Api): Promise<void> {
  await api.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: 'Certwright', version: VERSION, license: { name: 'MIT', identifier: 'MIT' } },
      tags: TAGS.map(([name, , description]) => ({ name, description })),
      components: {
        securitySchemes: {
          bearer: { type: 'http', scheme: 'bearer', description: 'An API key.' },
          basic: { type: 'http', scheme: 'basic', description: 'An API key as the user name.' },
          password: { type: 'http', scheme: 'basic', description: "An account's name and password." },
        },
      },
      security: KEY,
    },
    transform({ schema, url, route }) {
      const tag = TAGS.find(([, paths]) => paths.test(url))?.[0];
      const security = SECURITY[String(route.config?.access)];
      return { url, schema: { ...(security && { security }), ...schema, ...(tag && { tags: [tag] }) } };
    },
    refResolver: { buildLocalReference: (schema) => String(schema.$id) },
  });
}
