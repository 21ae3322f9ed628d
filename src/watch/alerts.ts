// Reading and acknowledging an account's alerts.
import type { Selectable } from 'kysely';
import { CertwrightError } from '../core/errors.js';
import { formatTime } from '../core/time.js';
import type { Database, Queries, Tables } from '../db/database.js';
import { type DeliveryJson, deliveriesOf } from '../notify/outbox.js';
import type { AlertType } from './alert-types.js';
import './tables.js';

export type AlertRow = Selectable<Tables['alerts']>;

/** An alert is resolved when its cause goes away, and acknowledged when a person says that it is dealt with. */
export const ALERT_STATUSES = ['open', 'acknowledged', 'resolved'] as const;
export type AlertStatus = (typeof ALERT_STATUSES)[number];

export interface AlertJson {
  id: string;
  type: AlertType;
  status: AlertStatus;
  summary: string;
  details: { label: string; text: string }[];
  data: Record<string, unknown>;
  /** Rises each time that it is raised anew. */
  revision: number;
  created_at: string;
  updated_at: string;
  acknowledged_at: string | null;
  resolved_at: string | null;
}

export type DeliveredAlertJson = AlertJson & { deliveries: DeliveryJson[] };

export const messageKey = ({ id, revision }: AlertRow): string => `alert-${id}${revision > 1 ? `-${revision}` : ''}`;

export function alertJson({
  id,
  type,
  summary,
  details,
  data,
  revision,
  created_at,
  updated_at,
  acknowledged_at,
  resolved_at,
}: AlertRow): AlertJson {
  return {
    id: String(id),
    type,
    status: resolved_at !== null ? 'resolved' : acknowledged_at !== null ? 'acknowledged' : 'open',
    summary,
    details: (JSON.parse(details) as [string, string][]).map(([label, text]) => ({ label, text })),
    data: JSON.parse(data),
    revision,
    created_at: formatTime(created_at),
    updated_at: formatTime(updated_at),
    acknowledged_at: acknowledged_at === null ? null : formatTime(acknowledged_at),
    resolved_at: resolved_at === null ? null : formatTime(resolved_at),
  };
}

export interface AlertFilter {
  status?: AlertStatus;
  type?: AlertType;
  /** The last id that was seen, in the order asked for. 0 begins the list. */
  after: number;
  newestFirst?: boolean;
  limit: number;
}

export async function listAlerts(
  database: Database,
  account: number,
  { status, type, after, newestFirst, limit }: AlertFilter,
): Promise<DeliveredAlertJson[]> {
  let query = database.queries.selectFrom('alerts').selectAll().where('account', '=', account);
  if (after) query = query.where('id', newestFirst ? '<' : '>', after);
  if (type) query = query.where('type', '=', type);
  if (status) query = query.where('resolved_at', status === 'resolved' ? 'is not' : 'is', null);
  if (status && status !== 'resolved')
    query = query.where('acknowledged_at', status === 'open' ? 'is' : 'is not', null);
  return withDeliveries(
    database,
    account,
    await query
      .orderBy('id', newestFirst ? 'desc' : 'asc')
      .limit(limit)
      .execute(),
  );
}

export async function getAlert(database: Database, account: number, id: number): Promise<DeliveredAlertJson> {
  const rows = await database.queries
    .selectFrom('alerts')
    .selectAll()
    .where('id', '=', id)
    .where('account', '=', account)
    .execute();
  const [alert] = await withDeliveries(database, account, rows);
  if (!alert) throw new CertwrightError('not_found', `there is no alert with the id ${id}`);
  return alert;
}

/** Without ids, every open alert. Resolves to how many were not acknowledged before. */
export async function acknowledgeAlerts(
  queries: Queries,
  account: number,
  ids: number | readonly number[] | undefined,
  now: number,
): Promise<number> {
  const chosen = ids === undefined ? undefined : [ids].flat();
  if (chosen?.length === 0) return 0;
  const query = queries
    .updateTable('alerts')
    .set({ acknowledged_at: now })
    .where('account', '=', account)
    .where('acknowledged_at', 'is', null);
  const { numUpdatedRows } = await (chosen === undefined
    ? query.where('resolved_at', 'is', null)
    : query.where('id', 'in', chosen)
  ).executeTakeFirstOrThrow();
  return Number(numUpdatedRows);
}

/** Over all accounts. */
export async function countOpenAlerts(queries: Queries): Promise<number> {
  const { count } = await queries
    .selectFrom('alerts')
    .select((row) => row.fn.countAll<number>().as('count'))
    .where('acknowledged_at', 'is', null)
    .where('resolved_at', 'is', null)
    .executeTakeFirstOrThrow();
  return count;
}

async function withDeliveries(database: Database, account: number, rows: AlertRow[]): Promise<DeliveredAlertJson[]> {
  const deliveries = await deliveriesOf(database, account, rows.map(messageKey));
  return rows.map((row) => ({ ...alertJson(row), deliveries: deliveries.get(messageKey(row)) ?? [] }));
}
