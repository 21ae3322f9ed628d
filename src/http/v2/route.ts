// What the routes of API v2 have in common.
import type { FastifyContextConfig } from 'fastify';
import { type TSchema, Type } from 'typebox';
import { named, words } from '../shapes.js';
import { BODY_TYPES } from './arguments.js';

export const CnParameter = Type.Object({ cn: words('The common name. `*` may be sent as `%2A`.') });

export const expand = Type.Optional(
  Type.Array(Type.String(), { description: 'Expandable fields to include, such as `current.crt`.' }),
);
export const ExpandQuery = Type.Object({ expand });

export const limit = Type.Optional(Type.Integer({ minimum: 1, maximum: 1000, description: 'At most this many.' }));

interface Description {
  operationId: string;
  summary: string;
  description?: string;
  params?: TSchema;
  querystring?: TSchema;
  body?: TSchema;
}

/** A route's options. Success is always 200, since the `sslmate` client takes any other status for an error. */
export function route<Schema extends Description>(
  schema: Schema,
  answer: TSchema,
  access: 'account' | 'public' = 'account',
): { config: FastifyContextConfig; schema: Schema } {
  const response = {
    200: answer,
    '4xx': named('V2Error', 'The request is at fault.'),
    '5xx': named('V2Error', 'The server is at fault.'),
  };
  return {
    config: { access },
    schema: {
      ...schema,
      tags: ['API v2'],
      response,
      ...(schema.body && { consumes: BODY_TYPES }),
      ...(access === 'public' && { security: [] }),
    },
  };
}
