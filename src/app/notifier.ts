// Wires the outbox to the settings.
import type { Reporter } from '../core/reporter.js';
import { type Clock, DAY } from '../core/time.js';
import type { Database } from '../db/database.js';
import type { JobHandler } from '../db/jobs.js';
import type { HttpClient } from '../net/http-client.js';
import { pruneDeliveries } from '../notify/deliveries.js';
import type { Settings } from './settings.js';

export interface NotifierContext {
  settings: Settings;
  database: Database;
  http: HttpClient;
  clock: Clock;
  reporter: Reporter;
  /** Set it for `drainJobs`: the process is about to end, so nothing is held back for a later digest. */
  draining?: boolean;
}

export function deliveryHandlers({ database, clock }: NotifierContext): JobHandler[] {
  const run: JobHandler['run'] = ({ signal }) => pruneDeliveries(database, clock(), signal).then(() => undefined);
  return [{ kind: 'prune-deliveries', every: DAY, run }];
}
