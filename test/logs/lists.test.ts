import { generateKeyPairSync, sign } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { DAY } from '../../src/core/time.js';
import { coverageOf } from '../../src/issuances/coverage.js';
import { chooseLogs } from '../../src/logs/log-choice.js';
import { LogListSource } from '../../src/logs/log-lists.js';
import { CHROME_LIST_KEY, CHROME_LISTS } from '../../src/logs/public-lists.js';
import { parseLogList } from '../../src/pki/ct/log-list.js';
import { ENGINES, newDatabase } from '../support/databases.js';
import { readSample } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { newWorld, numbered, PATIENTLY } from '../support/world.js';

const ANY = { only: [], skip: [] };
const signal = new AbortController().signal;

describe('the real lists', () => {
  const read = (context: Parameters<typeof readSample>[0]) =>
    ['chrome-all_logs_list.json', 'apple-current_log_list.json'].map((name) =>
      parseLogList(readSample(context, `ct/log-lists/${name}`)),
    );

  test('merge into the logs that browsers count on, less the expired shards', (context) => {
    const [chrome, apple] = read(context);
    expect([[chrome!], [apple!], [chrome!, apple!]].map((lists) => chooseLogs(lists, ANY, 0).length)).toEqual([
      45, 57, 64,
    ]);
    const now = Date.UTC(2027, 0, 20);
    const current = chooseLogs([chrome!, apple!], ANY, now);
    expect(current.filter((log) => /2026h/i.test(log.url))).toEqual([]);
    expect(current.filter((log) => /2027h1/.test(log.url)).length).toBeGreaterThan(5);
  });

  test('can be narrowed, and a retired log can be asked for by its URL', (context) => {
    const lists = read(context);
    const urls = (choice: object) =>
      chooseLogs(lists, { ...ANY, ...choice }, Date.UTC(2026, 7, 20)).map((log) => log.url);
    expect(urls({ only: ['ARGON'], skip: ['2027'] })).toEqual(['https://ct.googleapis.com/logs/us1/argon2026h2/']);
    expect(urls({ only: ['https://ct.googleapis.com/logs/us1/argon2026h1'] })).toHaveLength(1);
  });

  test("Chrome's is checked with the pinned key", async (context) => {
    const database = await newDatabase(context, 'sqlite');
    const files = {
      json: readSample(context, 'ct/log-lists/chrome-all_logs_list.json'),
      sig: readSample(context, 'ct/log-lists/chrome-all_logs_list.sig'),
    };
    // Stands in for Google's server, which no test contacts.
    const http = {
      request: async (url: string) => ({
        status: 200,
        headers: {},
        body: url.endsWith('.sig') ? files.sig : files.json,
      }),
    };
    const load = (name: string) =>
      new LogListSource(`${CHROME_LISTS}${name}`, undefined, { database, http: http as never, clock: Date.now }).load(
        signal,
      );
    expect((await load('all_logs_list.json')).list?.logs).toHaveLength(117);
    files.json = Buffer.from(JSON.stringify(JSON.parse(files.json.toString())));
    expect(await load('log_list.json')).toEqual({
      list: undefined,
      problem: expect.stringContaining('signature is not good'),
    });
    expect(readSample(context, 'ct/log-lists/chrome-log_list_pubkey.pem').toString().replaceAll('\n', '')).toContain(
      CHROME_LIST_KEY,
    );
  });
});

describe.each(ENGINES)('a list from a URL, on %s', (engine) => {
  test('is asked for conditionally, and its cached copy outlasts an outage', async (context) => {
    const world = await newWorld(context, engine);
    const log = world.addLog('static');
    await world.sync();
    const statuses: unknown[] = [];
    world.server.intercept = ({ log, honest }) => void (log || statuses.push(honest().status));
    await world.sync();
    expect(statuses).toEqual([304]);

    for (const [i, body] of ['<html>', '{"operators":[]}'].entries()) {
      world.server.intercept = ({ log }) => (log ? undefined : { status: 200, headers: {}, body: Buffer.from(body) });
      world.fill(log, [`host${i}.example.com`]);
      expect(await world.sync()).toEqual([]);
    }
    expect(await world.names()).toEqual(numbered(2));
    expect(world.messages.filter((message) => message.includes('using the last good copy'))).toHaveLength(2);
  });
});

