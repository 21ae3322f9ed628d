import { sql } from 'kysely';
import type { Database, Queries, SqlValue } from '../db/database.js';
import { termsOf } from './name-terms.js';

const DELETE_SIZE = 4096;

/** An issuance's terms under one second-level domain. They lie close together in the index. */
interface Run {
  lapsed: number;
  id: number;
  terms: string[];
  /** The last of them. */
  place: string;
}

/** Rows of `issuance_names`, written nearly in the order of the index. Sorting every term would cost more than it saves. */
export class NameRows {
  private readonly runs: Run[] = [];

  add(id: number, lapsed: number, dnsNames: readonly string[]): void {
    let run: Run | undefined;
    let domain = '';
    for (const term of termsOf(dnsNames)) {
      if (run && term.startsWith(domain)) {
        run.terms.push(term);
        run.place = term;
        continue;
      }
      // A name's first term is that of its second-level domain.
      domain = term.endsWith('.') ? term.slice(0, -1) : term;
      run = { lapsed, id, terms: [term], place: term };
      this.runs.push(run);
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
    this.runs.sort((a, b) => a.lapsed - b.lapsed || (a.place < b.place ? -1 : 1));
    for (const { lapsed, terms, id } of this.runs) for (const term of terms) values.push(lapsed, term, id);
    return values;
  }
}
