import type { Database, Queries } from '../db/database.js';
import type { Migration } from '../db/migrate.js';

declare module '../db/database.js' {
  interface Tables {
    /** For each issuer, one certificate to ask its responder about, and how that has gone. */
    ocsp_samples: {
      issuer: number;
      issuance: number;
      /** 0 once the issuance is gone, or has turned out to be another issuer's. */
      not_after: number;
      /** The responder's host, or null if the certificate names none. */
      host: string | null;
      /** `OcspResult` as JSON. It may be about an earlier sample. */
      latest: string | null;
      /** `OcspTrial[]` as JSON, newest first. */
      history: string;
    };
  }
}

export const createOcspTables: Migration = {
  name: 'ocsp-watch-1',
  async up({ schema }) {
    await schema
      .createTable('ocsp_samples')
      .addColumn('issuer', 'bigint', (column) => column.primaryKey())
      .addColumn('issuance', 'bigint', (column) => column.notNull())
      .addColumn('not_after', 'bigint', (column) => column.notNull())
      .addColumn('host', 'text')
      .addColumn('latest', 'text')
      .addColumn('history', 'text', (column) => column.notNull())
      .execute();
  },
};

export const HISTORY_LENGTH = 24;

export interface OcspResult {
  /** `inconclusive` says nothing about the CA, and stays out of the history. */
  outcome: 'ok' | 'fault' | 'inconclusive';
  checkedAt: number;
  issuanceId: number;
  certSha256: string;
  responderUrl: string | null;
  responseTimeMs: number | null;
  problem: { code: string; message: string } | null;
}

export interface OcspTrial {
  failed: boolean;
  responseTimeMs: number | null;
}

/** 0 if the issuer has never been evaluated. */
export async function lastCheckedAt({ queries }: Database, issuer: number): Promise<number> {
  const row = await queries.selectFrom('ocsp_samples').select('latest').where('issuer', '=', issuer).executeTakeFirst();
  return row?.latest ? (JSON.parse(row.latest) as OcspResult).checkedAt : 0;
}

/** `alongside` runs in the same transaction. */
export function recordResult(
  database: Database,
  issuer: number,
  result: OcspResult,
  alongside?: (transaction: Queries) => Promise<void>,
): Promise<void> {
  return database.transaction(async (transaction) => {
    const row = transaction.updateTable('ocsp_samples').where('issuer', '=', issuer);
    // Writing first locks the row, so that two results cannot overwrite each other's history.
    const { history } = await row
      .set({ latest: JSON.stringify(result) })
      .returning('history')
      .executeTakeFirstOrThrow();
    if (result.outcome !== 'inconclusive') {
      const trial: OcspTrial = { failed: result.outcome === 'fault', responseTimeMs: result.responseTimeMs };
      await row.set({ history: JSON.stringify([trial, ...JSON.parse(history)].slice(0, HISTORY_LENGTH)) }).execute();
    }
    await alongside?.(transaction);
  });
}
