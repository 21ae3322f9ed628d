import { describe, expect, type TestContext, test } from 'vitest';
import { HttpClient } from '../../src/net/http-client.js';
import type { Exchange } from '../../src/sandbox/loopback-server.js';
import { newWorld, numbered, PATIENTLY, PROTOCOLS } from '../support/world.js';

const answer = (status: number, body = '', headers = {}) => ({ status, headers, body: Buffer.from(body) });

function cut({ response, honest }: Exchange) {
  const { headers, body } = honest();
  response.writeHead(200, { ...headers, 'content-length': body.length });
  response.write(body.subarray(0, body.length >> 1), () => response.destroy());
  return undefined;
}

const FAULTS: Record<string, (exchange: Exchange) => ReturnType<typeof answer> | undefined> = {
  '429 without Retry-After': () => answer(429, '<html>Slow down</html>'),
  '429 with Retry-After': () => answer(429, '', { 'retry-after': '0' }),
  '400 from a lagging front end': () => answer(400, 'need tree size: 9 to get leaves but only got: 8'),
  '404': () => answer(404),
  '504': () => answer(504),
  HTML: () => answer(200, '<h1>Try again shortly</h1>\n\n'),
  'an empty body': () => answer(200),
  'an empty page': () => answer(200, '{"entries":[],"consistency":[]}'),
  'a cut body': cut,
  'a reset': ({ response }) => void response.destroy(),
};

describe.each(PROTOCOLS)('a log that speaks %s', (protocol) => {
  test.for(Object.keys(FAULTS))('is read whole when each kind of request first gets %s', async (fault, context) => {
    const world = await newWorld(context);
    const log = world.addLog(protocol, { pageSize: 100 });
    const names = numbered(300);
    const failed = new Set<string>();
    world.server.intercept = (exchange) => {
      const kind = exchange.path
        .split('/')
        .slice(0, protocol === 'static' ? 2 : 3)
        .join();
      if (!exchange.log || failed.has(kind) || kind.startsWith('issuer')) return undefined;
      failed.add(kind);
      return FAULTS[fault]!(exchange);
    };
    for (const part of [names.slice(0, 7), names.slice(7)]) {
      world.fill(log, part);
      expect(await world.sync()).toEqual([]);
    }
    expect(await world.names()).toEqual(names);
    expect(failed.size).toBeGreaterThanOrEqual(3);
  });

  test('that stays down is named, after the others are finished', async (context) => {
    const world = await newWorld(context);
    const [down, up] = [world.addLog(protocol), world.addLog(protocol)];
    world.fill(up, numbered(20));
    world.server.intercept = ({ log }) => (log === down ? answer(503) : undefined);
    expect(await world.sync({ patience: 300 })).toEqual([
      expect.stringMatching(`^${down.name} .* is unreachable: .*HTTP 503`),
    ]);
    expect(await world.names()).toEqual(numbered(20));
    expect(await world.statusOf(down)).toMatchObject({ error_code: 'log_unreachable' });
  });

  test('that hangs holds up no other', async (context) => {
    const world = await newWorld(context);
    const [stuck, live] = [world.addLog(protocol), world.addLog(protocol)];
    world.fill(stuck, numbered(600, 'stuck.example'));
    world.server.intercept = ({ log, path }) =>
      log === stuck && /entries|data/.test(path) ? new Promise(() => {}) : undefined;
    world.follow();
    for (const name of numbered(3)) {
      world.fill(live, [name]);
      await expect.poll(world.names, PATIENTLY).toContain(name);
    }
    expect(await world.statusOf(stuck)).toMatchObject({ position: 0, error_code: null });
  });
});

test('Retry-After holds back every request to that log', async (context) => {
  const world = await newWorld(context);
  world.fill(world.addLog('rfc6962'), numbered(3));
  const times: number[] = [];
  world.server.intercept = ({ log }) => {
    if (log) times.push(performance.now());
    return log && times.length === 1
      ? answer(429, '', { 'retry-after': new Date(world.clock() + 1000).toUTCString() })
      : undefined;
  };
  expect(await world.sync()).toEqual([]);
  expect(times[1]! - times[0]!).toBeGreaterThanOrEqual(990);
});

test('a Retry-After beyond the patience ends the round at once, and says why', async (context) => {
  const world = await newWorld(context);
  world.addLog('static');
  let requests = 0;
  world.server.intercept = ({ log }) => (log && ++requests ? answer(429, '', { 'retry-after': '600' }) : undefined);
  expect(await world.sync()).toEqual([expect.stringContaining('asks to be left alone for 10 min')]);
  expect(requests).toBe(1);
});

test('a log that cuts large pages is asked for smaller ones', async (context) => {
  const world = await newWorld(context);
  world.fill(world.addLog('rfc6962'), numbered(300));
  world.server.intercept = (exchange) =>
    Number(exchange.query.get('end')) - Number(exchange.query.get('start')) >= 100 ? cut(exchange) : undefined;
  expect(await world.sync()).toEqual([]);
  expect(await world.names()).toEqual(numbered(300));
});

