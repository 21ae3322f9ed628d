// Wires the outbox and its senders to the settings.
import { join } from 'node:path';
import { SecretStore } from '../accounts/secrets.js';
import type { Reporter } from '../core/reporter.js';
import { type Clock, DAY } from '../core/time.js';
import type { Database } from '../db/database.js';
import type { JobHandler } from '../db/jobs.js';
import type { HttpClient } from '../net/http-client.js';
import { addChannel, type ChannelJson, channelJson } from '../notify/channels.js';
import { Courier } from '../notify/courier.js';
import { pruneDeliveries } from '../notify/deliveries.js';
import { Mailer } from '../notify/mailer.js';
import type { SenderContext } from '../notify/sender.js';
import { type ChannelRequest, checkChannel } from '../notify/targets.js';
import { reach } from './network.js';
import type { Settings } from './settings.js';
import { stateFolder } from './store.js';

export interface NotifierContext {
  settings: Settings;
  database: Database;
  http: HttpClient;
  clock: Clock;
  reporter: Reporter;
  /** Set it for `drainJobs`: the process is about to end, so nothing is held back for a later digest. */
  draining?: boolean;
}

export type NewChannelJson = ChannelJson & { secret?: string };

/** With `draining`, the handlers serve one drain. */
export function deliveryHandlers(context: NotifierContext): JobHandler[] {
  const { database, clock, reporter, draining } = context;
  const prune: JobHandler['run'] = ({ signal }) => pruneDeliveries(database, clock(), signal).then(() => undefined);
  return [
    new Courier({ ...senderContext(context), reporter, draining }),
    { kind: 'prune-deliveries', every: DAY, run: prune },
  ];
}

export function senderContext({ settings, database, http, clock }: Omit<NotifierContext, 'reporter'>): SenderContext {
  const scripts = { environment: process.env };
  return { database, http, clock, scripts, secrets: secretStore(settings), mailer: createMailer(settings) };
}

export const secretStore = (settings: Settings): SecretStore =>
  new SecretStore(settings.secretKey ?? join(stateFolder(settings), 'secret.key'));

export const createMailer = (settings: Settings): Mailer | undefined =>
  settings.smtp && new Mailer(settings.smtp, settings.mailFrom, reach(settings));

/** The result is the only place where a webhook's secret is ever shown. */
export async function createChannel(
  { settings, database, clock }: Pick<NotifierContext, 'settings' | 'database' | 'clock'>,
  account: number,
  request: ChannelRequest,
): Promise<NewChannelJson> {
  const checked = checkChannel(request, reach(settings));
  const channel = await addChannel(database, secretStore(settings), account, checked, clock());
  return { ...(await channelJson(database.queries, channel)), secret: checked.hidden?.signingSecret };
}
