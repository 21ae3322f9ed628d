// What DNS approval asks of an account's integrations. `name` is always a record's, such as `_acme-challenge.example.com`.
import type { Queries } from '../db/database.js';
import type { ZoneRecord } from './provider.js';

export interface DnsPublisher {
  /** Whether an integration of the account holds the name's zone. It asks no provider if the account has none. */
  covers(account: number, name: string, signal: AbortSignal): Promise<boolean>;
  /**
   * Publishes an NS or CNAME record for good, and resolves to true once it is live. False means that `publish` must do
   * instead: records other than those in `beside` are at the name, or the integration may write only TXT records.
   */
  delegate(account: number, record: ZoneRecord, signal: AbortSignal, beside?: readonly string[]): Promise<boolean>;
  /** Publishes a TXT value until `holder` is released, and resolves once it is live. It is safe to repeat. */
  publish(account: number, name: string, value: string, holder: string, signal: AbortSignal): Promise<void>;
  /** Has a durable job remove all that was published for `holder`. */
  release(transaction: Queries, holder: string): Promise<void>;
}
