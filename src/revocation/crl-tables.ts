// Certificates make demands, a demand is met by sources (URLs), and a source serves a list, which has entries.
import { sql } from 'kysely';
import type { Database, Queries } from '../db/database.js';
import type { Migration } from '../db/migrate.js';
import { sha256 } from '../pki/hash.js';
import type { Role } from './crl-coverage.js';

declare module '../db/database.js' {
  interface Tables {
    /** The CRL URLs that some of an issuer's unexpired certificates name, as JSON. There may be none. */
    crl_demands: { key: string; issuer: number; urls: string; needed_until: number; planned: number };
    crl_sources: {
      key: string;
      issuer: number;
      url: string;
      role: Role;
      /** For a shard, how many the CA has disclosed. */
      set_size: number;
      /** JSON: what certificates call the CRL that should be here. */
      expects: string;
      /** 1 if it is no longer fetched, and is kept for its revocations until a CRL as new has taken its place. */
      retired: number;
      /** From here to `faults`, the last CRL that was accepted from this URL. */
      list: string | null;
      this_update: number | null;
      etag: string | null;
      last_modified: string | null;
      succeeded_at: number | null;
      faults: string;
      tried_at: number | null;
      /** JSON: the faults of the last attempt, if it failed. */
      failure: string | null;
    };
    /** One for each scope, so that mirrors share a list and no shard can overwrite another. */
    crl_lists: {
      /** Random, so that it is never used again. */
      id: string;
      issuer: number;
      scope_key: string;
      /** JSON, or null if the scope names no URL. */
      urls: string | null;
      only_for: 'user' | 'ca' | null;
      /** From here to `checked_at`, the CRL that readers go by. `fresh_until` is 0 before the first. */
      this_update: number;
      next_update: number | null;
      fresh_until: number;
      number: string | null;
      entry_count: number;
      checked_at: number;
      /** The newest CRL whose load has begun. */
      newest_update: number;
      newest_number: string | null;
      /** The one load that may write, and its source. */
      loader: string;
      loader_source: string;
      /** Of the entries. Null until a load has ended and its changes of status are recorded. */
      digest: string | null;
    };
    /** Finds lists by a URL in their scope. */
    crl_points: { key: string; list: string };
    /** The key is the list's id followed by the serial number in hex. */
    crl_entries: { key: string; revoked_at: number; reason: number };
    /** High-water marks. Only a CRL later than the one that listed an issuance may clear it, even once that has gone. */
    crl_marks: {
      /** See `markKeyOf`. */
      key: string;
      issuer: number;
      issuance: number;
      not_after: number;
      /** The list that showed the revocation, and its thisUpdate. The id is empty once the list's role has changed. */
      list: string;
      listed_at: number;
    };
    /** Issuances that the cursor passed while no key was known to have signed them. */
    unproven_issuances: { issuance: number; issuer: number };
    revocation_changes: {
      id: number;
      issuance: number;
      issuer: number;
      not_after: number;
      /** Null if the certificate is no longer revoked. */
      revoked_at: number | null;
      reason: number | null;
      found_at: number;
    };
    /** One row. Writers of changes lock it until they commit, which makes ids follow commit order. */
    revocation_counter: { last_id: number };
  }
}

/** A short key for text of any length that belongs to an issuer. */
export const keyOf = (issuerId: number, text: string): string =>
  sha256(`${issuerId} ${text}`).toString('base64url', 0, 18);

/** The space keeps it apart from the ids of lists. */
export const markKeyOf = (issuerId: number, serialHex: string): string => `${issuerId} ${serialHex}`;

const ISSUER_LOCKS = 0x63726c73;

/** A transaction that has an issuer's sources, lists and jobs to itself, and so cannot deadlock with another. */
export function issuerTransaction<T>(
  database: Database,
  issuerId: number,
  work: (transaction: Queries) => Promise<T>,
): Promise<T> {
  return database.transaction(async (transaction) => {
    if (database.engine === 'postgres') {
      await sql`select pg_advisory_xact_lock(${ISSUER_LOCKS}, ${issuerId % 2 ** 31})`.execute(transaction);
    }
    return work(transaction);
  });
}

/** The same for demands, which are written for many issuers at once. No issuer has the id 0. */
export function demandTransaction<T>(database: Database, work: (transaction: Queries) => Promise<T>): Promise<T> {
  return issuerTransaction(database, 0, work);
}

export const createCrlTables: Migration = {
  name: 'crls-1',
  async up(transaction, { key, id, clustered }) {
    const statements = [
      sql`create table crl_demands (key ${key} primary key, issuer bigint not null, urls text not null,
        needed_until bigint not null, planned smallint not null)`,
      sql`create index crl_demands_by_issuer on crl_demands (issuer)`,
      sql`create index crl_demands_unplanned on crl_demands (planned, issuer)`,
      sql`create table crl_sources (key ${key} primary key, issuer bigint not null, url text not null,
        role text not null, set_size integer not null, expects text not null, retired smallint not null,
        list ${key}, this_update bigint, etag text, last_modified text, succeeded_at bigint,
        faults text not null, tried_at bigint, failure text)`,
      sql`create index crl_sources_by_issuer on crl_sources (issuer, role)`,
      sql`create table crl_lists (id ${key} primary key, issuer bigint not null, scope_key ${key} not null unique,
        urls text, only_for text, this_update bigint not null, next_update bigint, fresh_until bigint not null,
        number text, entry_count bigint not null, checked_at bigint not null, newest_update bigint not null,
        newest_number text, loader text not null, loader_source ${key} not null, digest text)`,
      sql`create index crl_lists_by_issuer on crl_lists (issuer)`,
      sql`create table crl_points (key ${key} not null, list ${key} not null references crl_lists on delete cascade,
        primary key (key, list)) ${clustered}`,
      sql`create index crl_points_by_list on crl_points (list)`,
      sql`create table crl_entries (key ${key} primary key, revoked_at bigint not null, reason smallint not null)
        ${clustered}`,
      sql`create table crl_marks (key ${key} primary key, issuer bigint not null, issuance bigint not null,
        not_after bigint not null, list ${key} not null, listed_at bigint not null)`,
      sql`create index crl_marks_by_list on crl_marks (issuer, list)`,
      sql`create table unproven_issuances (issuance ${sql.raw(id)} primary key, issuer bigint not null)`,
      sql`create table revocation_changes (id ${sql.raw(id)} primary key, issuance bigint not null,
        issuer bigint not null, not_after bigint not null, revoked_at bigint, reason smallint, found_at bigint not null)`,
      sql`create index revocation_changes_by_issuance on revocation_changes (issuance)`,
      sql`create index revocation_changes_by_issuer on revocation_changes (issuer, issuance)`,
      sql`create index revocation_changes_by_expiry on revocation_changes (not_after)`,
      sql`create table revocation_counter (last_id bigint not null)`,
      sql`insert into revocation_counter values (0)`,
    ];
    for (const statement of statements) await statement.execute(transaction);
  },
};
