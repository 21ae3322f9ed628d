import { type Generated, type Selectable, sql } from 'kysely';
import type { Tables } from '../db/database.js';
import type { Migration } from '../db/migrate.js';

export const APPROVAL_METHODS = ['email', 'http', 'dns'] as const;
export type ApprovalMethod = (typeof APPROVAL_METHODS)[number];

/** Why an instance was made. A replacement stands in for a certificate that its CA revoked. */
export type Origin = 'buy' | 'reissue' | 'renewal' | 'replacement' | 'import';

/** In order. Each is stored before the request that it names is sent, so a crash resumes by asking the CA. */
export const ORDER_STEPS = ['approval', 'placing', 'validation', 'finalizing'] as const;
export type OrderStep = (typeof ORDER_STEPS)[number];

declare module '../db/database.js' {
  interface Tables {
    /** What an account wants for one common name. Rows are never deleted. */
    certs: {
      id: Generated<number>;
      account: number;
      cn: string;
      /** DER. */
      csr: Buffer;
      pubkey_hash: string;
      /** A JSON array of the names in the CSR, so that a listing need not parse it. */
      csr_names: string;
      type: string;
      approval_method: ApprovalMethod;
      approver_email: string | null;
      /** A JSON array of `RequestedName`, or null for the default SANs. */
      sans: string | null;
      /** A JSON array. */
      tags: string;
      auto_renew: number;
      muted: number;
      /** Certificates are public, so this only keeps the list of them from being walked. */
      download_token: string;
      /** The instance that was issued last. It is `current` to the API only while it is active. */
      current: number | null;
      created_at: number;
    };
    /** What was ordered never changes. Rows are never deleted. */
    cert_instances: {
      id: Generated<number>;
      account: number;
      cert: number;
      origin: Origin;
      /** An issued one is active or expired by the clock. */
      status: 'pending' | 'issued' | 'revoked' | 'canceled';
      type: string | null;
      csr: Buffer | null;
      pubkey_hash: string;
      /** A JSON array of `RequestedName`, the common name first. An import's have no method. */
      names: string;
      has_default_sans: number;
      /** A sentence on a name that was left out. */
      notice: string | null;
      created_at: number;
      /** The CA's name in the configuration, and its ACME directory, by which it is known for good. */
      ca: string | null;
      directory: string | null;
      der: Buffer | null;
      chain: number | null;
      sha1: string | null;
      sha256: string | null;
      not_before: number | null;
      not_after: number | null;
      /** When renewal is due. It starts as a share of the lifetime, and the CA's advice may move it. */
      renew_at: number | null;
      /** When the account asked for revocation. A CA's own revocation leaves it null. */
      revoke_requested_at: number | null;
      revoked_at: number | null;
      /** RFC 5280 section 5.3.1. */
      revocation_reason: number | null;
      /** Why the CA has not yet done as asked. */
      revocation_problem: string | null;
      /** JSON of a `Failure`, once canceled. */
      failure: string | null;
    };
    /** Thousands of certificates share a few chains. */
    cert_chains: {
      id: Generated<number>;
      sha256: string;
      /** A JSON array of PEM texts. */
      intermediates: string;
      root: string | null;
    };
    /** The progress of each pending instance, and of no other. */
    cert_orders: {
      instance: number;
      account: number;
      step: OrderStep;
      step_at: number;
      /** The CA being tried. */
      ca: string | null;
      directory: string | null;
      /** The order at the CA. */
      url: string | null;
      /** The instance that this one renews (RFC 9773 section 5). */
      replaces: number | null;
      /** JSON: a `CaSetback` for each CA that has failed this order. */
      setbacks: string;
      /** What the order is waiting for. */
      problem: string | null;
      /** JSON of the temporary certificate and its root. */
      placeholder: string;
      gives_up_at: number;
    };
    /** How each name of an instance is approved. */
    cert_approvals: {
      instance: number;
      name: string;
      account: number;
      method: ApprovalMethod;
      approver_email: string | null;
      approved_at: number | null;
      problem: string | null;
      /** Of the link that was last mailed. Null once it is used. */
      token_sha256: string | null;
      token_expires_at: number | null;
      mailed_at: number | null;
      /** The authorization whose challenge was answered for this account. */
      answered: string | null;
    };
    /** Accounts never share one, so they never share an authorization. */
    acme_accounts: {
      account: number;
      directory: string;
      /** The row of `secrets` with its key, which is stored before the CA hears of it. */
      secret: number;
      url: string | null;
    };
    /** Domains for which `sandbox approve` stands in for a DNS record or an HTTP proxy. */
    sandbox_approvals: { account: number; domain: string };
  }
}

export type Cert = Selectable<Tables['certs']>;
export type Instance = Selectable<Tables['cert_instances']>;
export type Order = Selectable<Tables['cert_orders']>;
export type Approval = Selectable<Tables['cert_approvals']>;

