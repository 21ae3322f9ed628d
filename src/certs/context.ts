import type { Reporter } from '../core/reporter.js';
import type { Clock } from '../core/time.js';
import type { Database } from '../db/database.js';
import type { Approvals } from '../dns/approval.js';
import type { HttpClient } from '../net/http-client.js';
import type { Mailer } from '../notify/mailer.js';
import type { AcmeAccounts } from './acme-accounts.js';
import type { CaConfig } from './ca-config.js';
import type { LookupQueue } from './lookup-queue.js';
import type { PlaceholderMaker } from './placeholder.js';

export interface CertContext {
  database: Database;
  clock: Clock;
  /** Before this, there may have been nobody to answer a CA's challenges. */
  startedAt: number;
  reporter: Reporter;
  http: HttpClient;
  cas: CaConfig;
  acme: AcmeAccounts;
  approvals: Approvals;
  placeholders: PlaceholderMaker;
  /** For lookups that a request causes. Those of jobs are bounded by the job runner. */
  lookups: LookupQueue;
  /** Undefined if the operator has named no mail server. */
  mailer: Pick<Mailer, 'send' | 'from'> | undefined;
  /** With no final slash. A server that was given port 0 knows it only once it listens. */
  publicUrl(): string;
  /** Whether DNS, HTTP and CAA are checked here before a CA is asked to validate. */
  checksFirst: boolean;
  /** Approval links are then printed, so no mail server is needed. */
  isSandbox: boolean;
}
