// What an ACME server remembers. A record is plain data, and is replaced whole by a later one with the same id.
import { type JsonWebKey, randomBytes } from 'node:crypto';
import { thumbprintOf } from '../acme/jws.js';

export interface AccountRecord {
  kind: 'account';
  id: string;
  jwk: JsonWebKey;
  contact: string[];
}

export interface AuthorizationRecord {
  kind: 'authorization';
  id: string;
  account: string;
  /** With `*.` for a wildcard. */
  name: string;
  status: 'pending' | 'valid' | 'invalid';
  expiresAt: number;
  /** As they go out. */
  challenges: object[];
}

export interface OrderRecord {
  kind: 'order';
  id: string;
  account: string;
  names: string[];
  authorizations: string[];
  expiresAt: number;
  profile?: string;
  replaces?: string;
  /** Once it is finalized: the certificate in base64, and its identifier for ARI. */
  issued?: { certificate: string; renewalId: string };
}

export type AcmeRecord = AccountRecord | AuthorizationRecord | OrderRecord;
type OfKind<Kind> = Extract<AcmeRecord, { kind: Kind }>;

export const newId = (): string => randomBytes(16).toString('base64url');

export class AcmeRecords {
  private readonly byId = new Map<string, AcmeRecord>();
  /** Ids, by what else their records are looked up by. */
  private readonly index = new Map<string, Set<string>>();

  put(record: AcmeRecord): void {
    this.byId.set(record.id, record);
    for (const key of keysOf(record)) this.index.set(key, (this.index.get(key) ?? new Set<string>()).add(record.id));
  }

  get<Kind extends AcmeRecord['kind']>(kind: Kind, id: string): OfKind<Kind> | undefined {
    const record = this.byId.get(id);
    return record?.kind === kind ? (record as OfKind<Kind>) : undefined;
  }

  accountWith(jwk: JsonWebKey): AccountRecord | undefined {
    return this.find('account', `key ${thumbprintOf(jwk)}`)[0];
  }

  /** Oldest first. */
  ordersOf(account: string): OrderRecord[] {
    return this.find('order', `account ${account}`);
  }

  orderThatIssued(renewalId: string): OrderRecord | undefined {
    return this.find('order', `issued ${renewalId}`)[0];
  }

  ordersReplacing(renewalId: string): OrderRecord[] {
    return this.find('order', `replaces ${renewalId}`);
  }

  private find<Kind extends AcmeRecord['kind']>(kind: Kind, key: string): OfKind<Kind>[] {
    return [...(this.index.get(key) ?? [])].flatMap((id): OfKind<Kind>[] => {
      const record = this.get(kind, id);
      return record ? [record] : [];
    });
  }
}

function keysOf(record: AcmeRecord): string[] {
  if (record.kind === 'account') return [`key ${thumbprintOf(record.jwk)}`];
  if (record.kind === 'authorization') return [];
  const { account, issued, replaces } = record;
  return [
    `account ${account}`,
    ...(issued ? [`issued ${issued.renewalId}`] : []),
    ...(replaces ? [`replaces ${replaces}`] : []),
  ];
}
