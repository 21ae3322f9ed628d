import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { operatorAccount } from '../../src/accounts/accounts.js';
import { createChannel } from '../../src/app/notifier.js';
import { openStore } from '../../src/app/store.js';
import { listDeliveries } from '../../src/notify/deliveries.js';
import { smtpServer } from '../../src/notify/mail-settings.js';
import { queueMessages } from '../../src/notify/outbox.js';
import { ENGINES, newPostgresUrl } from '../support/databases.js';
import { hang, startMailServer, startWebhookReceiver } from '../support/receivers.js';
import { scratchFolder } from '../support/scratch.js';
import { settingsWith } from '../support/world.js';
import { alert, upTo } from './post-office.js';

const built = (path: string) => JSON.stringify(new URL(`../../dist/${path}.js`, import.meta.url).href);

const DRAIN = `
  import { createHttpClient } from ${built('app/network')};
  import { deliveryHandlers } from ${built('app/notifier')};
  import { openStore } from ${built('app/store')};
  import { drainJobs } from ${built('db/jobs-runner')};
  const settings = JSON.parse(process.argv[1]);
  const database = await openStore(settings);
  const parts = { settings, database, http: createHttpClient(settings), clock: Date.now, reporter: console };
  await drainJobs({ ...parts, handlers: deliveryHandlers({ ...parts, draining: true }) }, new AbortController().signal);
  await database.close();`;

test.for(ENGINES)('on %s, kill -9 loses no message, and a repeat is the same message', async (engine, context) => {
  const [mail, hook] = await Promise.all([startMailServer(), startWebhookReceiver()]);
  const url = engine === 'postgres' ? await newPostgresUrl(context) : undefined;
  const settings = settingsWith({ data: scratchFolder(), database: url, sandbox: true, smtp: smtpServer(mail.url) });
  const database = await openStore(settings);
  onTestFinished(() => database.close());
  const account = await operatorAccount(database.queries, 0);
  const parts = { settings, database, clock: Date.now };
  await createChannel(parts, account, { kind: 'webhook', target: hook.url });
  await createChannel(parts, account, { kind: 'email', target: 'ops@example.com' });
  const queue = (numbers: number[]) =>
    database.transaction((within) =>
      queueMessages(
        database,
        within,
        numbers.map((n) => alert(n)),
        Date.now(),
      ),
    );
  const drain = () => {
    const args = ['--input-type=module', '-e', DRAIN, JSON.stringify(settings)];
    const child = spawn(process.execPath, args, { stdio: 'inherit' });
    onTestFinished(() => void child.kill('SIGKILL'));
    return { kill: () => void child.kill('SIGKILL'), ended: once(child, 'exit') };
  };

  // While a receiver has the message and has not said so, and then just as it has.
  const points = [
    [mail, false],
    [hook, false],
    [hook, true],
    [mail, true],
  ] as const;
  for (const [round, [receiver, answers]] of points.entries()) {
    await queue(upTo(5, round * 5 + 1));
    const { kill, ended } = drain();
    mail.answer = hook.answer = hang;
    receiver.answer = () => {
      setImmediate(kill);
      return answers ? 250 : hang();
    };
    expect(await ended).toEqual([null, 'SIGKILL']);
  }
  mail.answer = hook.answer = () => 250;
  expect(await drain().ended).toEqual([0, null]);

  expect((await listDeliveries(database.queries, account)).map(({ status }) => status)).toEqual(
    Array(40).fill('delivered'),
  );
  expect(hook.offered.length).toBeGreaterThan(20);
  const events = new Set(hook.offered.map(({ headers, body }) => `${headers['webhook-id']} ${body}`));
  expect([...events].map((event) => Number(/alert-(\d+)/.exec(event)![1]))).toEqual(upTo(20));
  const mails = [...new Map(mail.offered.map(({ raw, text }) => [raw, text])).values()];
  expect(mails.length).toBeLessThan(mail.offered.length);
  for (const n of upTo(20)) expect(mails.filter((text) => text.includes(`host${n}.`))).toHaveLength(1);
});
