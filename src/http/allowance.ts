import type { FastifyReply } from 'fastify';
import { CertwrightError } from '../core/errors.js';
import { SECOND } from '../core/time.js';
import { HOURLY_LIMITS, type LimitedAction, takeAllowance } from '../notify/allowance.js';
import { accountOf } from './access.js';
import type { ApiContext } from './context.js';

/** Uses up one of the caller's hourly allowance, or refuses the request and says how long to wait. */
export async function spend(
  { database, clock }: ApiContext,
  reply: FastifyReply,
  action: LimitedAction,
): Promise<void> {
  const wait = await takeAllowance(database, accountOf(reply.request), action, clock());
  if (wait === 0) return;
  reply.header('retry-after', Math.ceil(wait / SECOND));
  throw new CertwrightError('rate_limited', `the limit is ${HOURLY_LIMITS[action]} ${action} an hour`);
}
