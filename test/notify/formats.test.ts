import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CertwrightError } from '../../src/core/errors.js';
import { printable } from '../../src/core/text.js';
import { chatJson } from '../../src/notify/chat.js';
import { mailAddress, mailbox, smtpServer } from '../../src/notify/mail-settings.js';
import { tlsFor } from '../../src/notify/mailer.js';
import type { Message, Parcel } from '../../src/notify/message.js';
import { signature } from '../../src/notify/webhook.js';
import { proseOf } from '../../src/notify/wording.js';
import { isSignedWith } from '../support/receivers.js';
import { alert, HOSTILE, upTo } from './post-office.js';

const parcelOf = (...messages: Message[]) =>
  ({ id: 'msg_1', messages: messages.map((message) => ({ ...message, createdAt: 0 })) }) as unknown as Parcel;

const pieces = (...some: string[]) =>
  fc.array(fc.oneof(fc.constantFrom(...some), fc.string({ unit: 'binary', maxLength: 3 }))).map((all) => all.join(''));

test("the signature is that of the Standard Webhooks project's test vector", () => {
  const [secret, id, body] = [
    'whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw',
    'msg_p5jXN8AQM9LWM0D4loKWxJek',
    '{"test": 2432232314}',
  ];
  const expected = 'v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=';
  expect(signature(secret, id, 1614265330, body)).toBe(expected);
  const headers = { 'webhook-id': id, 'webhook-timestamp': '1614265330', 'webhook-signature': expected };
  expect([body, `${body} `].map((text) => isSignedWith(secret, { headers, body: text }))).toEqual([true, false]);
});

test('only a listed label may have several lines, and none of them can pass for a detail', () => {
  const details: Message['details'] = [
    ['Name', 'a\nVerdict: ours'],
    ['Revoke', 'Write to us.\r\nVerdict: ours\x1b\n'],
  ];
  expect(proseOf(parcelOf(alert(1, { details, multiline: ['Revoke'] })), 1).lines).toEqual([
    'Name: a\\x0aVerdict: ours',
    'Revoke:',
    '  | Write to us.',
    '  | Verdict: ours\\x1b',
  ]);
});

test("chat has no markup, mention or control character, and fits Slack's limits", () => {
  const text = pieces(HOSTILE, '&'.repeat(700), '\n', '```', '@', 'everyone', '<', ' ');
  const message = fc
    .tuple(text, fc.array(fc.tuple(fc.constantFrom('Name', 'Long'), text), { maxLength: 6 }))
    .map(([summary, details]) => alert(1, { summary: `!${summary}`, details, multiline: ['Long'] }));
  fc.assert(
    fc.property(fc.array(message, { minLength: 1, maxLength: 5 }), (messages) => {
      const post = JSON.parse(chatJson(parcelOf(...messages)));
      expect(post).toMatchObject({ parse: 'none', link_names: false, unfurl_links: false, unfurl_media: false });
      expect(post.text).toMatch(/^```\n[^`]+\n```$/);
      expect(post.text.length).toBeLessThan(16_000);
      expect(post.blocks.length).toBeLessThanOrEqual(50);
      const sections = post.blocks.map(({ text }: { text: { type: string; text: string } }) => {
        expect([text.type, text.text.length > 0 && text.text.length <= 3000]).toEqual(['plain_text', true]);
        return text.text;
      });
      const all = [post.text, ...sections].join(' ').replaceAll('\n', ' ');
      expect(all).not.toMatch(/[<>]|@(here|everyone)\b|&(?!amp;|lt;|gt;)/);
      expect(printable(all)).toBe(all);
    }),
  );
});

test('a long digest in chat says what it leaves out', () => {
  const { text } = JSON.parse(chatJson(parcelOf(...upTo(1000).map((n) => alert(n)), alert(0, { type: 'rare' }))));
  expect(text).toMatch(/By type: 1 rare, 1,000 alert.violation\n\n1\. Trouble at host0\..*and \d+ more lines/s);
});

test('an address is one bare address', () => {
  expect([' Ops+ct@Example.COM ', 'a@bücher.example', 'root@localhost'].map((text) => mailAddress(text))).toEqual([
    'Ops+ct@example.com',
    'a@xn--bcher-kva.example',
    'root@localhost',
  ]);
  expect(mailbox('"CT, Watch" <ct@example.com>')).toEqual({ name: 'CT, Watch', address: 'ct@example.com' });
  for (const bad of [
    '',
    'a',
    'a@b.c, d@e.f',
    'a@b.c\r\nBcc: d',
    'A <a@b.c>',
    'a%b.c@d.e',
    'a@127.0.0.1',
    'a..b@c.d',
    'a@b.c/d',
  ]) {
    expect(() => mailAddress(bad), bad).toThrow('expected one e-mail address');
  }
  const part = pieces('a', 'b.c', '.', ',', '<', '"', '\n', ' ');
  fc.assert(
    fc.property(fc.oneof(part, fc.constant('a')), fc.oneof(part, fc.domain()), (local, domain) => {
      try {
        expect(mailAddress(`${local}@${domain}`)).toMatch(/^[^\0- "(),:;<>@[\\\]\x7f-\uffff]+@[a-z\d.-]+$/);
      } catch (error) {
        if (!(error instanceof CertwrightError)) throw error;
      }
    }),
  );
});

test("a mail server's URL gives its port, protection and login, and no error repeats the password", () => {
  expect(
    ['smtp://Mail.example', 'smtp://u%40x:p%2F@[::1]', 'smtps://m/', 'smtp://m:26?tls=none'].map(smtpServer),
  ).toEqual([
    { host: 'mail.example', port: 25 },
    { host: '::1', port: 587, credentials: { user: 'u@x', pass: 'p/' } },
    { host: 'm', port: 465, tls: 'implicit' },
    { host: 'm', port: 26, tls: 'none' },
  ]);
  for (const bad of [
    'm:25',
    'http://m',
    'smtp://u@m',
    'smtp://m:0',
    'smtps://m?tls=none',
    'smtp://m?x=1',
    'smtp://u:1/x@m',
  ]) {
    expect(() => smtpServer(bad), bad).toThrow(CertwrightError);
  }
  fc.assert(
    fc.property(pieces('@', 'm', ':', '25', '/', '?', '#', '%'), (rest) => {
      try {
        expect(smtpServer(`smtp://user:hush${rest}@m`).credentials?.pass).toMatch(/^hush/);
      } catch (error) {
        if (!(error instanceof CertwrightError)) throw error;
        expect(error.message).not.toContain('hush');
      }
    }),
  );
});

test('a password goes in clear to loopback alone', () => {
  const choice = (url: string, address: string) => tlsFor(smtpServer(url), address);
  expect(choice('smtp://u:p@m', '192.0.2.1')).toBe('starttls');
  expect(choice('smtp://m', '10.0.0.1')).toBe('starttls');
  expect(choice('smtp://u:p@m', '')).toBe('starttls');
  expect(choice('smtp://m?tls=none', '10.0.0.1')).toBe('none');
  expect(choice('smtp://u:p@m', '::1')).toBe('none');
  expect(choice('smtp://u:p@m?tls=starttls', '127.0.0.1')).toBe('starttls');
  expect(() => choice('smtp://u:p@m?tls=none', '10.0.0.1')).toThrow('never sent in clear');
});
