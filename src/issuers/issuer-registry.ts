// Decides which issuer a logged certificate is credited to.
import type { KeyObject } from 'node:crypto';
import { RecentMap } from '../core/recent.js';
import type { Queries } from '../db/database.js';
import { type Certificate, parseCertificate } from '../pki/certificate.js';
import { sha256, sha256Binary } from '../pki/hash.js';
import { importPublicKey, isSignedBy } from '../pki/signature.js';
import { issuerIdentity } from './issuer.js';
import { type KnownKeys, keysOfName, keysToTry } from './signing-keys.js';
import './tables.js';

/** What a log entry says of its issuer. Names and hashes are strings of one byte a character, to serve as map keys. */
export interface IssuerClaim {
  /** The issuer field of the certificate. */
  issuerName: string;
  /** A precertificate's leaf has the hash of its issuer's key, and the log's tree covers that. */
  issuerKeyHash: string | undefined;
  /** The keys in the chain. Nothing covers these, so one counts only if it has that hash or made the signature. */
  chainKeys: readonly Buffer[];
  der: Buffer;
}

export interface CreditedIssuer {
  id: number;
  /** False if the certificate could be tied to no key, so that a later sighting may do better. */
  isProven: boolean;
}

/** It caches rows that it wrote, so it must be thrown away if a transaction that it was used in fails. */
export class IssuerRegistry {
  private readonly rows = new RecentMap<string, CreditedIssuer & { hasKey: boolean }>(20_000);
  private readonly keys = new RecentMap<string, KeyObject | null>(2_000);
  private readonly unproven = new Map<number, boolean>();
  /** By issuer name. They last for one transaction, so that new reports and other writers' keys are soon seen. */
  private readonly knownKeys = new WeakMap<Queries, Map<string, KnownKeys>>();

  /** The answer when it needs no query and no signature check, which is nearly always. */
  known({ issuerName, issuerKeyHash, chainKeys }: IssuerClaim): CreditedIssuer | undefined {
    const row = issuerKeyHash === undefined ? undefined : this.rows.get(issuerKeyHash + issuerName);
    return row && (row.hasKey || chainKeys.length === 0) ? row : undefined;
  }

  async credit(transaction: Queries, claim: IssuerClaim): Promise<CreditedIssuer> {
    const { issuerName, issuerKeyHash, chainKeys } = claim;
    if (issuerKeyHash !== undefined) {
      return this.register(
        transaction,
        issuerName,
        issuerKeyHash,
        chainKeys.find((key) => sha256Binary(key) === issuerKeyHash),
      );
    }
    const key = await this.findSigner(transaction, claim);
    return this.register(transaction, issuerName, key && sha256Binary(key), key);
  }

  /** For a key that is known to have made the signature. */
  creditKey(transaction: Queries, issuerName: string, key: Buffer): Promise<CreditedIssuer> {
    return this.register(transaction, issuerName, sha256Binary(key), key);
  }

  async isProven(transaction: Queries, id: number): Promise<boolean> {
    if (!this.unproven.has(id)) {
      const row = await transaction
        .selectFrom('issuers')
        .select('key_sha256')
        .where('id', '=', id)
        .executeTakeFirstOrThrow();
      this.unproven.set(id, row.key_sha256 === null);
    }
    return !this.unproven.get(id);
  }

  private async findSigner(
    transaction: Queries,
    { issuerName, chainKeys, der }: IssuerClaim,
  ): Promise<Buffer | undefined> {
    let certificate: Certificate;
    try {
      certificate = parseCertificate(der);
    } catch {
      return undefined;
    }
    const signed = (key: Buffer): boolean => {
      const imported = this.imported(key);
      return imported !== null && isSignedBy(certificate, imported);
    };
    // A root is logged with an empty chain.
    const offered = certificate.subject.equals(certificate.issuer) ? [...chainKeys, certificate.publicKey] : chainKeys;
    const byName = this.knownKeys.get(transaction) ?? new Map<string, KnownKeys>();
    const known = byName.get(issuerName) ?? (await keysOfName(transaction, certificate.issuer));
    this.knownKeys.set(transaction, byName.set(issuerName, known));
    return keysToTry(known, offered).find(signed);
  }

  private imported(key: Buffer): KeyObject | null {
    const hash = sha256Binary(key);
    let imported = this.keys.get(hash);
    if (imported === undefined) {
      try {
        imported = importPublicKey(key);
      } catch {
        imported = null;
      }
      this.keys.set(hash, imported);
    }
    return imported;
  }

  private async register(
    transaction: Queries,
    issuerName: string,
    keyHash?: string,
    key?: Buffer,
  ): Promise<CreditedIssuer> {
    const cacheKey = (keyHash ?? '') + issuerName;
    const cached = this.rows.get(cacheKey);
    if (cached && (cached.hasKey || !key)) return cached;

    const name = Buffer.from(issuerName, 'latin1');
    const key_sha256 = keyHash === undefined ? null : Buffer.from(keyHash, 'latin1');
    const { id, public_key } = await transaction
      .insertInto('issuers')
      .values({
        identity: issuerIdentity(name, key_sha256),
        name,
        name_sha256: sha256(name),
        key_sha256,
        public_key: key ?? null,
      })
      .onConflict((conflict) =>
        conflict
          .column('identity')
          .doUpdateSet((row) => ({ public_key: row.fn.coalesce('issuers.public_key', 'excluded.public_key') })),
      )
      .returning(['id', 'public_key'])
      .executeTakeFirstOrThrow();
    const row = { id, isProven: key_sha256 !== null, hasKey: public_key !== null };
    this.rows.set(cacheKey, row);
    this.knownKeys.get(transaction)?.delete(issuerName);
    return row;
  }
}
