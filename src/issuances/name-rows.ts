import { sql } from 'kysely';
import type { Database, Queries, SqlValue } from '../db/database.js';
import { termsOf } from './name-terms.js';

const DELETE_SIZE = 4096;

/** Rows of `issuance_names`, gathered so that they are written in the order of the index. */
export class NameRows {
  /** The ids for each term, for issuances that have not lapsed and for those that have. */
  private readonly ids = [new Map<string, number[]>(), new Map<string, number[]>()] as const;

  add(id: number, lapsed: number, dnsNames: readonly string[]): void {
    const byTerm = this.ids[lapsed ? 1 : 0];
    for (const term of termsOf(dnsNames)) {
      const ids = byTerm.get(term);
      if (ids) ids.push(id);
      else byTerm.set(term, [id]);
    }
  }

  insert(database: Database, transaction: Queries): Promise<void> {
    return database.insertMany(transaction, 'issuance_names', ['lapsed', 'term', 'issuance'], this.values());
  }

  async delete(database: Database, transaction: Queries): Promise<void> {
    const values = this.values();
    for (let at = 0; at < values.length; at += 3 * DELETE_SIZE) {
      const rows: SqlValue[][] = [];
      for (let i = at; i < Math.min(values.length, at + 3 * DELETE_SIZE); i += 3) rows.push(values.slice(i, i + 3));
      const json = JSON.stringify(rows);
      const keys =
        database.engine === 'sqlite'
          ? sql`select value ->> 0, value ->> 1, value ->> 2 from json_each(${json})`
          : sql`select (value ->> 0)::smallint, value ->> 1, (value ->> 2)::bigint from json_array_elements(${json}::json)`;
      await sql`delete from issuance_names where (lapsed, term, issuance) in (${keys})`.execute(transaction);
    }
  }

  private values(): SqlValue[] {
    const values: SqlValue[] = [];
    for (const [lapsed, byTerm] of this.ids.entries()) {
      for (const term of [...byTerm.keys()].sort()) {
        for (const id of byTerm.get(term) as number[]) values.push(lapsed, term, id);
      }
    }
    return values;
  }
}
