// Problem documents (RFC 8555 section 6.7), and the one error that a talk with a CA ends in.
import { CertwrightError } from '../core/errors.js';
import { printable } from '../core/text.js';
import { Fields, isObject } from './fields.js';

/** Plain data. Its texts are the CA's, shortened and fit for one line. */
export interface Problem {
  /** Such as `rateLimited` or `caa`: without the ACME prefix, or a whole URI if it has none. */
  type: string;
  detail: string;
  /** The name that it is about. */
  name?: string;
  /** Where the user is sent, with `userActionRequired`. */
  instance?: string;
  subproblems: Problem[];
}

export const ERROR_PREFIX = 'urn:ietf:params:acme:error:';
const MAX_DETAIL = 1000;
const MAX_SUBPROBLEMS = 100;
const SUBPROBLEMS_SHOWN = 5;

function oneLine(text: string): string {
  const line = text.replace(/\s+/g, ' ').trim();
  const shown = line.length > MAX_DETAIL ? `${line.slice(0, MAX_DETAIL)}…` : line;
  // Through UTF-8, which has no lone surrogates: PostgreSQL's JSON refuses them.
  return printable(Buffer.from(shown).toString());
}

/** Undefined if the value is no problem document. */
export function readProblem(json: unknown, isNested = false): Problem | undefined {
  if (!isObject(json)) return undefined;
  const fields = new Fields(json, 'problem');
  const [type, detail] = [fields.optionalText('type'), fields.optionalText('detail') ?? fields.optionalText('title')];
  if (type === undefined && detail === undefined) return undefined;
  const name = fields.optionalObject('identifier').optionalText('value');
  const instance = fields.optionalUrl('instance');
  const nested = !isNested && Array.isArray(json.subproblems) ? json.subproblems.slice(0, MAX_SUBPROBLEMS) : [];
  return {
    type: oneLine(type?.replace(ERROR_PREFIX, '') ?? 'about:blank'),
    detail: oneLine(detail ?? ''),
    ...(name && { name: oneLine(name) }),
    ...(instance && { instance: oneLine(instance) }),
    subproblems: nested.flatMap((item) => readProblem(item, true) ?? []),
  };
}

/** One line, such as `www.example.com: CAA forbids issuance (caa)`. */
export function describeProblem({ type, detail, name, instance, subproblems }: Problem): string {
  const own = `${name ? `${name}: ` : ''}${detail ? `${detail} (${type})` : type}${instance ? `, see ${instance}` : ''}`;
  const hidden = subproblems.length - SUBPROBLEMS_SHOWN;
  const shown = subproblems.slice(0, SUBPROBLEMS_SHOWN).map(describeProblem);
  return [own, ...shown, ...(hidden > 0 ? [`and ${hidden} more`] : [])].join('; ');
}

/**
 * - `ca_refused`: the same request will be refused again.
 * - `ca_rate_limited`: it may succeed later.
 * - `ca_unavailable`: no usable answer came, so the CA may or may not have acted. Look before asking again.
 */
export type AcmeErrorCode = 'ca_refused' | 'ca_rate_limited' | 'ca_unavailable';

export interface AcmeErrorDetails {
  problem?: Problem | undefined;
  status?: number;
  retryAfterMs?: number | undefined;
  cause?: unknown;
}

export class AcmeError extends CertwrightError {
  declare readonly code: AcmeErrorCode;
  readonly problem: Problem | undefined;
  /** The HTTP status, if an answer came. */
  readonly status: number | undefined;
  /** The wait that the CA asked for. */
  readonly retryAfterMs: number | undefined;

  constructor(code: AcmeErrorCode, message: string, { problem, status, retryAfterMs, cause }: AcmeErrorDetails = {}) {
    super(code, message, { cause });
    this.problem = problem;
    this.status = status;
    this.retryAfterMs = retryAfterMs;
  }
}

/** Whether the CA answered with a problem of one of these types. */
export function isProblem(error: unknown, ...types: string[]): boolean {
  return error instanceof AcmeError && error.problem !== undefined && types.includes(error.problem.type);
}

/** A refusal that the CA's directory makes certain, in the form that the CA would have given it. */
export function unmet(type: string, message: string): AcmeError {
  return new AcmeError('ca_refused', message, { problem: { type, detail: message, subproblems: [] } });
}
