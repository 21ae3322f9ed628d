// Secrets that must be read back, such as webhook secrets. They are encrypted with a key that is not in the database.
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Generated } from 'kysely';
import { createDurably, hasSystemCode, readIfPresent } from '../core/durable-file.js';
import { CertwrightError, messageOf } from '../core/errors.js';
import { decodeText } from '../core/text.js';
import type { Queries } from '../db/database.js';
import type { Migration } from '../db/migrate.js';

declare module '../db/database.js' {
  interface Tables {
    secrets: {
      id: Generated<number>;
      account: number;
      /** Tells a wrong key from a damaged row. */
      key_id: string;
      /** The nonce, the tag and the ciphertext. */
      sealed: Buffer;
    };
  }
}

export const createSecretTables: Migration = {
  name: 'secrets-1',
  async up({ schema }, types) {
    await schema
      .createTable('secrets')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('key_id', 'text', (column) => column.notNull())
      .addColumn('sealed', types.bytes, (column) => column.notNull())
      .execute();
  },
};

/** A secret opens only for the account and the purpose that it was stored for. */
export interface SecretUse {
  account: number;
  purpose: string;
}

const CIPHER = 'aes-256-gcm';
const KEY_BYTES = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

const idOf = (key: Buffer): string => createHmac('sha256', key).update('key id').digest('hex').slice(0, 16);
const bindingOf = ({ account, purpose }: SecretUse): Buffer => Buffer.from(`${account} ${purpose}`);

/** Every failure is `secret_key_unusable`. The file is read at each use, so restoring it needs no restart. */
export class SecretStore {
  private readonly keyPath: string;

  constructor(keyPath: string) {
    this.keyPath = keyPath;
  }

  /** Resolves to the secret's id. The key is made if there is none, unless stored secrets need an earlier one. */
  async put(transaction: Queries, use: SecretUse, secret: string): Promise<number> {
    const earlier = await transaction.selectFrom('secrets').select('key_id').limit(1).executeTakeFirst();
    const key = earlier ? await this.keyWithId(earlier.key_id) : ((await this.readKey()) ?? (await this.makeKey()));
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, key, nonce).setAAD(bindingOf(use));
    const ciphertext = Buffer.concat([cipher.update(secret), cipher.final()]);
    const sealed = Buffer.concat([nonce, cipher.getAuthTag(), ciphertext]);
    const row = { account: use.account, key_id: idOf(key), sealed };
    return (await transaction.insertInto('secrets').values(row).returning('id').executeTakeFirstOrThrow()).id;
  }

  async get(queries: Queries, use: SecretUse, id: number): Promise<string> {
    const row = await queries.selectFrom('secrets').selectAll().where('id', '=', id).executeTakeFirst();
    if (!row) throw new CertwrightError('secret_key_unusable', 'the stored secret has been deleted');
    const key = await this.keyWithId(row.key_id);
    try {
      const decipher = createDecipheriv(CIPHER, key, row.sealed.subarray(0, NONCE_BYTES), { authTagLength: TAG_BYTES });
      decipher.setAAD(bindingOf(use)).setAuthTag(row.sealed.subarray(NONCE_BYTES, NONCE_BYTES + TAG_BYTES));
      return Buffer.concat([
        decipher.update(row.sealed.subarray(NONCE_BYTES + TAG_BYTES)),
        decipher.final(),
      ]).toString();
    } catch (cause) {
      throw new CertwrightError('secret_key_unusable', 'the stored secret has been altered', { cause });
    }
  }

  private async keyWithId(id: string): Promise<Buffer> {
    const key = await this.readKey();
    if (key && idOf(key) === id) return key;
    const fault = key ? 'is not the one that the stored secrets are encrypted with' : 'is missing';
    throw this.unusable(`${fault}; restore it, or name the right file with --secret-key`);
  }

  private async readKey(): Promise<Buffer | undefined> {
    const file = await readIfPresent(this.keyPath).catch((cause) => {
      throw this.unusable(`cannot be read: ${messageOf(cause)}`, cause);
    });
    if (!file) return undefined;
    const text = decodeText(file).trim();
    if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, 'hex');
    throw this.unusable('must hold 64 hexadecimal digits, as `openssl rand -hex 32` prints');
  }

  private async makeKey(): Promise<Buffer> {
    const key = randomBytes(KEY_BYTES);
    try {
      await mkdir(dirname(this.keyPath), { recursive: true, mode: 0o700 });
      await createDurably(this.keyPath, `${key.toString('hex')}\n`);
      return key;
    } catch (cause) {
      // Another process may have been quicker.
      const theirs = hasSystemCode(cause, 'EEXIST') ? await this.readKey() : undefined;
      if (theirs) return theirs;
      throw this.unusable(`cannot be made: ${messageOf(cause)}`, cause);
    }
  }

  private unusable(fault: string, cause?: unknown): CertwrightError {
    return new CertwrightError('secret_key_unusable', `the key file ${this.keyPath} ${fault}`, { cause });
  }
}

/** Needs no key, so that what a lost key protected can be removed and made anew. */
export async function deleteSecret(transaction: Queries, id: number): Promise<void> {
  await transaction.deleteFrom('secrets').where('id', '=', id).execute();
}
