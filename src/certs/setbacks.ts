// What each CA has done to an order, and so which to ask next, and when.
import { type AcmeError, isProblem } from '../acme/problem.js';
import { formatTime, HOUR, MINUTE, SECOND } from '../core/time.js';
import { backoff } from '../db/jobs.js';
import type { Ca } from './ca-config.js';
import type { Failure } from './shapes.js';

export interface CaSetback {
  /** What the order ends with, if it ends now. */
  failure: Failure;
  count: number;
  /** When the CA may be asked again. Null if it never will be. */
  until: number | null;
  /** How much of that wait the CA itself asked for, which nobody can cut short. */
  askedUntil?: number;
}

/** By the CA's name. */
export type Setbacks = Map<string, CaSetback>;

export const readSetbacks = (json: string): Setbacks => new Map(Object.entries(JSON.parse(json)));
export const writeSetbacks = (setbacks: Setbacks): string => JSON.stringify(Object.fromEntries(setbacks));

/** A CA that keeps trouble this short, this few times, is not left for a fallback. */
const PATIENCE = { tries: 3, wait: MINUTE };
const retryDelay = backoff(2 * SECOND, HOUR);
/** For a rate limit that comes without Retry-After. */
const rateLimitDelay = backoff(MINUTE, 6 * HOUR);

export const ORDER_AGAIN = 'buy or reissue the certificate again';

const NEXT_STEPS: Record<string, string> = {
  badCSR: `Upload a CSR that the CA accepts, then ${ORDER_AGAIN}.`,
  badPublicKey: `Upload a CSR for a new key, then ${ORDER_AGAIN}.`,
  caa: `Let the CA issue in the domain's CAA records, then ${ORDER_AGAIN}.`,
  rejectedIdentifier: 'Remove the name that the CA will not issue for, or use a type that another CA serves.',
  externalAccountRequired: `The operator must set eab_key_id and eab_hmac_key for this CA. Then ${ORDER_AGAIN}.`,
  invalidProfile: `The operator must correct this CA's profile. Then ${ORDER_AGAIN}.`,
  invalidContact: `The operator must correct --acme-contact. Then ${ORDER_AGAIN}.`,
  userActionRequired: `The operator must do as the message says. Then ${ORDER_AGAIN}.`,
};

export const refusal = (failure: Failure): CaSetback => ({ failure, count: 1, until: null });

export const caRefused = (message: string, type = ''): Failure => ({
  reason: type === 'caa' ? 'caa_forbids' : 'ca_refused',
  message,
  next_step: Object.hasOwn(NEXT_STEPS, type)
    ? (NEXT_STEPS[type] as string)
    : `Mend what the CA objects to, then ${ORDER_AGAIN}.`,
});

export function delay(message: string, earlier: CaSetback | undefined, now: number, wait?: number): CaSetback {
  const count = (earlier?.count ?? 0) + 1;
  const until = now + Math.max(wait ?? 0, retryDelay(count));
  const next_step = `Once the CA answers again, and not before ${formatTime(until)}, ${ORDER_AGAIN}.`;
  return { failure: { reason: 'ca_unavailable', message, next_step }, count, until, askedUntil: now + (wait ?? 0) };
}

export function setbackOf(error: AcmeError, earlier: CaSetback | undefined, now: number): CaSetback {
  const { code, message, problem, retryAfterMs } = error;
  if (code === 'ca_refused' && !isProblem(error, 'accountDoesNotExist', 'orderNotReady')) {
    return refusal(caRefused(message, problem?.type));
  }
  const usual = code === 'ca_rate_limited' ? rateLimitDelay((earlier?.count ?? 0) + 1) : undefined;
  return delay(message, earlier, now, retryAfterMs ?? usual);
}

/** Ends our own backoff, for an account that asks to have its order tried again. */
export const hastened = (setbacks: Setbacks): Setbacks =>
  new Map([...setbacks].map(([name, it]) => [name, { ...it, until: it.askedUntil ?? it.until }]));

export const isWorthWaitingFor = ({ count, until }: CaSetback, now: number): boolean =>
  until !== null && count < PATIENCE.tries && until - now <= PATIENCE.wait;

/** The first CA that may be asked now, or else when one may be. Undefined if all have refused. */
export function nextCa(cas: readonly Ca[], setbacks: Setbacks, now: number): Ca | number | undefined {
  const timeOf = ({ name }: Ca): number => (setbacks.has(name) ? (setbacks.get(name)?.until ?? Infinity) : now);
  const soonest = Math.min(...cas.map(timeOf));
  return cas.find((ca) => timeOf(ca) <= now) ?? (soonest === Infinity ? undefined : soonest);
}

/** The first CA's reason and next step, with what the others said. */
export function combinedFailure(setbacks: Setbacks): Failure | undefined {
  const failures = [...setbacks.values()].map(({ failure }) => failure);
  return failures[0] && { ...failures[0], message: failures.map(({ message }) => message).join('\n') };
}
