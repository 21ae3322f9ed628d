import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { printable } from '../../src/core/text.js';
import { MINUTE } from '../../src/core/time.js';
import { smtpServer } from '../../src/notify/mail-settings.js';
import type { Parcel } from '../../src/notify/message.js';
import { runScript } from '../../src/notify/script.js';
import { serveDns, serveRaw } from '../net/peers.js';
import { needProgram } from '../support/needs.js';
import { startMailServer, startWebhookReceiver } from '../support/receivers.js';
import { PATIENTLY } from '../support/world.js';
import { alert, HOSTILE, newPostOffice, writeScript } from './post-office.js';

const PARCEL: Parcel = { id: 'msg_1', messages: [{ ...alert(1), createdAt: 0 }] };
const NEVER = new AbortController().signal;
const beside = (script: string, name: string) => readFileSync(join(dirname(script), name), 'utf8');

test("hostile text stays text in a mail, as Python's mail parser reads it", async (context) => {
  const python = needProgram(context, 'python3');
  const office = await newPostOffice(context);
  await office.add('email');
  const summary = `bücher ${HOSTILE}`;
  for (const [n, text] of [summary, '=?utf-8?q?a=0D=0A=1B?='].entries()) {
    await office.queue(alert(n, { summary: text, details: [['Name', text]] }));
    await office.tick();
  }
  const program = `import sys, json, email, email.policy
m = email.message_from_binary_file(sys.stdin.buffer, policy=email.policy.strict)
print(json.dumps([sorted(k.lower() for k in m.keys()), m['subject'], m.get_content_type(), m.get_content()]))`;
  const [first, second] = office.mail.mails.map(({ raw }) =>
    JSON.parse(execFileSync(python, ['-c', program], { input: raw }).toString()),
  );
  expect(first).toEqual([
    'auto-submitted content-transfer-encoding content-type date from message-id mime-version subject to'.split(' '),
    printable(summary).replace('=?', '=\\x3f'),
    'text/plain',
    `${printable(summary)}\n\nName: ${printable(summary)}\n`,
  ]);
  expect(second[1]).toBe('=\\x3futf-8?q?a=0D=0A=1B?=');
  expect(office.mail.mails[0]).toMatchObject({ to: ['ops@example.com'], subject: first[1], text: first[3] });
});

test("a mail server's faults are told apart, and its name and words go to the operator alone", async (context) => {
  const office = await newPostOffice(context);
  await office.add('email');
  await office.queue(1);
  const refusal = (responseCode: number, text: string) => Object.assign(new Error(text), { responseCode });
  const noUser = await startMailServer({ onRcptTo: (_to, _session, done) => done(refusal(550, 'no such user')) });
  const noLogin = await startMailServer({
    onAuth: ({ password }, _session, done) => done(refusal(535, `not ${password}`)),
  });
  const closing = await serveRaw(() => {});
  await closing.close();
  office.mail.answer = () => 554;
  for (const [url, shown, logged] of [
    [noUser.url, 'refused the recipient with 550', 'no such user'],
    [noLogin.url.replace('//', '//user:hush@'), "refused the operator's login", '535'],
    [`${noLogin.url.replace('//', '//user:hush@')}?tls=starttls`, 'cannot be used', 'STARTTLS'],
    [office.mail.url, 'refused the message with 554', 'not this one'],
    [`smtp://127.0.0.1:${closing.port}`, 'cannot be used', 'connection refused'],
    [office.mail.url.replace('smtp', 'smtps'), 'cannot be used', 'wrong version number'],
  ] as const) {
    office.settings.smtp = smtpServer(url);
    office.time.now += 10 * MINUTE;
    await office.drain();
    expect(await office.deliveries()).toMatchObject([{ status: 'pending', last_error: `the mail server ${shown}` }]);
    expect(office.log.at(-1)).toContain(logged);
  }
  expect(office.log.join()).not.toContain('hush');
});

test('a webhook aimed at loopback is refused without --allow-net, by literal and by name', async (context) => {
  const dns = await serveDns(() => ['127.0.0.1']);
  const office = await newPostOffice(context, 'sqlite', { allowNet: [], resolver: dns.resolver });
  const { hook } = office;
  for (const host of ['127.0.0.1', 'localhost', '2130706433', '[::ffff:127.0.0.1]']) {
    const adding = office.add('webhook', hook.url.replace('127.0.0.1', host));
    await expect(adding, host).rejects.toMatchObject({ code: 'address_refused', field: 'target' });
  }
  await office.add('slack', hook.url.replace('127.0.0.1', 'inward.example'));
  // As if the range had been open when the channel was added.
  office.settings.allowNet = ['127.0.0.1'];
  await office.add('webhook');
  await office.queue(1);
  await office.tick();
  expect((await office.deliveries()).map(({ last_error }) => last_error)).toEqual([
    expect.stringMatching(/^inward.example:\d+ is refused: its address is not public(?!.*127)/),
    expect.stringMatching(/^127.0.0.1:\d+ is refused/),
  ]);
  expect(hook.offered).toEqual([]);
});

