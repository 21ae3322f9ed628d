// Every failure leaves as the API's error object.
import type { FastifyError, FastifyReply, FastifySchemaValidationError } from 'fastify';
import { CertwrightError, httpStatusOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { quote } from '../core/text.js';

export function sendError(error: Error, reply: FastifyReply, reporter: Reporter): FastifyReply {
  const { statusCode = 500 } = error as FastifyError;
  const known =
    error instanceof CertwrightError
      ? error
      : statusCode < 500
        ? new CertwrightError('bad_request', error.message)
        : undefined;
  const status = error instanceof CertwrightError ? httpStatusOf(error.code) : known ? statusCode : 500;
  if (status === 401) reply.header('www-authenticate', 'Bearer realm="Certwright", Basic realm="Certwright"');
  if (known && status < 500)
    return reply.code(status).send({ code: known.code, message: known.message, field: known.field });

  // The cause may name paths and hosts, which are for the operator alone.
  reporter.warn(
    `${reply.request.method} ${reply.request.routeOptions.url} failed: ${known ? known.message : error.stack}`,
  );
  if (status === 503) reply.header('retry-after', 5);
  return reply
    .code(status)
    .send({ code: known?.code ?? 'internal_error', message: 'the server cannot answer now; its log has the cause' });
}

const JSON_TYPES: Record<string, string> = {
  boolean: 'must be true or false',
  string: 'must be a string',
  integer: 'must be a whole number',
  array: 'must be an array',
  object: 'must be a JSON object',
};
const QUERY_TYPES: Record<string, string> = { ...JSON_TYPES, string: 'may be given only once' };

/** Words the first fault that a route's schema finds in one part of a request. */
export function validationError([fault]: FastifySchemaValidationError[], part?: string): CertwrightError {
  const noun = part === 'body' ? 'field' : 'parameter';
  if (fault?.keyword === 'required') {
    const field = String(fault.params.missingProperty);
    return new CertwrightError('missing_parameter', `the ${noun} "${field}" is required`, { field });
  }
  const [, field, item] = fault?.instancePath.split('/') ?? [];
  const reasons: Record<string, string | undefined> = {
    type: (part === 'body' ? JSON_TYPES : QUERY_TYPES)[String(fault?.params.type)],
    enum: `must be one of ${[fault?.params.allowedValues].flat().join(', ')}`,
    // From `additionalProperties: Type.Never()`.
    not: 'is not known',
  };
  const reason = reasons[fault?.keyword ?? ''] ?? fault?.message;
  if (field === undefined) return new CertwrightError('bad_request', `the ${part} ${reason}`);
  const subject = `${/^\d+$/.test(item ?? '') ? 'each item of ' : ''}the ${noun} ${quote(field)}`;
  return new CertwrightError('bad_parameter', `${subject} ${reason}`, { field });
}
