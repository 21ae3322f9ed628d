// API v2's arguments arrive as a form or as JSON. Both become one object, which the route's schema then checks.
import { parse as parseForm } from 'node:querystring';
import type { FastifyRequest } from 'fastify';
import { CertwrightError } from '../../core/errors.js';
import { didYouMean } from '../../core/suggest.js';
import { quote } from '../../core/text.js';
import type { Api } from '../context.js';

type Arguments = Record<string, unknown>;
type Fields = Record<string, { type?: string | string[] }>;

const MAX_BODY_BYTES = 256 * 1024;
const FORM = 'application/x-www-form-urlencoded';
export const BODY_TYPES = [FORM, 'application/json'];

export function acceptArguments(api: Api): void {
  api.removeAllContentTypeParsers();
  api.addContentTypeParser(
    '*',
    { parseAs: 'string', bodyLimit: MAX_BODY_BYTES },
    async ({ headers }: FastifyRequest, body: string | Buffer) => parseBody(String(body), headers['content-type']),
  );
  api.addHook('preValidation', async (request) => {
    const { body, querystring } = request.routeOptions.schema ?? {};
    const query = request.query as Arguments;
    if (querystring) settleTypes(query, fieldsOf(querystring));
    if (request.method !== 'POST') return;
    request.body ??= {};
    const fields = body ? fieldsOf(body) : {};
    refuseStrays(request.body as Arguments, query, Object.keys(fields));
    settleTypes(request.body as Arguments, fields);
  });
}

const fieldsOf = (schema: unknown): Fields => (schema as { properties: Fields }).properties;

export function parseBody(text: string, contentType = FORM): Arguments {
  if (text.trim() === '') return {};
  const type = contentType.replace(/;.*/s, '').trim().toLowerCase();
  if (type === FORM) {
    if (/^\s*\{/.test(text)) throw badBody('the body looks like JSON; send it with "Content-Type: application/json"');
    return parseForm(text, '&', '=', { maxKeys: 0 });
  }
  if (type !== 'application/json') throw badBody(`the body must be ${BODY_TYPES.join(' or ')}, not ${quote(type)}`);
  const value = jsonIn(text.replace(/^\ufeff/, ''));
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw badBody('the body must be a JSON object');
  }
  return value as Arguments;
}

const badBody = (message: string): CertwrightError => new CertwrightError('bad_request', message);

/** Undefined if it is not JSON. */
function jsonIn(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Clients echo whole objects and send arguments that mean nothing here, so only a likely mistake is refused. */
function refuseStrays(body: Arguments, query: Arguments, known: string[]): void {
  const misplaced = known.find((field) => field in query);
  if (misplaced) {
    const message = `"${misplaced}" goes in the body of a POST, not in the query`;
    throw new CertwrightError('bad_parameter', message, { field: misplaced });
  }
  for (const field of Object.keys(body).slice(0, 100)) {
    const hint = known.includes(field) || field.startsWith('tags.') ? '' : didYouMean(field, known);
    if (hint) throw new CertwrightError('bad_parameter', `the field ${quote(field)} is not known${hint}`, { field });
  }
}

/** Settles what the validator would otherwise guess at: it reads null as false, and any one value as an array. */
function settleTypes(values: Arguments, fields: Fields): void {
  for (const [field, schema] of Object.entries(fields)) {
    const types = [schema.type].flat();
    const value = values[field];
    if (value === undefined) continue;
    if (value === null && !types.includes('null')) delete values[field];
    else if (types.includes('boolean')) values[field] = switchIn(value, field);
    else if (JSON_FIELDS.includes(field)) values[field] = arrayIn(value, field, types.includes('null'));
  }
}

export function switchIn(value: unknown, field: string): boolean {
  const text = typeof value === 'object' ? '' : String(value);
  if (/^(true|1|yes|on)$/i.test(text)) return true;
  if (/^(false|0|no|off)$/i.test(text)) return false;
  throw new CertwrightError('bad_parameter', `${quote(field)} must be true or false, or 1 or 0`, { field });
}

/** In a form, these are strings that hold JSON. */
const JSON_FIELDS = ['sans', 'tags'];

function arrayIn(given: unknown, field: string, isNullable: boolean): unknown {
  const value = typeof given === 'string' ? jsonIn(given) : given;
  if (Array.isArray(value) || (value === null && isNullable)) return value;
  const example = field === 'sans' ? '[{"type":"dns","value":"www.example.com"}], or null' : '["web"]';
  throw new CertwrightError('bad_parameter', `"${field}" must be a JSON array such as ${example}`, { field });
}

/** What the request asks to have expanded. Commas separate too, as they do in the search API. */
export function expandOf({ query }: FastifyRequest): Set<string> {
  const { expand = [] } = query as { expand?: string | string[] };
  return new Set([expand].flat().flatMap((value) => value.split(',')));
}
