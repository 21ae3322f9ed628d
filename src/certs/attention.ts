// Which of an account's certificates need a person.
import { DAY, formatTime } from '../core/time.js';
import type { Queries } from '../db/database.js';
import { isExpiring, stateOf } from './lifetime.js';
import type { Obstacle } from './renewal-messages.js';
import './renewal-store.js';

/** After this long, a lapsed certificate is taken to have been given up. */
const LAPSED_FOR = 30 * DAY;

/** The worst first. */
export const CONCERNS = ['renewal_failing', 'revoked', 'expired', 'expiring', 'order_waiting'] as const;
export type Concern = (typeof CONCERNS)[number];

export interface ConcernJson {
  cn: string;
  concern: Concern;
  not_after: string | null;
  auto_renew: boolean;
  problem: string | null;
}

export interface CertificateSurvey {
  active: number;
  /** The worst first, and within a kind the soonest to expire. */
  concerns: ConcernJson[];
}

export async function surveyCertificates(queries: Queries, account: number, now: number): Promise<CertificateSurvey> {
  const orders = await queries
    .selectFrom('cert_orders')
    .innerJoin('cert_instances', 'cert_instances.id', 'cert_orders.instance')
    .select(['cert', 'problem'])
    .where('cert_orders.account', '=', account)
    .where('problem', 'is not', null)
    .execute();
  const waitingFor = new Map(orders.map(({ cert, problem }) => [cert, problem]));
  const certs = await queries
    .selectFrom('certs')
    .leftJoin('cert_instances', 'cert_instances.id', 'certs.current')
    .leftJoin('cert_renewals', (join) =>
      join.onRef('cert_renewals.cert', '=', 'certs.id').onRef('cert_renewals.instance', '=', 'certs.current'),
    )
    .select(['certs.id', 'cn', 'auto_renew', 'muted', 'status', 'not_before', 'not_after', 'renew_at'])
    .select(['revoke_requested_at', 'trying_since', 'failures', 'alerted_at', 'obstacle'])
    .where('certs.account', '=', account)
    .orderBy('not_after')
    .orderBy('cn')
    .execute();

  function concernOf(cert: (typeof certs)[number]): Concern | undefined {
    const { status, not_after, trying_since, failures, alerted_at } = cert;
    if (status !== null && (not_after as number) > now - LAPSED_FOR) {
      const state = stateOf({ status, not_after }, now);
      if (trying_since !== null && (failures || (alerted_at as number) >= trying_since)) return 'renewal_failing';
      const isWanted = !cert.muted && cert.revoke_requested_at === null;
      if (isWanted && (state === 'revoked' || state === 'expired')) return state;
      if (isWanted && isExpiring({ ...cert, status }, now)) return 'expiring';
    }
    return waitingFor.has(cert.id) ? 'order_waiting' : undefined;
  }

  const concerns = certs.flatMap((cert): ConcernJson[] => {
    const concern = concernOf(cert);
    if (!concern) return [];
    const obstacle: Obstacle | null = concern === 'renewal_failing' ? JSON.parse(cert.obstacle ?? 'null') : null;
    const not_after = cert.not_after === null ? null : formatTime(cert.not_after);
    const problem = waitingFor.get(cert.id) ?? obstacle?.message ?? null;
    return [{ cn: cert.cn, concern, not_after, auto_renew: cert.auto_renew === 1, problem }];
  });
  return {
    active: certs.filter(({ status, not_after }) => status && stateOf({ status, not_after }, now) === 'active').length,
    concerns: concerns.sort((a, b) => CONCERNS.indexOf(a.concern) - CONCERNS.indexOf(b.concern)),
  };
}
