// Each account has a label. A record or a proxy that names it is what ties a domain to the account.
import { hash, randomBytes } from 'node:crypto';
import type { Queries } from '../db/database.js';
import './approval-tables.js';

export const CHALLENGE_LABEL = '_acme-challenge';
const PROBE_PREFIX = 'certwright-probe-';

/** RFC 8555 section 7.1.3: a wildcard is approved at its base. */
export const challengeName = (name: string): string => `${CHALLENGE_LABEL}.${name.replace(/^\*\./, '')}`;

export const isLabel = (text: string): boolean => /^[\da-f]{24}$/.test(text);

/** Where a CNAME should point. Each name has its own, so that one answer never holds the values of many. */
export const aliasTarget = (challenge: string, host: string): string =>
  `${hash('sha256', challenge).slice(0, 16)}.${host}`;

/** A token that is answered with no challenge behind it. Being new, it cannot come from a cache. */
export const newProbe = (): string => `${PROBE_PREFIX}${randomBytes(16).toString('hex')}`;
export const isProbe = (token: string): boolean =>
  token.startsWith(PROBE_PREFIX) && /^[\da-f]{32}$/.test(token.slice(PROBE_PREFIX.length));
/** Like a key authorization, it shows whom the host answers for. */
export const probeAnswer = (probe: string, label: string): string => `${probe}.${label}`;

/** A listing of certificates asks once for each name. */
const remembered = new WeakMap<Queries, Map<number, string>>();

/** Made on first use, and never changed. */
export async function labelOf(queries: Queries, account: number): Promise<string> {
  const labels = remembered.get(queries) ?? new Map<number, string>();
  const label = labels.get(account) ?? (await storedLabel(queries, account));
  remembered.set(queries, labels.set(account, label));
  return label;
}

async function storedLabel(queries: Queries, account: number): Promise<string> {
  const query = queries.selectFrom('approval_labels').select('label').where('account', '=', account);
  const known = await query.executeTakeFirst();
  if (known) return known.label;
  await queries
    .insertInto('approval_labels')
    .values({ account, label: randomBytes(12).toString('hex') })
    .onConflict((conflict) => conflict.column('account').doNothing())
    .execute();
  return (await query.executeTakeFirstOrThrow()).label;
}

export async function accountWithLabel(queries: Queries, label: string): Promise<number | undefined> {
  if (!isLabel(label)) return undefined;
  const query = queries.selectFrom('approval_labels').select('account').where('label', '=', label);
  return (await query.executeTakeFirst())?.account;
}
