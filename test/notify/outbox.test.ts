import { readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { DAY, HOUR, MINUTE, SECOND } from '../../src/core/time.js';
import { removeChannel, retryChannel } from '../../src/notify/channels.js';
import { retryDelivery } from '../../src/notify/deliveries.js';
import { countChannels, deliveriesOf, queueMessages } from '../../src/notify/outbox.js';
import { ENGINES } from '../support/databases.js';
import { hang, isSignedWith, type ReceivedPost, startWebhookReceiver } from '../support/receivers.js';
import { PATIENTLY } from '../support/world.js';
import { alert, HOSTILE, newPostOffice, upTo } from './post-office.js';

const numbers = (posts: ReceivedPost[]) => posts.map(({ json }) => json.data.n);

describe.each(ENGINES)('on %s', (engine) => {
  test('a message goes once to each channel of its account that takes its type', async (context) => {
    const office = await newPostOffice(context, engine);
    const { database, hook, mail } = office;
    const stranger = await ensureAccount(database.queries, 'stranger', 0);
    const { secret } = await office.add('webhook');
    await office.add('email', undefined, ['alert.*']);
    await office.add('slack', `${hook.url}/chat`, ['alert.viol', 'cert']);
    const hostile = alert(1, { summary: HOSTILE, data: { n: 1, name: HOSTILE } });
    await office.queue(hostile, 1, alert(2, { account: stranger }));
    await office.tick();
    await office.queue(1);
    await office.tick();

    expect(mail.mails.map(({ to }) => to)).toEqual([['ops@example.com']]);
    const [post] = hook.posts;
    const { type, key, summary, data } = hostile;
    expect(hook.posts.map(({ json }) => json)).toEqual([
      { type, key, summary, data, timestamp: '2030-01-15T00:00:00Z', id: post!.headers['webhook-id'] },
    ]);
    expect(isSignedWith(secret!, post!)).toBe(true);
    expect(Object.fromEntries(await deliveriesOf(database, office.account, ['alert-1', 'alert-2']))).toMatchObject({
      'alert-1': ['webhook', 'email'].map((channel_kind) => ({ channel_kind, status: 'delivered', attempts: 1 })),
      'alert-2': [],
    });
    expect((await deliveriesOf(database, stranger, ['alert-1'])).get('alert-1')).toEqual([]);
    expect(await countChannels(database.queries, office.account)).toBe(3);
    expect(await countChannels(database.queries, stranger)).toBe(0);
  });

  test('nothing is sent for a transaction that fails', async (context) => {
    const office = await newPostOffice(context, engine);
    await office.add('webhook');
    const failing = office.database.transaction(async (transaction) => {
      await queueMessages(office.database, transaction, [alert(1)], office.clock());
      throw new Error('changed my mind');
    });
    await expect(failing).rejects.toThrow('changed my mind');
    await office.tick();
    expect(office.hook.offered).toEqual([]);
  });

  test('after an outage every message arrives in order, and a retry is the same message', async (context) => {
    const office = await newPostOffice(context, engine);
    const { hook } = office;
    const { secret } = await office.add('webhook');
    await hook.stop();
    await office.queue(...upTo(120));
    await office.tick();
    await office.tick(5 * SECOND);
    const last_error = expect.stringContaining('connection refused');
    expect((await office.deliveries()).slice(0, 2)).toMatchObject([
      { status: 'pending', attempts: 2, last_error },
      { status: 'pending', attempts: 0, last_error },
    ]);
    expect(office.log).toEqual([expect.stringMatching(/^cannot deliver to channel 1 .*connection refused/)]);

    await hook.start();
    hook.answer = () => 500;
    await office.tick(8 * SECOND);
    expect(hook.offered).toHaveLength(0);
    await office.tick(2 * SECOND);
    hook.answer = () => 200;
    await office.tick(2 * DAY);
    expect(numbers(hook.offered)).toEqual([1, ...upTo(120)]);
    const [first, again] = hook.offered;
    expect([again!.body, again!.headers['webhook-id']]).toEqual([first!.body, first!.headers['webhook-id']]);
    expect(Number(again!.headers['webhook-timestamp'])).toBe(office.clock() / SECOND);
    expect(isSignedWith(secret!, again!)).toBe(true);
    expect(new Set(hook.posts.map(({ headers }) => headers['webhook-id'])).size).toBe(120);
    expect(office.log.at(-1)).toContain('works again');
  });

  test('Retry-After holds against new messages, a drain and a retry by hand', async (context) => {
    const office = await newPostOffice(context, engine);
    await office.add('webhook');
    office.hook.answer = () => ({ status: 429, headers: { 'retry-after': '7200' } });
    await office.queue(1);
    await office.tick();
    office.hook.answer = () => 200;
    office.time.now += 2 * HOUR - 1;
    await office.queue(2);
    await retryChannel(office.database, office.account, 1, office.clock());
    await office.drain();
    expect(office.hook.offered).toHaveLength(1);
    await office.tick(1);
    expect(numbers(office.hook.posts)).toEqual([1, 2]);
  });

  test('receivers that hang hold up no other, and stopping loses nothing', async (context) => {
    const office = await newPostOffice(context, engine);
    const dead = await startWebhookReceiver();
    dead.answer = hang;
    office.mail.answer = hang;
    for (const _ of upTo(6)) await office.add('webhook', dead.url);
    await office.add('email');
    await office.add('webhook');
    const stop = office.serve();
    await office.queue(1, 2);
    const counts = () => [dead.offered.length, office.mail.offered.length, office.hook.posts.length];
    await expect.poll(counts, PATIENTLY).toEqual([6, 1, 2]);
    await expect.poll(office.statuses, PATIENTLY).toSatisfy((all: string[]) => all.at(-1) === 'delivered');
    await stop();
    dead.answer = () => 200;
    office.mail.answer = () => 250;
    await office.tick();
    expect(await office.statuses()).toEqual(Array(16).fill('delivered'));
    expect(office.log).toEqual([]);
  });

  test('a message that the receiver refuses lets later ones pass, and is still retried', async (context) => {
    const office = await newPostOffice(context, engine);
    await office.add('webhook');
    office.hook.answer = ({ json }) => (json.data.n === 1 ? 413 : 200);
    await office.queue(1, 2, 3);
    await office.tick();
    expect(await office.statuses()).toEqual(['pending', 'delivered', 'delivered']);
    await office.tick(DAY);
    expect(numbers(office.hook.offered)).toEqual([1, 2, 3, 1]);
    for (const _ of upTo(8)) await office.tick(DAY);
    expect((await office.deliveries())[0]).toMatchObject({ status: 'failed', attempts: 10 });
  });

  test('what fails for five days is given up, and can be retried', async (context) => {
    const office = await newPostOffice(context, engine);
    const { database, account, hook } = office;
    await office.add('webhook');
    hook.answer = () => 503;
    await office.queue(1, 2);
    await office.tick();
    for (const _ of upTo(19)) await office.tick(6 * HOUR);
    await office.queue(3);
    expect(await office.statuses()).toEqual(['pending', 'pending', 'pending']);
    await office.tick(6 * HOUR);
    expect(await office.statuses()).toEqual(['failed', 'failed', 'pending']);
    expect(office.log.at(-1)).toMatch(/^gave up 2 messages for channel 1 .*HTTP 503/);

    hook.answer = () => 200;
    await retryDelivery(database, account, 2, office.clock());
    await office.tick();
    await expect(retryDelivery(database, account, 2, 0)).rejects.toMatchObject({ code: 'not_retryable' });
    expect(await retryChannel(database, account, 1, office.clock())).toBe(1);
    await office.tick();
    expect(numbers(hook.posts)).toEqual([2, 3, 1]);
    expect(hook.posts[2]!.body).toBe(hook.offered[0]!.body);
  });

  test('time spent stopped gives nothing up', async (context) => {
    const office = await newPostOffice(context, engine);
    await office.add('webhook');
    office.hook.answer = () => 503;
    await office.queue(1);
    await office.tick();
    await office.tick(30 * DAY);
    expect(await office.deliveries()).toMatchObject([{ status: 'pending', attempts: 2 }]);
  });

  test('a lone mail goes at once, a burst is one digest, and a trickle is no flood', async (context) => {
    const office = await newPostOffice(context, engine);
    const { mails } = office.mail;
    await office.add('email');
    await office.queue(1);
    await office.tick();
    await office.queue(...upTo(300, 2), alert(302, { type: 'alert.revoked' }));
    await office.tick();
    expect(mails.map(({ subject }) => subject)).toEqual([
      'Trouble at host1.example.com',
      '301 messages, beginning: Trouble at host302.example.com',
    ]);
    expect(mails[1]!.text).toContain('By type: 1 alert.revoked, 300 alert.violation');
    for (const n of upTo(60, 303)) {
      await office.queue(n);
      await office.tick(MINUTE / 2);
    }
    // In half an hour: the rest of the allowance, and one more every ten minutes.
    expect(mails).toHaveLength(2 + 1 + 3);
    for (const n of upTo(362)) expect(mails.filter(({ text }) => text.includes(`host${n}.`))).toHaveLength(1);
  });

  test('a retried digest is the same mail, whatever has been queued since', async (context) => {
    const office = await newPostOffice(context, engine);
    const { mail } = office;
    await office.add('email');
    mail.answer = () => 451;
    await office.queue(1, 2);
    await office.tick();
    await office.queue(3);
    mail.answer = () => 250;
    await office.tick(MINUTE);
    expect(mail.offered.map(({ subject }) => subject.slice(0, 10))).toEqual(['2 messages', '2 messages', 'Trouble at']);
    expect(mail.offered[1]!.raw).toBe(mail.offered[0]!.raw);
    expect(mail.offered[0]!.headers['message-id']).toContain(`<${(await office.deliveries())[1]!.message_id}@`);
  });

  test('a drain holds nothing back, and tries a dead channel once each time', async (context) => {
    const office = await newPostOffice(context, engine);
    await office.add('email');
    await office.add('webhook');
    office.hook.answer = () => 503;
    for (const n of upTo(5)) {
      await office.queue(n);
      await office.drain();
    }
    expect([office.mail.mails.length, office.hook.offered.length, office.log.length]).toEqual([5, 5, 5]);
    office.hook.answer = () => 200;
    await office.drain();
    expect(numbers(office.hook.posts)).toEqual(upTo(5));
  });

  test('secrets are encrypted, and a missing or wrong key loses no message', async (context) => {
    const office = await newPostOffice(context, engine);
    const { queries } = office.database;
    const { secret } = await office.add('webhook', `${office.hook.url}?token=hush`);
    await office.add('slack', `${office.hook.url}/hush`);
    const key = join(office.settings.data, 'secret.key');
    expect(statSync(key).mode & 0o777).toBe(0o600);

    renameSync(key, `${key}.saved`);
    await office.queue(1);
    await office.tick();
    expect(office.log[0]).toContain(`the key file ${key} is missing`);
    await expect(office.add('webhook')).rejects.toThrow('is missing');
    writeFileSync(key, 'ab'.repeat(32));
    await expect(office.add('webhook')).rejects.toThrow('is not the one');
    for (const _ of upTo(12)) await office.tick(DAY);
    const waiting = { status: 'pending', last_error: "the channel's secret cannot be decrypted" };
    expect(await office.deliveries()).toMatchObject([waiting, waiting]);

    writeFileSync(key, readFileSync(`${key}.saved`));
    await office.tick(MINUTE);
    expect(office.hook.posts.map(({ path }) => path).sort()).toEqual(['/hook/hush', '/hook?token=hush']);
    const rows = await Promise.all(
      (['channels', 'secrets', 'deliveries', 'jobs'] as const).map((name) =>
        queries.selectFrom(name).selectAll().execute(),
      ),
    );
    const everything = [...rows.flat().flatMap(Object.values), ...office.log].join(' ');
    for (const hidden of ['hush', secret!.slice(6)]) expect(everything).not.toContain(hidden);

    // With the key lost for good, removing what it protected makes way for a new one.
    rmSync(key);
    for (const id of [1, 2]) await removeChannel(office.database, office.account, id, office.clock());
    expect(await office.add('webhook')).toMatchObject({ id: '3' });
  });

  test('removing a channel during a send ends its deliveries', async (context) => {
    const office = await newPostOffice(context, engine);
    const { database, account } = office;
    await office.add('webhook');
    office.hook.answer = () => removeChannel(database, account, 1, office.clock()).then(() => 200);
    await office.queue(1, 2);
    await office.tick();
    await office.queue(3);
    expect(office.hook.offered).toHaveLength(1);
    const ended = { status: 'failed', last_error: 'the channel was removed' };
    expect(await office.deliveries()).toMatchObject([ended, ended]);
    await expect(retryDelivery(database, account, 1, 0)).rejects.toMatchObject({ code: 'not_retryable' });
  });

  test('old deliveries are pruned with their messages, and pending ones never', async (context) => {
    const office = await newPostOffice(context, engine, { smtp: undefined });
    await office.add('email', undefined, ['stuck']);
    await office.add('webhook');
    await office.queue(alert(1, { type: 'stuck' }), 2, 3, 4);
    await office.tick();
    await office.tick(89 * DAY);
    expect(await office.deliveries()).toHaveLength(5);
    await office.tick(2 * DAY);
    expect(await office.deliveries()).toMatchObject([
      { key: 'alert-1', status: 'pending', last_error: expect.stringContaining('--smtp') },
      { id: '5' },
    ]);
    const kept = await office.database.queries.selectFrom('messages').select('key').orderBy('id').execute();
    expect(kept).toEqual([{ key: 'alert-1' }, { key: 'alert-4' }]);
  });

  test('several writers and runners send each message once, in the order of its id', async (context) => {
    const office = await newPostOffice(context, engine);
    await office.add('webhook');
    for (const _ of upTo(3)) office.serve();
    await Promise.all(upTo(30).map((n) => office.queue(n, (n % 30) + 1)));
    await expect.poll(office.statuses, PATIENTLY).toEqual(Array(30).fill('delivered'));
    expect(office.hook.offered.map(({ json }) => json.key)).toEqual((await office.deliveries()).map(({ key }) => key));
  });
});
