// An instance's state at a given time.
import { DAY } from '../core/time.js';
import type { InstanceState } from './shapes.js';
import type { Instance } from './tables.js';

export type Dated = Pick<Instance, 'status' | 'not_before' | 'not_after' | 'renew_at'>;

const SHORT_LIFETIME = 10 * DAY;

/** With a third of the lifetime left, or half of a short one, as Let's Encrypt's integration guide advises. */
export function renewalByLifetime(notBefore: number, notAfter: number): number {
  const lifetime = notAfter - notBefore;
  return Math.round(notAfter - lifetime / (lifetime < SHORT_LIFETIME ? 2 : 3));
}

export function stateOf({ status, not_after }: Pick<Dated, 'status' | 'not_after'>, now: number): InstanceState {
  if (status !== 'issued') return status;
  return now > (not_after as number) ? 'expired' : 'active';
}

/** From when renewal is due, by the lifetime or by the CA's advice, whichever is sooner. */
export function isExpiring(instance: Dated, now: number): boolean {
  if (stateOf(instance, now) !== 'active') return false;
  const usual = renewalByLifetime(instance.not_before as number, instance.not_after as number);
  return now >= Math.min(usual, instance.renew_at ?? usual);
}
