// Makes one attempt at sending a parcel to a channel of any kind.
import type { SecretStore } from '../accounts/secrets.js';
import { hasCode } from '../core/errors.js';
import type { Clock } from '../core/time.js';
import type { Database } from '../db/database.js';
import type { HttpClient } from '../net/http-client.js';
import type { Channel } from './channels.js';
import { chatJson } from './chat.js';
import { wakeChannel } from './deliveries.js';
import { SendFailure } from './failure.js';
import type { Mailer } from './mailer.js';
import { newParcelId, type Parcel, type QueuedMessage } from './message.js';
import { post } from './post.js';
import { runScript, type ScriptOptions } from './script.js';
import { type Hidden, secretUse } from './targets.js';
import { webhookPost } from './webhook.js';
import { proseOf } from './wording.js';

export interface SenderContext {
  database: Database;
  clock: Clock;
  http: HttpClient;
  secrets: SecretStore;
  /** Undefined if the operator has named no mail server. */
  mailer: Mailer | undefined;
  scripts: ScriptOptions;
}

const IN_FULL_IN_MAIL = 25;

export const NO_MAIL_SERVER = 'no mail server is set; the operator names one with --smtp';

/** Resolves to the failure, or to undefined once the receiver has taken the parcel. */
export async function attempt(
  context: SenderContext,
  channel: Channel,
  parcel: Parcel,
  signal: AbortSignal,
): Promise<SendFailure | undefined> {
  try {
    await send(context, channel, parcel, signal);
    return undefined;
  } catch (error) {
    signal.throwIfAborted();
    if (error instanceof SendFailure) return error;
    if (!hasCode(error, 'secret_key_unusable')) throw error;
    return new SendFailure(error.code, "the channel's secret cannot be decrypted", { fault: 'setup', cause: error });
  }
}

async function send(context: SenderContext, channel: Channel, parcel: Parcel, signal: AbortSignal): Promise<void> {
  const { database, clock, http, secrets, mailer } = context;
  if (channel.kind === 'script') return runScript(channel.target, parcel, context.scripts, signal);
  if (channel.kind === 'email') {
    if (!mailer) throw new SendFailure('mail_not_configured', NO_MAIL_SERVER, { fault: 'setup' });
    const { title, lines } = proseOf(parcel, IN_FULL_IN_MAIL);
    const text = `${[title, '', ...lines].join('\n').trimEnd()}\n`;
    const date = Math.max(...parcel.messages.map(({ createdAt }) => createdAt));
    return mailer.send({ id: parcel.id, to: channel.target, date, subject: title, text }, signal);
  }
  const hidden = await secrets.get(database.queries, secretUse(channel.account), channel.secret as number);
  const { url, signingSecret }: Hidden = JSON.parse(hidden);
  const request = signingSecret ? webhookPost(url, signingSecret, parcel, clock()) : { url, body: chatJson(parcel) };
  return post(http, clock, request, signal);
}

/** Sends a fixed message now, past the outbox. If that works, whatever the channel has waiting is tried at once. */
export async function testChannel(
  context: SenderContext,
  channel: Channel,
  signal: AbortSignal,
): Promise<SendFailure | undefined> {
  const { database, clock } = context;
  const id = newParcelId();
  const message: QueuedMessage = {
    type: 'channel.test',
    key: `test-${id}`,
    summary: 'A test message from Certwright',
    details: [['Channel', String(channel.id)]],
    data: { channel_id: String(channel.id) },
    createdAt: clock(),
  };
  const failure = await attempt(context, channel, { id, messages: [message] }, signal);
  if (!failure && channel.last_error !== null) {
    await database.transaction((transaction) => wakeChannel(transaction, channel.id, clock()));
  }
  return failure;
}
