import {
  type ColumnDataType,
  CompiledQuery,
  type Expression,
  type Insertable,
  type Kysely,
  type RawBuilder,
  type SqlBool,
  sql,
} from 'kysely';

/** Every table. The folder that owns one adds it here by declaration merging. */
export interface Tables {
  migrations: { name: string };
  /** Small facts that have no table of their own. */
  properties: { name: string; value: string };
}

/** The database outside a transaction, or a transaction in it. */
export type Queries = Kysely<Tables>;
export type Engine = 'sqlite' | 'postgres';

/** The column types that differ by engine. Times and counts are `bigint`, and flags are `smallint`, on both. */
export interface ColumnTypes {
  bytes: ColumnDataType;
  /** Text that is ordered by its bytes. */
  key: Expression<unknown>;
  /** For a primary key whose value the writer supplies. SQLite keeps rows in the order of such a key. */
  id: ColumnDataType;
  /** For a primary key that the database assigns. Such ids need not follow commit order, and may be reused. */
  generatedId: ColumnDataType;
  /** Ends the definition of a table whose primary key is most of its content. */
  clustered: Expression<unknown>;
}

const COLUMN_TYPES: Record<Engine, ColumnTypes> = {
  sqlite: { bytes: 'blob', key: sql`text`, id: 'integer', generatedId: 'integer', clustered: sql`without rowid` },
  postgres: { bytes: 'bytea', key: sql`text collate "C"`, id: 'bigint', generatedId: 'bigserial', clustered: sql`` },
};

// SQLite is quickest reusing one prepared statement, and PostgreSQL with few round trips.
const ROWS_PER_INSERT: Record<Engine, number> = { sqlite: 64, postgres: 2048 };

// By default SQLite copies every page that a statement touches, so as to be able to undo that statement alone.
const INSERT: Record<Engine, string> = { sqlite: 'insert or rollback', postgres: 'insert' };

export type SqlValue = string | number | Uint8Array | null;

export class Database {
  /** Each query here commits by itself. Inside `transaction`, use only the handle that it passes. */
  readonly queries: Queries;
  readonly engine: Engine;
  readonly types: ColumnTypes;

  constructor(queries: Queries, engine: Engine) {
    this.queries = queries;
    this.engine = engine;
    this.types = COLUMN_TYPES[engine];
  }

  /** A transaction that writes. On SQLite it holds the only write lock, so it must not wait on the network. */
  transaction<T>(work: (transaction: Queries) => Promise<T>): Promise<T> {
    return this.queries.transaction().execute(work);
  }

  /** `column` is one of `values`, as a statement whose text does not depend on how many there are. */
  isAnyOf(column: string, values: readonly number[] | readonly string[]): RawBuilder<SqlBool> {
    return this.engine === 'sqlite'
      ? sql`${sql.ref(column)} in (select value from json_each(${JSON.stringify(values)}))`
      : sql`${sql.ref(column)} = any(${values})`;
  }

  /**
   * The bulk write path, which skips the query builder. `values` holds the rows back to back.
   * `onConflict` is SQL that follows the rows, and never comes from input.
   */
  async insertMany<Table extends keyof Tables>(
    transaction: Queries,
    table: Table,
    columns: readonly (keyof Insertable<Tables[Table]> & string)[],
    values: readonly SqlValue[],
    onConflict = '',
  ): Promise<void> {
    const width = columns.length;
    let statement = '';
    let statementRows = 0;
    for (let at = 0; at < values.length; ) {
      // Powers of two keep the number of distinct statements small.
      const rows = Math.min(ROWS_PER_INSERT[this.engine], 2 ** Math.floor(Math.log2((values.length - at) / width)));
      if (rows !== statementRows) {
        const names = columns.map((column) => `"${column}"`).join(', ');
        statement = `${INSERT[this.engine]} into "${table}" (${names}) values ${this.placeholders(rows, width)} ${onConflict}`;
        statementRows = rows;
      }
      await transaction.executeQuery(CompiledQuery.raw(statement, values.slice(at, at + rows * width)));
      at += rows * width;
    }
  }

  /** Sets each row's other columns where `keys` match. All rows have the same columns, so one statement serves. */
  async updateEach<Table extends keyof Tables>(
    transaction: Queries,
    table: Table,
    keys: readonly (keyof Tables[Table] & string)[],
    rows: readonly Partial<Tables[Table]>[],
  ): Promise<void> {
    const changed = Object.keys(rows[0] ?? {}).filter((column) => !keys.some((key) => key === column));
    const columns = [...changed, ...keys];
    const terms = columns.map((column, i) => `"${column}" = ${this.engine === 'sqlite' ? '?' : `$${i + 1}`}`);
    const where = terms.splice(changed.length).join(' and ');
    const statement = `update "${table}" set ${terms.join(', ')} where ${where}`;
    for (const row of rows as readonly Record<string, unknown>[]) {
      const values = columns.map((column) => row[column]);
      await transaction.executeQuery(CompiledQuery.raw(statement, values));
    }
  }

  close(): Promise<void> {
    return this.queries.destroy();
  }

  private placeholders(rows: number, width: number): string {
    let count = 0;
    const next = (): string => (this.engine === 'sqlite' ? '?' : `$${++count}`);
    return Array.from({ length: rows }, () => `(${Array.from({ length: width }, next).join(',')})`).join(',');
  }
}
