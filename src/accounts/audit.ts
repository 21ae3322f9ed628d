// Who changed what, when and from where. Each account has a trail of its own.
import { DAY, formatTime } from '../core/time.js';
import type { Database, Queries } from '../db/database.js';
import type { AuditAction } from './audit-actions.js';
import type { AuditVia } from './tables.js';

export const AUDIT_RETENTION = 400 * DAY;
export const MAX_EVENTS_A_SOURCE = 10_000;
const MAX_SUBJECT_LENGTH = 300;
const REFUSAL: AuditAction = 'sign_in.refuse';

export interface Actor {
  /** An account, the machine's user for a command, or empty for a stranger. */
  name: string;
  via: AuditVia;
  apiKey?: number;
  address?: string;
}

export interface AuditEntry {
  account: number;
  actor: Actor;
  action: AuditAction;
  /** Names what was acted on. It must never hold a secret, such as a webhook's URL. */
  subject?: string;
}

export interface AuditEventJson {
  id: string;
  at: string;
  action: string;
  subject: string;
  actor: string | null;
  via: AuditVia;
  api_key: { id: string; name: string } | null;
  address: string | null;
}

export function recordEvent(database: Database, entry: AuditEntry, now: number): Promise<void> {
  const { account, actor, action, subject = '' } = entry;
  return database.transaction(async (transaction) => {
    // So that an account's ids follow commit order, and a client that polls skips none.
    const lock = transaction.selectFrom('accounts').select('id').where('id', '=', account);
    if (database.engine === 'postgres') await lock.forNoKeyUpdate().execute();
    const { name, via, apiKey = null, address = null } = actor;
    await transaction
      .insertInto('audit_events')
      .values({ account, at: now, action, subject: storable(subject), actor: name, via, api_key: apiKey, address })
      .execute();
    await prune(transaction, entry, now);
  });
}

function storable(subject: string): string {
  const characters = [...subject.slice(0, 2 * MAX_SUBJECT_LENGTH + 1).replace(/[\p{Cc}\p{Cs}]/gu, ' ')];
  return characters.slice(0, MAX_SUBJECT_LENGTH).join('') + (characters.length > MAX_SUBJECT_LENGTH ? '…' : '');
}

/** Refused sign-ins, each key, and the rest are bounded apart: neither a stranger nor a key can push out what others did. */
async function prune(transaction: Queries, { account, actor, action }: AuditEntry, now: number): Promise<void> {
  const ofSource = transaction
    .selectFrom('audit_events')
    .select('id')
    .where('account', '=', account)
    .where('action', action === REFUSAL ? '=' : '!=', REFUSAL)
    .where('api_key', actor.apiKey === undefined ? 'is' : '=', actor.apiKey ?? null);
  const newestTooMany = ofSource.orderBy('id', 'desc').limit(1).offset(MAX_EVENTS_A_SOURCE);
  await transaction
    .deleteFrom('audit_events')
    .where('account', '=', account)
    .where((row) => row('at', '<=', now - AUDIT_RETENTION).or('id', 'in', ofSource.where('id', '<=', newestTooMany)))
    .execute();
}

export async function listEvents(
  queries: Queries,
  account: number,
  { after, newestFirst = false, limit }: { after?: number; newestFirst?: boolean; limit: number },
): Promise<AuditEventJson[]> {
  const rows = await queries
    .selectFrom('audit_events')
    .leftJoin('api_keys', 'api_keys.id', 'api_key')
    .selectAll('audit_events')
    .select('api_keys.name as key_name')
    .where('audit_events.account', '=', account)
    .$if(after !== undefined, (query) => query.where('audit_events.id', newestFirst ? '<' : '>', after as number))
    .orderBy('audit_events.id', newestFirst ? 'desc' : 'asc')
    .limit(limit)
    .execute();
  return rows.map(({ id, at, action, subject, actor, via, api_key, key_name, address }) => ({
    id: String(id),
    at: formatTime(at),
    action,
    subject,
    actor: actor || null,
    via,
    api_key: api_key === null ? null : { id: String(api_key), name: key_name ?? '' },
    address,
  }));
}