test('a list that has never loaded is a failure, and the other list is still followed', async (context) => {
  const world = await newWorld(context);
  world.fill(world.addLog('static'), numbered(2));
  const failures = await world.sync({ logs: [`${world.server.url}/nothing.json`, world.server.logListUrl] });
  expect(failures).toEqual([expect.stringMatching(/nothing\.json: HTTP 404/)]);
  expect(await world.names()).toEqual(numbered(2));
  const coverage = async () => (await coverageOf(world.database, 'example.com', world.clock())).status;
  expect(await coverage()).toBe('partial');
  await world.sync();
  expect(await coverage()).toBe('complete');
});

test('a signed list cannot be replaced by an older or an unsigned one', async (context) => {
  const world = await newWorld(context);
  const [first, second] = [world.addLog('static'), world.addLog('rfc6962')];
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const logsKey = join(scratchFolder(), 'key.pem');
  writeFileSync(logsKey, publicKey.export({ type: 'spki', format: 'pem' }));
  const publish = (logs: (typeof first)[], date: string, signed = true) => {
    const body = Buffer.from(JSON.stringify({ ...JSON.parse(world.server.logList(logs)), log_list_timestamp: date }));
    const signature = sign(null, signed ? body : Buffer.of(), privateKey);
    world.server.route('signed.sig', () => ({ status: 200, headers: {}, body: signature }));
    return world.sync({
      logsKey,
      logs: [world.server.route('signed.json', () => ({ status: 200, headers: {}, body }))],
    });
  };
  await publish([first, second], '2030-01-02T00:00:00Z');
  await publish([first], '2030-01-01T00:00:00Z');
  await publish([first], '2030-01-03T00:00:00Z', false);
  expect(world.messages).toEqual([
    expect.stringContaining('older than the copy'),
    expect.stringContaining('signature is not good'),
  ]);
  expect(await world.statusOf(second)).toMatchObject({ followed: 1 });
  await publish([first], '2030-01-03T00:00:00Z');
  expect(await world.statusOf(second)).toMatchObject({ followed: 0 });
});

test('logs come and go without a restart, and one that returns resumes', async (context) => {
  const world = await newWorld(context);
  const [first, second] = [world.addLog('static'), world.addLog('rfc6962')];
  const file = join(scratchFolder(), 'logs.json');
  const list = (...logs: (typeof first)[]) => writeFileSync(file, world.server.logList(logs));
  world.fill(first, ['a.example']);
  world.fill(second, ['b.example']);
  list(first);
  world.follow({ logs: [file] });
  await expect.poll(world.names, PATIENTLY).toEqual(['a.example']);

  list(second);
  await expect.poll(world.names, PATIENTLY).toEqual(['a.example', 'b.example']);
  expect(world.messages).toContain(`No longer following ${first.name}.`);
  writeFileSync(file, '{"operators": [');
  await expect.poll(() => world.messages.join(), PATIENTLY).toContain('using the last good copy');
  world.fill(first, ['c.example']);
  world.fill(second, ['d.example']);
  await expect.poll(world.names, PATIENTLY).toEqual(['a.example', 'b.example', 'd.example']);

  list(first, second);
  await expect.poll(world.names, PATIENTLY).toEqual(['a.example', 'b.example', 'd.example', 'c.example']);
});

test('a choice that leaves no log is a failure that names the idle pattern', async (context) => {
  const world = await newWorld(context);
  world.addLog('static');
  expect(await world.sync({ onlyLog: ['argon'] })).toEqual([expect.stringContaining('no log is left')]);
  expect(world.messages).toEqual(['no listed log matches "argon"']);
});

test('a log that joins later is read from its start, unless it is large', async (context) => {
  const world = await newWorld(context);
  world.fill(world.addLog('static'), ['old.example']);
  await world.sync({ from: 'end' });
  world.time.now += 2 * DAY;
  world.fill(world.addLog('static'), ['small.example']);
  world.fill(world.addLog('static', { filler: 3e6 }), ['large.example']);
  expect(await world.sync({ from: 'end' })).toEqual([]);
  expect(await world.names()).toEqual(['small.example']);
});
