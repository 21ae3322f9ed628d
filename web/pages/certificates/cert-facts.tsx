// How a certificate object and its instances are named and summed up.
import type { VNode } from 'preact';
import type { CertJson, InstanceJson } from '../../../src/certs/shapes.js';
import { Badge, path, SECOND, Time, type Tone } from '../../ui/index.js';

export type CertProps = { cert: CertJson };

export const certUrl = (cn: string): string => path`/api/v2/certs/${cn}`;
export const certPage = (cn: string): string => path`/certificates/${cn}`;

export const METHOD_NAMES = { dns: 'DNS', http: 'HTTP', email: 'E-mail' };

/** Then the certificate is not renewed by itself, whatever `auto_renew` says. */
export const needsMail = ({ approval_method, sans }: CertJson): boolean =>
  [{ approval_method }, ...(sans ?? [])].some((name) => name.approval_method === 'email');

/** API v2 counts in seconds. */
export function UnixTime({ value, format }: { value: number | null; format?: 'date' | 'full' }): VNode {
  return <Time value={value === null ? null : value * SECOND} format={format} />;
}

function standingOf({ state, expiring, order, failure, revocation }: InstanceJson): [string, Tone] {
  if (state === 'pending')
    return order?.step === 'approval' && order.problem ? ['Waiting for approval', 'warn'] : ['Ordering', 'info'];
  if (state === 'active' && revocation) return ['Being revoked', 'warn'];
  if (state === 'active') return expiring ? ['Due for renewal', 'warn'] : ['Active', 'good'];
  if (state === 'canceled') return failure && !wasChosen(failure) ? ['Order failed', 'bad'] : ['Canceled', 'neutral'];
  return [state === 'revoked' ? 'Revoked' : 'Expired', 'bad'];
}

/** Whether the user ended the order, which is then no failure. */
export const wasChosen = ({ reason }: NonNullable<InstanceJson['failure']>): boolean =>
  reason === 'superseded' || reason === 'withdrawn';

export function InstanceBadge({ instance, isPast }: { instance: InstanceJson; isPast?: boolean }): VNode {
  const [words, tone] = standingOf(instance);
  if (isPast)
    return <Badge>{instance.state === 'active' && !instance.revocation ? 'Replaced, still valid' : words}</Badge>;
  return <Badge tone={tone}>{words}</Badge>;
}

/** Needs `current` and `latest` expanded. */
export function CertBadges({ cert: { current, latest } }: CertProps): VNode {
  const isNews =
    latest &&
    (!current || (latest.id > current.id && (latest.order || (latest.failure && !wasChosen(latest.failure)))));
  return (
    <span class="row">
      {current && <InstanceBadge instance={current} />}
      {isNews && <InstanceBadge instance={latest} isPast={latest.state === 'active'} />}
      {!latest && <Badge>Not ordered</Badge>}
    </span>
  );
}