test("no redirect is followed, and nothing of an answer's body or Location is kept", async (context) => {
  const office = await newPostOffice(context);
  const inner = await startWebhookReceiver();
  await office.add('webhook');
  await office.queue(1);
  for (const status of [301, 302, 303, 307, 308, 500]) {
    office.hook.answer = () => ({ status, headers: { location: `${inner.url}/hush` }, body: 'hush' });
    await office.drain();
    expect((await office.deliveries())[0]!.last_error).toContain(`answered HTTP ${status}`);
  }
  expect(inner.offered).toEqual([]);
  expect(JSON.stringify([await office.deliveries(), office.log])).not.toContain('hush');
});

test('a script gets the event on its input, a few variables, and none of ours', async (context) => {
  const office = await newPostOffice(context);
  const script = writeScript('cat > input');
  await office.add('script', script);
  await office.queue(alert(1, { summary: HOSTILE }));
  await office.tick();
  expect(JSON.parse(beside(script, 'input'))).toMatchObject({ key: 'alert-1', summary: HOSTILE, data: { n: 1 } });

  const printer = writeScript('env > variables');
  const environment = { PATH: process.env.PATH, CERTWRIGHT_SMTP: 'hush', PGPASSWORD: 'hush' };
  await runScript(printer, PARCEL, { environment }, NEVER);
  const variables = beside(printer, 'variables').trim().split('\n');
  expect(variables.filter((line) => !/^(PATH|PWD|SHLVL|_)=/.test(line)).sort()).toEqual([
    'CERTWRIGHT_MESSAGE_ID=msg_1',
    'CERTWRIGHT_MESSAGE_KEY=alert-1',
    'CERTWRIGHT_MESSAGE_SUMMARY=Trouble at host1.example.com',
    'CERTWRIGHT_MESSAGE_TYPE=alert.violation',
  ]);
});

test("a script's failure is told, with its last words for the operator", async () => {
  const run = (script: string) => runScript(script, PARCEL, { environment: process.env }, NEVER);
  await expect(run(writeScript('echo no pager >&2; exit 3'))).rejects.toMatchObject({
    message: 'the script exited with code 3',
    fault: 'receiver',
  });
  await expect(run(writeScript('exit 65'))).rejects.toMatchObject({ fault: 'message' });
  await expect(run(writeScript('echo no pager >&2; kill -TERM $$'))).rejects.toMatchObject({
    forOperator: 'the script was ended by SIGTERM (no pager)',
  });
  await expect(
    run(writeScript('cat /dev/stdin > /dev/null && echo no pager > /dev/stderr; exit 3')),
  ).rejects.toMatchObject({
    cause: 'no pager',
  });
  const gone = writeScript('');
  rmSync(gone);
  await expect(run(gone)).rejects.toMatchObject({ message: 'the script cannot be run', fault: 'setup' });
});

test('a script is ended if the stop comes while it starts', async () => {
  const stopping = new AbortController();
  const running = runScript(writeScript('sleep 600'), PARCEL, { environment: process.env }, stopping.signal);
  stopping.abort();
  await expect(running).rejects.toThrow('aborted');
});

test('a script that outstays its time is ended, with what it started', async (context) => {
  const slow = writeScript('sleep 600');
  await expect(runScript(slow, PARCEL, { environment: process.env, timeLimit: 50 }, NEVER)).rejects.toMatchObject({
    code: 'timeout',
  });

  if (process.platform !== 'linux') context.skip('needs /proc');
  const parent = writeScript('sleep 600 & echo $! > pid; wait');
  const stopping = new AbortController();
  const running = runScript(parent, PARCEL, { environment: process.env }, stopping.signal);
  await expect.poll(() => beside(parent, 'pid'), PATIENTLY).toMatch(/\d\n/);
  stopping.abort();
  await expect(running).rejects.toThrow('aborted');
  const isGone = () => {
    try {
      return /\) Z /.test(readFileSync(`/proc/${beside(parent, 'pid').trim()}/stat`, 'latin1'));
    } catch {
      return true;
    }
  };
  await expect.poll(isGone, PATIENTLY).toBe(true);
});
