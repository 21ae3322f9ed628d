// Every list is paged alike: ids rise, `after` is the last one seen, and an empty page is the end for now.
import type { FastifyReply } from 'fastify';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import { type Coverage, coverageJson } from '../issuances/coverage.js';

export function cursorOf(after: string | undefined, field = 'after'): number | undefined {
  if (!after) return undefined;
  if (/^\d{1,20}$/.test(after)) return Math.min(Number(after), Number.MAX_SAFE_INTEGER);
  throw new CertwrightError('bad_parameter', `"${field}" must be an id from an earlier page, not ${quote(after)}`, {
    field,
  });
}

/** `lastId` is undefined for an empty page. `poll` is how long a client should then wait, if the list grows by itself. */
export function setPageHeaders(reply: FastifyReply, lastId: number | string | undefined, poll?: number): void {
  if (lastId === undefined) {
    if (poll) reply.header('retry-after', Math.ceil(poll / 1000));
    return;
  }
  // Relative, so that it is right behind any proxy, and encoded afresh, so that nothing in it can break the header.
  const { pathname, searchParams } = new URL(reply.request.url, 'http://localhost');
  searchParams.delete('after');
  reply.header(
    'link',
    `<${pathname}?${new URLSearchParams([['after', String(lastId)], ...searchParams])}>; rel="next"`,
  );
}

/** A structured-field dictionary (RFC 8941). */
export function setCoverageHeader(reply: FastifyReply, coverage: Coverage): void {
  const { status, since, from_start, logs, behind, history_through } = coverageJson(coverage);
  const members = [
    `status=${status}`,
    since && `since="${since}"`,
    from_start && 'from-start',
    `logs=${logs}`,
    `behind=${behind}`,
    history_through && `history="${history_through}"`,
  ];
  reply.header('certwright-coverage', members.filter(Boolean).join(', '));
}
