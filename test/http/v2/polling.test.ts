// The `sslmate` client installs whatever a poll answers with 200.
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { json } from 'node:stream/consumers';
import { describe, expect, onTestFinished, type TestContext, test, vi } from 'vitest';
import { Certificates } from '../../../src/certs/certificates.js';
import { DAY } from '../../../src/core/time.js';
import { listen } from '../../../src/http/server.js';
import { TEST_LIMITS } from '../../../src/http/v2/installation-route.js';
import { POLL_LIMITS } from '../../../src/http/v2/instance-routes.js';
import { serveRaw } from '../../net/peers.js';
import { ENGINES } from '../../support/databases.js';
import { PATIENTLY } from '../../support/world.js';
import { basic, newDesk } from './desk.js';

/** Counts the reads of instances, which shows that a poll has begun to wait. */
function watchReads() {
  const reads = vi.spyOn(Certificates.prototype, 'instance');
  onTestFinished(() => reads.mockRestore());
  return { reads, reach: (count: number) => vi.waitUntil(() => reads.mock.calls.length >= count, PATIENTLY) };
}

describe.each(ENGINES)('on %s', (engine) => {
  test('a poll is 412 while pending, ends when another connection issues, and is 200 only if active', async (context) => {
    const { alice, time } = await newDesk(context, engine);
    await alice.create('example.com');
    const { id, pubkey_hash } = await alice.ok('POST /certs/example.com/buy');
    const path = `GET /certs/example.com/instances/${id}`;
    const waiting = { reason: 'not_ready', retry_after: 1, message: expect.stringContaining('sandbox approve') };
    await expect.poll(() => alice.call(`${path}?poll=0`), PATIENTLY).toMatchObject({ status: 412, json: waiting });
    expect(await alice.call(`GET /certs/example.com/instances/pubkey_hash:${pubkey_hash}?poll=0.1`)).toMatchObject({
      status: 412,
      headers: { 'retry-after': '1' },
    });
    expect(await alice.ok(`${path}?expand=crt`)).toMatchObject({
      state: 'pending',
      crt: expect.stringContaining('BEGIN'),
    });

    const { reach } = watchReads();
    const poll = alice.call(`${path}?poll=180&expand=crt`);
    await reach(2);
    await alice.approve('example.com');
    expect(await poll).toMatchObject({ status: 200, json: { state: 'active', crt: expect.stringContaining('BEGIN') } });

    time.ahead = 100 * DAY;
    expect(await alice.call(`${path}?poll=0`)).toMatchObject({ status: 409, json: { reason: 'not_active' } });
    expect((await alice.ok(path)).state).toBe('expired');
  });
});

test("a failed order is an error that gives the CA's reason, safe to print, and the next step", async (context) => {
  const { alice, ca } = await newDesk(context);
  await alice.approve('example.com');
  await alice.create('example.com');
  ca.fail('newOrder', { type: 'rejectedIdentifier', detail: 'policy \u001b[2Jforbids it' });
  const { id } = await alice.ok('POST /certs/example.com/buy');
  const { status, json } = await alice.outcomeOf('example.com', id);
  const { state, failure } = await alice.ok(`GET /certs/example.com/instances/${id}`);
  expect([status, json.reason, state]).toEqual([409, 'order_failed', 'canceled']);
  expect(json.message).toMatch(/policy .*forbids it/);
  expect(json.message).toContain(failure.next_step);
  expect(json.message).not.toContain('\u001b');
});

async function newWaitingRoom(context: TestContext) {
  const desk = await newDesk(context);
  const url = await listen(desk.api, { host: '127.0.0.1', port: 0 });
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  await desk.alice.create('example.com');
  const { id } = await desk.alice.ok('POST /certs/example.com/buy');
  const ask = (path: string) =>
    get(`${url}/api/v2/certs/example.com/${path}`, { agent, headers: basic(desk.alice.secret) }).on('error', () => {});
  return { ...desk, ask, poll: `instances/${id}?poll=180` };
}

test('an account holds only so many polls, and a closed connection gives its place back', async (context) => {
  const { alice, ask, poll, userNamed } = await newWaitingRoom(context);
  const bob = await userNamed('bob');
  await bob.create('example.com');
  const bobs = await bob.ok('POST /certs/example.com/buy');
  const held = Array.from({ length: POLL_LIMITS.perAccount }, () => ask(poll));
  // One that is turned away is told to stay away for longer.
  const waitOf = async (user: typeof alice, path: string) =>
    (await user.call(`GET /certs/example.com/${path}`)).json.retry_after;
  const probe = () => waitOf(alice, poll.replace('180', '0'));
  await expect.poll(probe, PATIENTLY).toBe(5);
  expect(await waitOf(bob, `instances/${bobs.id}?poll=0`)).toBe(1);
  for (const request of held) request.destroy();
  await expect.poll(probe, { ...PATIENTLY, timeout: 15_000 }).toBe(1);
});

test('stopping the server ends polls and tests, and waits for no kept connection', async (context) => {
  const { api, alice, ask, poll } = await newWaitingRoom(context);
  const silent = await serveRaw(() => {});
  const { reach } = watchReads();
  const testing = `test?hostname=127.0.0.1&port=${silent.port}`;
  const paths = [poll, ...Array(TEST_LIMITS.perAccount).fill(testing)];
  const answers = paths.map((path) => once(ask(path), 'response').then(([response]) => response));
  await reach(1);
  await vi.waitUntil(() => silent.sockets.length === TEST_LIMITS.perAccount, PATIENTLY);
  expect(await alice.call(`GET /certs/example.com/${testing}`)).toMatchObject({
    status: 429,
    json: { retry_after: 5 },
  });

  const closed = api.close();
  const [polled, tested] = await Promise.all(answers);
  expect([polled.statusCode, polled.headers.connection]).toEqual([412, 'close']);
  expect(await json(tested)).toMatchObject({
    result: [{ status: 'internal_error', error: expect.stringContaining('stopping') }],
  });
  await closed;
});
