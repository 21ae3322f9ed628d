// Every failure leaves as an error object: under /api/v2 that of SSLMate's API v2, and elsewhere that of its search API.
import type { FastifyError, FastifyReply, FastifyRequest, FastifySchemaValidationError } from 'fastify';
import { CertwrightError, type ErrorCode, httpStatusOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { quote } from '../core/text.js';
import { isFromConsole } from './origins.js';

/** What the caller may know of a failure. */
export interface Failure {
  status: number;
  code: ErrorCode;
  message: string;
  field?: string;
}

export function failureOf(error: Error, { method, routeOptions }: FastifyRequest, reporter: Reporter): Failure {
  const { statusCode = 500 } = error as FastifyError;
  const known =
    error instanceof CertwrightError
      ? error
      : statusCode < 500
        ? new CertwrightError('bad_request', error.message)
        : undefined;
  const status = error instanceof CertwrightError ? httpStatusOf(error.code) : known ? statusCode : 500;
  if (known && status < 500) return { status, code: known.code, message: known.message, field: known.field };

  // The cause may name paths and hosts, which are for the operator alone.
  reporter.warn(`${method} ${routeOptions.url} failed: ${known ? known.message : error.stack}`);
  return {
    status,
    code: known?.code ?? 'internal_error',
    message: 'the server cannot answer now; its log has the cause',
  };
}

export function sendError(error: Error, reply: FastifyReply, reporter: Reporter): FastifyReply {
  const { status, code, message, field } = failureOf(error, reply.request, reporter);
  reply.code(status);
  if (status === 503) reply.header('retry-after', 5);
  // A Basic challenge would make the browser ask for a password in a dialog of its own.
  const mayAskForBasic = status === 401 && !isFromConsole(reply.request);
  if (status === 401 && !mayAskForBasic) reply.header('www-authenticate', 'Bearer realm="Certwright"');
  if (!/^\/api\/v2([/?]|$)/.test(reply.request.url)) {
    if (mayAskForBasic) reply.header('www-authenticate', 'Bearer realm="Certwright", Basic realm="Certwright"');
    return reply.send({ code, message, field });
  }
  if (mayAskForBasic) reply.header('www-authenticate', 'Basic realm="Certwright", charset="UTF-8"');
  const wait = reply.getHeader('retry-after');
  const object = { reason: code, message, param: field, retry_after: wait === undefined ? undefined : Number(wait) };
  // As bytes, to which Fastify adds no charset: see `addV2Routes`. The router's own errors pass through no hook.
  return reply.type('application/json').send(Buffer.from(JSON.stringify(object)));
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
