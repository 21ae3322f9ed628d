// Pieces that the schemas of an account's resources share.
import type { FastifyRequest } from 'fastify';
import { type TObject, type TProperties, type TSchema, type TString, type TUnsafe, Type } from 'typebox';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';

export const words = (description: string): TString => Type.String({ description });
export const nullable = (description: string, format?: string): TSchema =>
  Type.Unsafe({ type: ['string', 'null'], description, ...(format && { format }) });
export const oneOf = <T>(values: readonly T[], description: string): TUnsafe<T> =>
  Type.Unsafe<T>({ type: 'string', enum: values, description });

/** Refers to a schema that was added under this name. */
export const named = (name: string, description: string): TSchema => Type.Unsafe({ $ref: `${name}#`, description });
export const listOf = (name: string, description: string): TSchema =>
  Type.Unsafe({ type: 'array', items: { $ref: `${name}#` }, description });

/** With a plain `false` for other fields, Fastify would drop a mistyped one without a word. */
export const strictBody = <Fields extends TProperties>(fields: Fields): TObject<Fields> =>
  Type.Object(fields, { additionalProperties: Type.Never() });

export const FAILURES = {
  '4xx': named('Error', 'The request is at fault.'),
  '5xx': named('Error', 'The server is at fault.'),
};
export const NO_CONTENT = { 204: Type.Null({ description: 'Done.' }), ...FAILURES };

export const after = Type.Optional(words('Return those after the one with this id.'));
export const order = Type.Optional(
  oneOf(['oldest', 'newest'] as const, 'Which come first; by default the oldest. `after` goes on in the same order.'),
);
export const IdParameter = Type.Object({ id: Type.String() });
export type ById = FastifyRequest<{ Params: { id: string } }>;

export const isId = (text: string): boolean => /^\d{1,15}$/.test(text);

export function idOf({ params: { id } }: ById, noun: string): number {
  if (isId(id)) return Number(id);
  throw new CertwrightError('not_found', `there is no ${noun} with the id ${quote(id)}`);
}