test('a log that gives more entries than were asked for is not believed', async (context) => {
  const world = await newWorld(context);
  const log = world.addLog('rfc6962');
  world.fill(log, numbered(9));
  log.hold(5, { headOnly: true });
  world.server.intercept = ({ path }) =>
    path.endsWith('get-entries') ? log.respond(path, 'start=0&end=8') : undefined;
  expect(await world.sync({ patience: 200 })).toEqual([expect.stringContaining('gave 9 entries')]);
  expect(await world.stored()).toEqual([]);
});

test('a slow log with small pages is asked for several aligned pages at once', async (context) => {
  const world = await newWorld(context);
  world.addLog('rfc6962', { pageSize: 32, filler: 3200 });
  const starts: number[] = [];
  let running = 0;
  let most = 0;
  world.server.intercept = async ({ query }) => {
    if (query.has('start')) starts.push(Number(query.get('start')));
    most = Math.max(most, ++running);
    await new Promise((resolve) => setTimeout(resolve, 30));
    running--;
    return undefined;
  };
  expect(await world.sync()).toEqual([]);
  expect(starts.toSorted((a, b) => a - b)).toEqual(Array.from({ length: 100 }, (_, i) => i * 32));
  expect(most).toBeGreaterThanOrEqual(4);
});

test('partial tiles that vanish are read from the full ones, and no further than the head', async (context) => {
  const world = await newWorld(context);
  const log = world.addLog('static');
  const names = numbered(600);
  world.fill(log, names);
  const vanished = new Set<string>();
  world.server.intercept = ({ path, honest }) => void (honest().status !== 200 && vanished.add(path));
  for (const size of [100, 300]) {
    log.hold(size, { headOnly: true });
    expect(await world.sync()).toEqual([]);
    expect(await world.names()).toEqual(names.slice(0, size));
  }
  expect([...vanished]).toEqual(expect.arrayContaining(['tile/data/000.p/100', 'tile/0/001.p/44']));
});

test('a log at a private address is refused without --allow-net, at once', async (context) => {
  const world = await newWorld(context);
  world.addLog('rfc6962');
  let requests = 0;
  world.server.intercept = ({ log }) => void (log && requests++);
  const http = new HttpClient();
  expect(await world.sync({ http }).finally(() => http.close())).toEqual([expect.stringContaining('--allow-net')]);
  expect(requests).toBe(0);
});

test.for(PROTOCOLS)(
  'a page that a %s log never serves does not withhold those before it',
  async (protocol, context) => {
    const world = await newWorld(context);
    world.fill(world.addLog(protocol), numbered(800));
    world.server.intercept = ({ path, query }) =>
      path === 'tile/data/002' || query.get('start') === '512' ? answer(500) : undefined;
    expect(await world.sync({ patience: 500 })).toEqual([expect.stringContaining('HTTP 500')]);
    expect(await world.names()).toEqual(numbered(512));
  },
);

describe('a log with a quota of requests', () => {
  async function limited(context: TestContext, retryAfter: string) {
    const world = await newWorld(context);
    const log = world.addLog('rfc6962', { pageSize: 10 });
    world.fill(log, numbered(900));
    const quota = { left: 40, refusals: 0 };
    world.server.intercept = ({ log }) =>
      log && quota.left-- <= 0 && ++quota.refusals ? answer(429, '', { 'retry-after': retryAfter }) : undefined;
    return { world, log, quota };
  }

  test('gets somewhere in each sync', async (context) => {
    const { world, log } = await limited(context, '600');
    expect(await world.sync()).toEqual([expect.stringContaining('left alone')]);
    expect((await world.statusOf(log)).position).toBeGreaterThanOrEqual(80);
  });

  test('is waited for under serve, however short the patience, and nothing is downloaded twice', async (context) => {
    const { world, quota } = await limited(context, '1');
    world.follow({ patience: 100 });
    await expect.poll(() => quota.refusals, PATIENTLY).toBeGreaterThan(0);
    const starts: (string | null)[] = [];
    world.server.intercept = ({ query }) => void starts.push(query.get('start'));
    await expect.poll(world.names, PATIENTLY).toEqual(numbered(900));
    expect(starts).not.toContain('80');
    expect(world.messages.join()).not.toContain('unreachable');
  });
});

test('huge entries are proven and stored as they come, and not gathered', async (context) => {
  const world = await newWorld(context);
  const log = world.addLog('rfc6962', { pageSize: 1 });
  for (let i = 0; i < 7; i++) log.add({ body: Buffer.alloc(3e6, i) });
  const proofs: unknown[] = [];
  world.server.intercept = ({ query }) => void (query.has('first') && proofs.push(query.get('first')));
  expect(await world.sync({ watch: ['example.com'] })).toEqual([]);
  expect(proofs.length).toBeGreaterThanOrEqual(3);
});
