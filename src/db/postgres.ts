import { type CompiledQuery, type DatabaseConnection, Kysely, PostgresDialect, PostgresDriver } from 'kysely';
import pg from 'pg';
import { CertwrightError, messageOf } from '../core/errors.js';
import { Database, type Tables } from './database.js';

// The connection failed, the server undid a transaction, resources ran out, or it is stopping, broken or now a replica.
const SERVER_FAULT = /^(08|40|53|57|58|25006)/;

export function openPostgres(url: string): Database {
  const pool = new pg.Pool({
    connectionString: url,
    application_name: 'certwright',
    connectionTimeoutMillis: 10_000,
    keepAlive: true,
    // Every stored integer is below 2^53.
    types: {
      getTypeParser: (oid: number, format?: 'text' | 'binary') =>
        oid === pg.types.builtins.INT8 ? Number : pg.types.getTypeParser(oid, format),
    },
  });
  // A broken connection fails its query, or is dropped from the pool if idle. Unheard, it would end the process.
  pool.on('error', () => {});
  pool.on('connect', (client) => client.on('error', () => {}));

  const dialect = new PostgresDialect({ pool });
  dialect.createDriver = () => new ExplainingDriver(pool, describeLocation(url));
  return new Database(new Kysely<Tables>({ dialect }), 'postgres');
}

/** The server and database, without credentials. */
function describeLocation(url: string): string {
  if (!URL.canParse(url)) return 'PostgreSQL';
  const { host, pathname } = new URL(url);
  return `PostgreSQL at ${host}${pathname}`;
}

/** Turns the failures that are the server's, and not the query's, into `database_unavailable`. */
class ExplainingDriver extends PostgresDriver {
  private readonly location: string;
  private readonly explained = new WeakSet<DatabaseConnection>();

  constructor(pool: pg.Pool, location: string) {
    super({ pool });
    this.location = location;
  }

  override async acquireConnection(): Promise<DatabaseConnection> {
    const connection = await super.acquireConnection().catch((cause) => this.unavailable(cause));
    if (!this.explained.has(connection)) {
      this.explained.add(connection);
      const execute = connection.executeQuery.bind(connection);
      connection.executeQuery = <R>(query: CompiledQuery) =>
        execute<R>(query).catch((cause) => {
          if (cause instanceof pg.DatabaseError && !SERVER_FAULT.test(cause.code ?? '')) throw cause;
          return this.unavailable(cause);
        });
    }
    return connection;
  }

  private unavailable(cause: unknown): never {
    throw new CertwrightError('database_unavailable', `cannot use ${this.location}: ${messageOf(cause)}`, { cause });
  }
}
