// An outbox with receivers on loopback and a clock that the test sets.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, type TestContext } from 'vitest';
import { operatorAccount } from '../../src/accounts/accounts.js';
import { createHttpClient } from '../../src/app/network.js';
import { createChannel, deliveryHandlers } from '../../src/app/notifier.js';
import type { Settings } from '../../src/app/settings.js';
import type { Engine } from '../../src/db/database.js';
import { drainJobs, runJobs } from '../../src/db/jobs-runner.js';
import { listDeliveries } from '../../src/notify/deliveries.js';
import { smtpServer } from '../../src/notify/mail-settings.js';
import { type Message, queueMessages } from '../../src/notify/outbox.js';
import type { ChannelKind } from '../../src/notify/tables.js';
import { newDatabase } from '../support/databases.js';
import { startMailServer, startWebhookReceiver } from '../support/receivers.js';
import { scratchFolder } from '../support/scratch.js';
import { START, settingsWith } from '../support/world.js';

export const HOSTILE =
  'evil.example\r\nBcc: x@evil.example\r\n.\r\n<b>*x*</b> <!channel> @here ``` \x1b[2J\u202e\0 <https://evil.example|bank> =?utf-8?q?=0A?=';

export const upTo = (count: number, first = 1) => Array.from({ length: count }, (_, i) => first + i);

export const alert = (n: number, changes: Partial<Message> = {}): Message => ({
  account: 1,
  type: 'alert.violation',
  key: `alert-${n}`,
  summary: `Trouble at host${n}.example.com`,
  details: [['Name', `host${n}.example.com`]],
  data: { n },
  ...changes,
});

export function writeScript(body: string) {
  const path = join(scratchFolder(), 'hook $(x);.sh');
  writeFileSync(path, `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return path;
}

export async function newPostOffice(context: TestContext, engine: Engine = 'sqlite', changes: Partial<Settings> = {}) {
  const [mail, hook] = await Promise.all([startMailServer(), startWebhookReceiver()]);
  const database = await newDatabase(context, engine);
  const account = await operatorAccount(database.queries, 0);
  const settings = settingsWith({
    data: scratchFolder(),
    smtp: smtpServer(mail.url),
    allowNet: ['127.0.0.1'],
    ...changes,
  });
  const http = createHttpClient(settings);
  onTestFinished(() => http.close());
  const time = { now: START };
  const clock = () => time.now;
  const log: string[] = [];
  const reporter = { info: (text: string) => void log.push(text), warn: (text: string) => void log.push(text) };
  const parts = { settings, database, http, clock, reporter };
  const runner = (draining: boolean) => ({ ...parts, pollMs: 5, handlers: deliveryHandlers({ ...parts, draining }) });
  const deliveries = () => listDeliveries(database.queries, account);
  return {
    ...parts,
    mail,
    hook,
    account,
    time,
    log,
    deliveries,
    statuses: async () => (await deliveries()).map(({ status }) => status),
    add: (kind: ChannelKind, target = kind === 'email' ? 'ops@example.com' : hook.url, types?: string[]) =>
      createChannel(parts, account, { kind, target, types }),
    queue: (...messages: (number | Message)[]) =>
      database.transaction((transaction) =>
        queueMessages(
          database,
          transaction,
          messages.map((message) => (typeof message === 'number' ? alert(message) : message)),
          time.now,
        ),
      ),
    /** Moves the clock, then does what `serve` would do at that moment. */
    tick(duration = 0) {
      time.now += duration;
      return drainJobs(runner(false), new AbortController().signal);
    },
    /** As `sync` does. */
    drain: () => drainJobs(runner(true), new AbortController().signal),
    serve() {
      const stopping = new AbortController();
      const done = runJobs(runner(false), stopping.signal);
      const stop = () => {
        stopping.abort();
        return done;
      };
      onTestFinished(stop);
      return stop;
    },
  };
}
