import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { sql } from 'kysely';
import type { Database } from '../db/database.js';
import { splitNames } from './issuance.js';
import { NameRows } from './name-rows.js';
import { lockIssuances } from './store-issuances.js';

const SWEEP_SIZE = 2000;

/**
 * Deletes expired issuances. With `keep` it files them apart instead, so that a search for unexpired ones
 * never has to step over them. Issuances after the id `through` are spared. Resolves to how many there were.
 */
export async function sweepExpired(
  database: Database,
  now: number,
  keep: boolean,
  through = Number.MAX_SAFE_INTEGER,
  signal?: AbortSignal,
): Promise<number> {
  let total = 0;
  for (const lapsed of keep ? [0] : [0, 1]) {
    for (let count = SWEEP_SIZE; count === SWEEP_SIZE && !signal?.aborted; await yieldToOthers()) {
      count = await sweepSome(database, lapsed, now, keep, through);
      total += count;
    }
  }
  return total;
}

function sweepSome(database: Database, lapsed: number, now: number, keep: boolean, through: number): Promise<number> {
  // The sum below keeps the planner on the index of expiry times.
  return database.transaction(async (transaction) => {
    const { stored } = await lockIssuances(transaction);
    const rows = await transaction
      .selectFrom('issuances')
      .select(['id', 'dns_names'])
      .where('lapsed', '=', lapsed)
      .where('not_after', '<', now)
      .where(sql`id + 0`, '<=', through)
      .orderBy('not_after')
      .limit(SWEEP_SIZE)
      .execute();
    const namesAs = (flag: number): NameRows => {
      const names = new NameRows();
      for (const { id, dns_names } of rows) names.add(id, flag, splitNames(dns_names));
      return names;
    };
    const these = database.isAnyOf(
      'id',
      rows.map(({ id }) => id),
    );
    await namesAs(lapsed).delete(database, transaction);
    if (keep) {
      await namesAs(1).insert(database, transaction);
      await transaction.updateTable('issuances').set({ lapsed: 1 }).where(these).execute();
    } else {
      await transaction.deleteFrom('issuances').where(these).execute();
      await transaction
        .updateTable('issuance_counter')
        .set({ stored: stored - rows.length })
        .execute();
    }
    return rows.length;
  });
}