export const createCertTables: Migration = {
  name: 'certs-1',
  async up(transaction, types) {
    const { schema } = transaction;
    await schema
      .createTable('certs')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('cn', types.key, (column) => column.notNull())
      .addColumn('pubkey_hash', 'text', (column) => column.notNull())
      .addColumn('csr_names', 'text', (column) => column.notNull())
      .addColumn('type', 'text', (column) => column.notNull())
      .addColumn('approval_method', 'text', (column) => column.notNull())
      .addColumn('approver_email', 'text')
      .addColumn('sans', 'text')
      .addColumn('tags', 'text', (column) => column.notNull())
      .addColumn('auto_renew', 'smallint', (column) => column.notNull())
      .addColumn('muted', 'smallint', (column) => column.notNull())
      .addColumn('download_token', types.key, (column) => column.notNull().unique())
      .addColumn('current', 'bigint')
      .addColumn('created_at', 'bigint', (column) => column.notNull())
      .addColumn('csr', types.bytes, (column) => column.notNull())
      .addUniqueConstraint('certs_by_cn', ['account', 'cn'])
      .execute();

    await schema
      .createTable('cert_chains')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('sha256', types.key, (column) => column.notNull().unique())
      .addColumn('intermediates', 'text', (column) => column.notNull())
      .addColumn('root', 'text')
      .execute();

    await schema
      .createTable('cert_instances')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull())
      .addColumn('cert', 'bigint', (column) => column.notNull().references('certs.id'))
      .addColumn('origin', 'text', (column) => column.notNull())
      .addColumn('status', 'text', (column) => column.notNull())
      .addColumn('type', 'text')
      .addColumn('pubkey_hash', 'text', (column) => column.notNull())
      .addColumn('names', 'text', (column) => column.notNull())
      .addColumn('has_default_sans', 'smallint', (column) => column.notNull())
      .addColumn('notice', 'text')
      .addColumn('created_at', 'bigint', (column) => column.notNull())
      .addColumn('ca', 'text')
      .addColumn('directory', 'text')
      .addColumn('chain', 'bigint', (column) => column.references('cert_chains.id'))
      .addColumn('sha1', 'text')
      .addColumn('sha256', 'text')
      .addColumn('not_before', 'bigint')
      .addColumn('not_after', 'bigint')
      .addColumn('renew_at', 'bigint')
      .addColumn('revoke_requested_at', 'bigint')
      .addColumn('revoked_at', 'bigint')
      .addColumn('revocation_reason', 'smallint')
      .addColumn('revocation_problem', 'text')
      .addColumn('failure', 'text')
      .addColumn('csr', types.bytes)
      .addColumn('der', types.bytes)
      .execute();
    await schema.createIndex('cert_instances_by_cert').on('cert_instances').columns(['cert', 'id']).execute();
    await sql`create index compromised_keys on cert_instances (account, pubkey_hash)
      where revocation_reason = 1`.execute(transaction);

    await schema
      .createTable('cert_orders')
      .addColumn('instance', types.id, (column) => column.primaryKey().references('cert_instances.id'))
      .addColumn('account', 'bigint', (column) => column.notNull())
      .addColumn('step', 'text', (column) => column.notNull())
      .addColumn('step_at', 'bigint', (column) => column.notNull())
      .addColumn('ca', 'text')
      .addColumn('directory', 'text')
      .addColumn('url', 'text')
      .addColumn('replaces', 'bigint')
      .addColumn('setbacks', 'text', (column) => column.notNull())
      .addColumn('problem', 'text')
      .addColumn('gives_up_at', 'bigint', (column) => column.notNull())
      .addColumn('placeholder', 'text', (column) => column.notNull())
      .addUniqueConstraint('cert_orders_by_url', ['account', 'url'])
      .execute();

    await schema
      .createTable('cert_approvals')
      .addColumn('instance', 'bigint', (column) => column.notNull().references('cert_instances.id'))
      .addColumn('name', types.key, (column) => column.notNull())
      .addColumn('account', 'bigint', (column) => column.notNull())
      .addColumn('method', 'text', (column) => column.notNull())
      .addColumn('approver_email', 'text')
      .addColumn('approved_at', 'bigint')
      .addColumn('problem', 'text')
      .addColumn('token_sha256', types.key)
      .addColumn('token_expires_at', 'bigint')
      .addColumn('mailed_at', 'bigint')
      .addColumn('answered', 'text')
      .addPrimaryKeyConstraint('cert_approvals_key', ['instance', 'name'])
      .execute();
    await schema.createIndex('cert_approvals_by_name').on('cert_approvals').columns(['account', 'name']).execute();
    await sql`create index cert_approvals_by_token on cert_approvals (token_sha256)
      where token_sha256 is not null`.execute(transaction);

    await schema
      .createTable('acme_accounts')
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('directory', types.key, (column) => column.notNull())
      .addColumn('secret', 'bigint', (column) => column.notNull().references('secrets.id'))
      .addColumn('url', 'text')
      .addPrimaryKeyConstraint('acme_accounts_key', ['account', 'directory'])
      .execute();

    await schema
      .createTable('sandbox_approvals')
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('domain', types.key, (column) => column.notNull())
      .addPrimaryKeyConstraint('sandbox_approvals_key', ['account', 'domain'])
      .execute();
  },
};
