// A Kysely driver for SQLite that never blocks the event loop on a lock, and lets reads pass a running write.
import { setTimeout as sleep } from 'node:timers/promises';
import Sqlite from 'better-sqlite3';
import {
  CompiledQuery,
  type DatabaseConnection,
  type Driver,
  Kysely,
  type QueryResult,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from 'kysely';
import { CertwrightError, messageOf } from '../core/errors.js';
import { Database, type Tables } from './database.js';

const LOCK_WAIT_MS = 60_000;
const LOCK_POLL_MS = 2;
const LONG_WRITE_MS = 100;
const MAX_STATEMENTS = 256;
const MAX_ARGUMENTS = 4096;
const STORAGE_FAULT = /^SQLITE_(BUSY|FULL|IOERR|CANTOPEN|READONLY|NOTADB|CORRUPT|PERM)/;

export function openSqlite(path: string): Database {
  const queries = new Kysely<Tables>({
    dialect: {
      createDriver: () => new SqliteDriver(path),
      createAdapter: () => new SqliteAdapter(),
      createQueryCompiler: () => new SqliteQueryCompiler(),
      createIntrospector: (database) => new SqliteIntrospector(database),
    },
  });
  return new Database(queries, 'sqlite');
}

/** One connection with its prepared statements. */
class Handle {
  private readonly statements = new Map<string, Sqlite.Statement>();
  private connection: Sqlite.Database | undefined;
  private readonly path: string;
  private readonly pragmas: string[];

  constructor(path: string, pragmas: string[]) {
    this.path = path;
    this.pragmas = pragmas;
  }

  get inTransaction(): boolean {
    return this.connection?.inTransaction ?? false;
  }

  /** Runs a statement, waiting without blocking while another thread or process holds the lock it needs. */
  async run<R>({ sql, parameters }: CompiledQuery): Promise<QueryResult<R>> {
    for (let waited = 0; ; waited += LOCK_POLL_MS) {
      try {
        const statement = this.prepare(sql);
        if (statement.reader) return { rows: statement.all(parameters) as R[] };
        // The driver reads arguments several times as fast as the elements of an array, but the stack holds only so many.
        const { changes } =
          parameters.length <= MAX_ARGUMENTS ? statement.run(...parameters) : statement.run(parameters);
        return { rows: [], numAffectedRows: BigInt(changes) };
      } catch (cause) {
        const code = cause instanceof Sqlite.SqliteError ? cause.code : '';
        if (!STORAGE_FAULT.test(code)) throw cause;
        if (!code.startsWith('SQLITE_BUSY') || waited >= LOCK_WAIT_MS) {
          throw new CertwrightError('database_unavailable', `cannot use ${this.path}: ${messageOf(cause)}`, { cause });
        }
      }
      await sleep(LOCK_POLL_MS);
    }
  }

  close(): void {
    this.connection?.close();
  }

  private prepare(sql: string): Sqlite.Statement {
    let statement = this.statements.get(sql);
    if (!statement) {
      if (this.statements.size >= MAX_STATEMENTS) this.statements.clear();
      this.connection ??= this.connect();
      statement = this.connection.prepare(sql);
      this.statements.set(sql, statement);
    }
    return statement;
  }

  private connect(): Sqlite.Database {
    const connection = new Sqlite(this.path, { timeout: 0 });
    try {
      for (const pragma of this.pragmas) connection.pragma(pragma);
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }
}

const WRITER_PRAGMAS = [
  // With the default of 4 kB, three certificates rarely fit a page and a third of the file is slack.
  'page_size = 16384',
  'journal_mode = wal',
  // A commit has reached the disk when it returns: an id that a client has seen is never given out again.
  'synchronous = full',
  'foreign_keys = on',
  // Otherwise a statement that updates many rows writes its undo log to a file.
  'temp_store = memory',
  'cache_size = -32768',
  'journal_size_limit = 67108864',
];

class SqliteDriver implements Driver {
  private readonly reader: Handle;
  private readonly writer: Handle;
  private lastInLine: Promise<void> = Promise.resolve();
  /** The connections that are in a transaction, each with the function that ends its turn to write. */
  private readonly turns = new Map<DatabaseConnection, () => void>();

  constructor(path: string) {
    this.reader = new Handle(path, ['query_only = on', 'cache_size = -16384']);
    this.writer = new Handle(path, WRITER_PRAGMAS);
  }

  async init(): Promise<void> {
    await this.writer.run(CompiledQuery.raw('select 1'));
  }

  async acquireConnection(): Promise<DatabaseConnection> {
    const connection: DatabaseConnection = {
      executeQuery: async <R>(query: CompiledQuery): Promise<QueryResult<R>> => {
        if (this.turns.has(connection)) return this.writer.run<R>(query);
        if (/^\s*(?:select|explain)\b/i.test(query.sql)) return this.reader.run<R>(query);
        const endTurn = await this.takeTurn();
        return this.writer.run<R>(query).finally(endTurn);
      },
      streamQuery: () => {
        throw new Error('queries are paged, not streamed');
      },
    };
    return connection;
  }

  async beginTransaction(connection: DatabaseConnection): Promise<void> {
    this.turns.set(connection, await this.takeTurn());
    await this.writer.run(CompiledQuery.raw('begin immediate'));
  }

  async commitTransaction(): Promise<void> {
    await this.writer.run(CompiledQuery.raw('commit'));
  }

  async rollbackTransaction(): Promise<void> {
    // After some failures, a full disk among them, SQLite has already rolled back.
    if (this.writer.inTransaction) await this.writer.run(CompiledQuery.raw('rollback'));
  }

  async releaseConnection(connection: DatabaseConnection): Promise<void> {
    this.turns.get(connection)?.();
    this.turns.delete(connection);
  }

  async destroy(): Promise<void> {
    await this.lastInLine;
    this.reader.close();
    this.writer.close();
  }

  private async takeTurn(): Promise<() => void> {
    const previous = this.lastInLine;
    let pass = (): void => {};
    this.lastInLine = new Promise((resolve) => {
      pass = resolve;
    });
    await previous;
    const began = performance.now();
    // Writers in other threads and processes poll for the lock, so a long write leaves them a gap.
    return () => (performance.now() - began > LONG_WRITE_MS ? void setTimeout(pass, 3 * LOCK_POLL_MS) : pass());
  }
}
