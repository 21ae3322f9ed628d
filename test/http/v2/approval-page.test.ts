import { createHash } from 'node:crypto';
import { expect, onTestFinished, type TestContext, test, vi } from 'vitest';
import { Certificates } from '../../../src/certs/certificates.js';
import { DAY } from '../../../src/core/time.js';
import { newDesk } from './desk.js';

async function newOrder(context: TestContext) {
  const desk = await newDesk(context);
  const { cert } = await desk.alice.create('example.com', {
    approval_method: 'email',
    approver_email: 'admin@example.com',
  });
  const { id } = await desk.alice.ok('POST /certs/example.com/buy');
  return { ...desk, cert, id, path: await desk.link() };
}

test('looking shows what is asked and changes nothing, and a POST approves once', async (context) => {
  const { send, alice, cert, id, path } = await newOrder(context);
  await send(`HEAD ${path}`);
  const page = await send(`GET ${path}`);
  expect(page.status).toBe(200);
  for (const fact of ['example.com', 'www.example.com', 'alice', 'admin@example.com', cert.pubkey_hash]) {
    expect(page.text).toContain(`<dd>${fact}</dd>`);
  }
  const { order } = await alice.ok(`GET /certs/example.com/instances/${id}`);
  expect(order.approvals).toMatchObject([{ status: 'pending' }, { status: 'pending' }]);

  const done = await send(`POST ${path}`, '');
  expect(done).toMatchObject({ status: 200, text: expect.stringContaining('<h1>Approved') });
  expect((await alice.outcomeOf('example.com', id)).json.state).toBe('active');
  const used = await send(`POST ${path}`, '');
  expect(used).toMatchObject({ status: 404, text: expect.stringContaining('has been used') });

  for (const { headers, text } of [page, done, used]) {
    const style = createHash('sha256')
      .update(/<style>(.*)<\/style>/s.exec(text)![1]!)
      .digest('base64');
    expect(headers).toMatchObject({
      'content-type': 'text/html; charset=utf-8',
      'content-security-policy': `default-src 'none'; style-src 'sha256-${style}'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'`,
      'referrer-policy': 'no-referrer',
      'cache-control': 'no-store',
    });
  }
});

test('a link that has expired, or was guessed, approves nothing', async (context) => {
  const { send, time, path } = await newOrder(context);
  expect((await send(`POST ${path.slice(0, -1)}`)).status).toBe(404);
  time.ahead = 4 * DAY;
  expect([(await send(`GET ${path}`)).status, (await send(`POST ${path}`)).status]).toEqual([404, 404]);
});

test('every fact stays text', async (context) => {
  const { send } = await newDesk(context);
  const text = `<img src="x">&'\u202e`;
  const facts = { account: text, cn: text, names: [text], approver_email: text, pubkey_hash: text, expires_at: 0 };
  const peek = vi.spyOn(Certificates.prototype, 'emailApproval').mockResolvedValue(facts);
  onTestFinished(() => peek.mockRestore());
  const page = (await send('GET /approve/%3Cimg%3E')).text;
  expect(page).not.toContain('<img');
  expect(page.split('<dd>&#60;img src=&#34;x&#34;&#62;&#38;&#39;\\u202e</dd>')).toHaveLength(6);
});
