// Every failure leaves as the API's error object.
import type { FastifyError, FastifyReply, FastifySchemaValidationError } from 'fastify';
import { CertwrightError, httpStatusOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';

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

/** Words the first fault that a route's schema finds. */
export function validationError([fault]: FastifySchemaValidationError[]): CertwrightError {
  if (fault?.keyword === 'required') {
    const field = String(fault.params.missingProperty);
    return new CertwrightError('missing_parameter', `the parameter "${field}" is required`, { field });
  }
  const field = fault?.instancePath.split('/')[1] ?? '';
  const reasons: Record<string, string> = { boolean: 'must be true or false', string: 'may be given only once' };
  const reason = (fault?.keyword === 'type' && reasons[String(fault.params.type)]) || fault?.message;
  return new CertwrightError('bad_parameter', `the parameter "${field}" ${reason}`, { field });
}
