// A command that calls a route. What only the reader knows stands in capitals.
import type { Route, Schema } from './openapi.js';

/** For fields that mean the same on every route. */
const SAMPLES: Record<string, unknown> = {
  domain: 'example.com',
  q: 'example.com',
  cn: 'www.example.com',
  names: ['www.example.com'],
  ids: ['1', '2'],
  kind: 'email',
  target: 'security@example.com',
};

/** Where the required fields alone would do nothing, or be refused. */
const BODIES: Record<string, Record<string, unknown>> = {
  signIn: { name: 'operator', password: 'PASSWORD' },
  createKey: { name: 'dashboard', read_only: true },
  updateWatch: { allowed_cas: ['letsencrypt.org'] },
  authorize: { tbs_sha256: 'TBS_SHA256' },
  updateCert: { csr: 'CSR', approval_method: 'dns' },
};

const FOR_BROWSERS = ['signIn', 'signOut', 'completeFirstRun'];
const PEM_FILES: Record<string, string> = { csr: 'request.csr', crt: 'certificate.pem' };

const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

function sampleOf(name: string, schema: Schema = {}): unknown {
  if (name in SAMPLES) return SAMPLES[name];
  if (schema.items) return [sampleOf(name, schema.items)];
  return schema.enum?.[0] ?? { boolean: true, integer: 1 }[String(schema.type)] ?? name.toUpperCase();
}

function credentialsOf({ schemes, operationId }: Route): string[] {
  if (FOR_BROWSERS.includes(operationId)) return ["-H 'Certwright-Console: 1' -b cookies.txt -c cookies.txt"];
  if (schemes.includes('bearer')) return ['-H "Authorization: Bearer $CERTWRIGHT_API_KEY"'];
  return schemes.includes('password') ? ['-u ACCOUNT'] : [];
}

function bodyOf({ requestBody, operationId }: Route): string[] {
  const [type, { schema = {} } = {}] = Object.entries(requestBody?.content ?? {})[0] ?? [];
  if (!type) return [];
  if (!schema.properties) return [`-H 'Content-Type: ${type}' --data-binary @FILE`];
  const fields =
    BODIES[operationId] ??
    Object.fromEntries((schema.required ?? []).map((name) => [name, sampleOf(name, schema.properties?.[name])]));
  if (type === 'application/json') return [`-H 'Content-Type: ${type}'`, `-d ${quoted(JSON.stringify(fields))}`];
  return Object.entries(fields).map(([name, value]) =>
    name in PEM_FILES ? `--data-urlencode ${name}@${PEM_FILES[name]}` : `-d ${quoted(`${name}=${value}`)}`,
  );
}

export function curlLine(route: Route, origin: string): string {
  const path = route.path.replace(/\{(\w+)\}/g, (_, name) => String(sampleOf(name)));
  const query = (route.parameters ?? [])
    .filter((parameter) => parameter.in === 'query' && parameter.required)
    .map(({ name, schema }) => `${name}=${sampleOf(name, schema)}`);
  const url = quoted(`${origin}${path}${query.length > 0 ? '?' : ''}${query.join('&')}`);
  const method = route.method === 'GET' ? '' : `-X ${route.method} `;
  return [`curl ${method}${url}`, ...credentialsOf(route), ...bodyOf(route)].join(' \\\n  ');
}
