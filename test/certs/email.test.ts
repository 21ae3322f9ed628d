import { describe, expect, type TestContext, test } from 'vitest';
import { DAY, MINUTE } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { smtpServer } from '../../src/notify/mail-settings.js';
import { ENGINES } from '../support/databases.js';
import { startMailServer } from '../support/receivers.js';
import { csrOf, expand, NAMES, openShop } from './kit.js';

const CN = 'example.com';
const none = expand();
const BY_MAIL = { approvalMethod: 'email', approverEmail: 'admin@example.com' };
const TRUSTING_CA = { challenges: false, config: { challenges: false } };
const DEAD = { code: 'bad_approval_link' };

async function openMailShop(context: TestContext, engine: Engine) {
  const server = await startMailServer();
  const settings = { smtp: smtpServer(server.url), mailFrom: { name: '', address: 'ca@cw.test' } };
  const shop = await openShop(context, engine, { cas: [TRUSTING_CA], settings });
  const token = (at: number) => /https:\/\/cw\.test\/approve\/(\S+)/.exec(server.mails.at(at)!.text)![1]!;
  return { ...shop, server, token };
}

describe.each(ENGINES)('approval by e-mail on %s', (engine) => {
  test('each address gets one link, which works once and only when confirmed', async (context) => {
    const { certs, ca, order, run, look, server, token, database, said } = await openMailShop(context, engine);
    const sans = ['www.example.com', { value: 'example.net', approver_email: 'hostmaster@example.net' }];
    const pending = await order({ ...BY_MAIL, csr: csrOf([...NAMES, 'example.net']), sans });
    expect(pending).toMatchObject({ approver_email: 'admin@example.com', approval_email_from: 'ca@cw.test' });
    expect(server.mails.map(({ to }) => to)).toEqual([['admin@example.com'], ['hostmaster@example.net']]);
    const stored = await database.queries.selectFrom('cert_approvals').selectAll().execute();
    expect(JSON.stringify([stored, pending, said])).not.toContain(token(0));

    expect(await certs.emailApproval(token(0))).toMatchObject({ account: 'alice', cn: CN, names: NAMES });
    await certs.confirmEmailApproval(token(1));
    await expect(certs.confirmEmailApproval(token(1))).rejects.toMatchObject(DEAD);
    await run();
    expect((await look(pending.id)).order?.approvals.map(({ status }) => status)).toEqual([
      'pending',
      'pending',
      'approved',
    ]);
    expect(ca.orders).toEqual([]);
    await certs.confirmEmailApproval(token(0));
    await run(1000);
    expect([(await look(pending.id)).state, server.mails.length]).toEqual(['active', 2]);
  });

  test('a link dies with age, with a newer link, and with a change of method', async (context) => {
    const { certs, alice, order, run, look, server, token, time, create } = await openMailShop(context, engine);
    const { id } = await order(BY_MAIL);
    time.now += 3 * DAY;
    await expect(certs.confirmEmailApproval(token(0))).rejects.toMatchObject(DEAD);
    await run();
    expect((await look(id)).order?.problem).toMatch(/has expired; redo the approval/);
    for (const approverEmail of ['admin@example.com', 'webmaster@example.com']) {
      await create({ ...BY_MAIL, approverEmail });
      expect((await certs.redoApproval(alice, CN, none)).approver_email).toBe(approverEmail);
      await run();
      expect(server.mails.at(-1)!.to).toEqual([approverEmail]);
      await expect(certs.emailApproval(token(-2))).rejects.toMatchObject(DEAD);
    }
    await create({ approvalMethod: 'dns' });
    await certs.redoApproval(alice, CN, none);
    await expect(certs.confirmEmailApproval(token(-1))).rejects.toMatchObject(DEAD);
    await run();
    expect(await look(id)).toMatchObject({ state: 'active', approval_method: 'dns' });
  });

  test('a mail that is refused is explained and tried again', async (context) => {
    const { order, run, look, server, token, certs } = await openMailShop(context, engine);
    server.answer = () => 451;
    const { id, order: progress } = await order(BY_MAIL);
    expect(progress?.problem).toMatch(/could not be sent: the mail server refused the message with 451/);
    server.answer = () => 250;
    await run(2 * MINUTE);
    await certs.confirmEmailApproval(token(0));
    await run();
    expect([(await look(id)).state, server.offered.length]).toEqual(['active', 2]);
  });
});

test('an address below the default SAN cannot approve it', async (context) => {
  const { order } = await openMailShop(context, 'sqlite');
  const buying = order({ ...BY_MAIL, approverEmail: 'admin@www.example.com' }, 'www.example.com');
  await expect(buying).rejects.toThrow('admin@www.example.com cannot approve example.com');
});

test('an account cannot flood a mailbox', async (context) => {
  const { certs, alice, order, run, look } = await openMailShop(context, 'sqlite');
  let mails = 0;
  certs.context.mailer!.send = async () => void mails++;
  const { id } = await order(BY_MAIL);
  for (let n = 0; n < 62; n++) await certs.redoApproval(alice, CN, none).then(() => run(0));
  expect([mails, (await look(id)).order?.problem]).toEqual([60, expect.stringContaining('60 approval mails an hour')]);
});

test.for([
  [{}, /ca1 checks each name itself.*Set approval_method to dns or http/],
  [TRUSTING_CA, /until its operator sets --smtp/],
] as const)('an order that no mail could approve is refused at once: %j', async ([ca, message], context) => {
  const { order, certs, alice } = await openShop(context, 'sqlite', { cas: [ca] });
  await expect(order(BY_MAIL)).rejects.toThrow(message);
  expect(await certs.instances(alice, CN, none)).toEqual([]);
  expect((await certs.approvalChoices(alice, 'dv', CN)).email.available).toBe(false);
});

test('the refusal points to "sans" if only a name there is to be approved by e-mail', async (context) => {
  const { order } = await openShop(context, 'sqlite');
  const sans = [{ value: 'www.example.com', approval_method: 'email', approver_email: 'admin@example.com' }];
  await expect(order({ sans })).rejects.toMatchObject({ field: 'sans', message: expect.stringContaining('in "sans"') });
});
