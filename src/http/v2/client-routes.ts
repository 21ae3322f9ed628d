// What the `sslmate` client asks for besides certificates: a key, its version, templates, and the reading of a file.
import { Type } from 'typebox';
import { describeKey, keyJson } from '../../accounts/account-json.js';
import { createApiKey } from '../../accounts/api-keys.js';
import { CertwrightError, messageOf } from '../../core/errors.js';
import { didYouMean } from '../../core/suggest.js';
import { quote } from '../../core/text.js';
import { SECOND } from '../../core/time.js';
import { readNames } from '../../pki/certificate-names.js';
import { sha256Hex } from '../../pki/hash.js';
import { readCertificates } from '../../pki/pki-file.js';
import { accountOf, credentialsOf } from '../access.js';
import { spend } from '../allowance.js';
import type { Api, ApiContext } from '../context.js';
import { words } from '../shapes.js';
import { expandOf } from './arguments.js';
import { configTemplate, TEMPLATE_NAMES } from './config-templates.js';
import { CrtBody } from './instance-routes.js';
import { expand, route } from './route.js';
import { dataOf } from './schemas.js';

/** The newest release of the client that this API is tested with. */
const CLIENT_VERSION = '1.10.0';

export function addClientRoutes(api: Api, context: ApiContext): void {
  const link = {
    operationId: 'getApiCredentials',
    summary: "Exchange an account's name and password for a new API key",
    description: 'Called with a key, it returns that same key.',
  };
  api.get(
    '/api_credentials',
    { ...route(link, Type.Object({ api_key: Type.String() })), exposeHeadRoute: false },
    async (request, reply) => {
      // A key that could make others would outlive its own revocation.
      const { user, password } = credentialsOf(request);
      if (request.apiKey) return { api_key: user || password };
      // A GET has no guard against forgery.
      if (request.hasSession)
        throw new CertwrightError('password_required', "this needs the account's name and password");
      await spend(context, reply, 'new keys');
      const key = await createApiKey(context.database, accountOf(request), 'sslmate link', context.clock());
      request.auditSubject = describeKey(keyJson(key));
      return { api_key: key.secret };
    },
  );

  api.get(
    '/latest_client_version',
    route(
      { operationId: 'getLatestClientVersion', summary: 'Name the newest sslmate client that is known to work' },
      Type.Object({ latest_client_version: Type.String() }),
      'public',
    ),
    async () => ({ latest_client_version: CLIENT_VERSION }),
  );

  api.post(
    '/utils/parse_crt',
    route({ operationId: 'parseCrt', summary: 'Read a certificate, and store nothing', body: CrtBody }, ParsedCrt),
    async ({ body }) => describeCertificate(body.crt),
  );

  addTemplateRoutes(api);
}

const ParsedCrt = Type.Object({
  cn: words('The common name, or else the first DNS name.'),
  pubkey_hash: words('SHA-256 of the SubjectPublicKeyInfo, in hex.'),
  ev: Type.Boolean({ description: 'Always false, so that a client imports it as `dv`.' }),
  expiration: Type.Integer(),
  sans: Type.Array(Type.Object({ type: words('`dns` or `ip`.'), value: Type.String() })),
});

function describeCertificate(text: string): object {
  try {
    const all = readCertificates(Buffer.from(text));
    const leaf = all.find(({ isCa }) => !isCa) ?? all[0];
    const { dnsNames, ipAddresses } = leaf ? readNames(leaf) : { dnsNames: [], ipAddresses: [] };
    if (!leaf || dnsNames.length === 0) throw new Error('the certificate has no DNS name');
    return {
      cn: dnsNames[0],
      pubkey_hash: sha256Hex(leaf.publicKey),
      ev: false,
      expiration: Math.floor(leaf.notAfter / SECOND),
      sans: [
        ...dnsNames.map((value) => ({ type: 'dns', value })),
        ...ipAddresses.map((value) => ({ type: 'ip', value })),
      ],
    };
  } catch (cause) {
    throw new CertwrightError('bad_parameter', `"crt" cannot be read: ${messageOf(cause)}`, { field: 'crt', cause });
  }
}

function addTemplateRoutes(api: Api): void {
  const Template = Type.Object({
    name: Type.String(),
    description: words('The server, and where the lines go.'),
    template: Type.Optional(words('Expandable. `__KEY_PATH__` and the like stand for the files.')),
  });
  const querystring = Type.Object({
    expand,
    include_security_settings: Type.Optional(Type.Boolean({ description: 'Add protocol versions and ciphers.' })),
  });
  const present = (name: string, fields: Set<string>, withSecurity = false): object => {
    const { template, ...rest } = configTemplate(name, withSecurity);
    return fields.has('template') ? { ...rest, template } : rest;
  };

  const list = { operationId: 'listConfigTemplates', summary: 'List the configuration templates', querystring };
  api.get('/config_templates', route(list, dataOf(Type.Array(Template)), 'public'), async (request) => ({
    data: TEMPLATE_NAMES.map((name) => present(name, expandOf(request), request.query.include_security_settings)),
  }));

  const params = Type.Object({ name: Type.String() });
  const show = { operationId: 'getConfigTemplate', summary: 'Show a configuration template', params, querystring };
  api.get('/config_templates/:name', route(show, Template, 'public'), async (request) => {
    const name = request.params.name.toLowerCase();
    if (TEMPLATE_NAMES.includes(name)) return present(name, expandOf(request), request.query.include_security_settings);
    const hint = didYouMean(name, TEMPLATE_NAMES) || `; the templates are ${TEMPLATE_NAMES.join(', ')}`;
    throw new CertwrightError('template_not_found', `there is no template ${quote(name)}${hint}`);
  });
}
