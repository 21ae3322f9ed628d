import { describe, expect, test } from 'vitest';
import { listEvidence } from '../../src/logs/log-status.js';
import { parseTreeHead, treeHeadJson, verifyTreeHead } from '../../src/pki/ct/tree-head.js';
import { importPublicKey } from '../../src/pki/signature.js';
import { TestLog } from '../../src/sandbox/test-log.js';
import { ENGINES } from '../support/databases.js';
import { newWorld, numbered, PROTOCOLS, type World } from '../support/world.js';

const evidenceOf = async (world: World) =>
  (await listEvidence(world.database.queries)).map((row) => ({ ...row, evidence: JSON.parse(row.evidence) }));

/** Another log under the same key and name. */
const forkOf = (world: World, log: TestLog) =>
  new TestLog({ protocol: log.protocol, clock: world.clock, name: log.name, key: log.key, gzip: false });

const isEntries = (path: string) => path.endsWith('get-entries') || path.startsWith('tile/data');
const declined = { status: 400, headers: {}, body: Buffer.alloc(0) };

describe.each(PROTOCOLS)('a log that speaks %s', (protocol) => {
  describe.each(ENGINES)('on %s', (engine) => {
    test('is read from its start, and later from where it was left', async (context) => {
      const world = await newWorld(context, engine);
      const log = world.addLog(protocol);
      const names = numbered(700);
      expect(await world.sync()).toEqual([]);
      for (const [from, to] of [
        [0, 1],
        [1, 256],
        [256, 300],
        [300, 700],
      ]) {
        world.fill(log, names.slice(from, to));
        expect(await world.sync()).toEqual([]);
        expect(await world.names()).toEqual(names.slice(0, to));
        expect(await world.statusOf(log)).toMatchObject({ position: to, head_size: to, read_through: world.clock() });
      }
    });

    test('is begun at its end, past 2^32', async (context) => {
      const world = await newWorld(context, engine);
      const size = 2 ** 32 + 2 ** 31 + 777;
      const log = world.addLog(protocol, { filler: size - 1 });
      world.fill(log, ['before.example']);
      expect(await world.sync({ from: 'end' })).toEqual([]);
      world.fill(log, numbered(300));
      expect(await world.sync({ from: 'end' })).toEqual([]);
      expect(await world.names()).toEqual(numbered(300));
      expect(await world.statusOf(log)).toMatchObject({ start_index: size, position: size + 300 });
    });

    test('that forks is caught, with both signed heads as evidence', async (context) => {
      const world = await newWorld(context, engine);
      const log = world.addLog(protocol);
      world.fill(log, numbered(5));
      await world.sync();
      const fork = forkOf(world, log);
      world.fill(fork, numbered(9, 'fork.example'));
      world.server.logs = [fork];

      for (let run = 0; run < 2; run++)
        expect(await world.sync()).toEqual([expect.stringMatching(`${log.name}.* lied`)]);
      expect(await world.names()).toEqual(numbered(5));
      const [lie, ...others] = await evidenceOf(world);
      expect(others).toEqual([]);
      expect(lie).toMatchObject({ code: 'log_inconsistent', times_seen: 2, position: 5 });
      const heads = [lie!.evidence.earlier_head, lie!.evidence.later_head].map((head) =>
        parseTreeHead(JSON.stringify(head)),
      );
      expect(heads.map((head) => [head.size, verifyTreeHead(head, importPublicKey(log.key.publicKey))])).toEqual([
        [5, true],
        [9, true],
      ]);
    });
  });

  test.for([3, 5])('that forks to a tree of %i, which is no larger, is caught', async (size, context) => {
    const world = await newWorld(context);
    const log = world.addLog(protocol);
    world.fill(log, numbered(5));
    await world.sync();
    const fork = forkOf(world, log);
    world.fill(fork, numbered(size, 'fork.example'));
    world.server.intercept = ({ path, query }) =>
      /get-sth$|checkpoint/.test(path) ? fork.respond(path, query) : undefined;
    expect(await world.sync()).toEqual([expect.stringContaining('does not extend')]);
  });

  test('that goes back to a smaller tree, about which it can prove nothing, is caught by its timestamps', async (context) => {
    const world = await newWorld(context);
    const log = world.addLog(protocol);
    world.fill(log, numbered(20));
    await world.sync();
    world.time.now += 60_000;
    world.server.logs = [forkOf(world, log)];
    world.fill(world.server.logs[0]!, numbered(10));
    expect(await world.sync()).toEqual([expect.stringContaining('signed a tree of 10 after its tree of 20')]);
  });

  test('that signs with another key publishes nothing', async (context) => {
    const world = await newWorld(context);
    const log = world.addLog(protocol);
    const impostor = new TestLog({ protocol, clock: world.clock, name: log.name });
    world.fill(impostor, numbered(3));
    world.server.intercept = (exchange) => exchange.log && impostor.respond(exchange.path, exchange.query);
    expect(await world.sync()).toEqual([expect.stringContaining('no good signature')]);
    expect(await world.stored()).toEqual([]);
    expect(await evidenceOf(world)).toMatchObject([
      { code: 'log_bad_signature', evidence: { answer: expect.any(String) } },
    ]);
    expect(await world.statusOf(log)).toMatchObject({ position: null, error_code: 'log_bad_signature' });
  });

  // The first eight pages are a batch that a proof covers, and the last batch is proven by reaching the head.
  test.for([
    { altered: 7, kept: 0 },
    { altered: 2299, kept: 2048 },
  ])('that alters entry $altered publishes only what is proven', async ({ altered, kept }, context) => {
    const world = await newWorld(context);
    const log = world.addLog(protocol);
    const liar = forkOf(world, log);
    const names = numbered(2300);
    for (const [i, name] of names.entries()) {
      const issuance = world.issue(name);
      log.addPrecertificate(issuance);
      liar.addPrecertificate(i === altered ? world.issue('forged.example') : issuance);
    }
    liar.head();
    world.server.intercept = ({ path, query }) => (isEntries(path) ? liar.respond(path, query) : undefined);
    expect(await world.sync()).toEqual([expect.stringContaining('do not match its signed tree head')]);
    expect(await world.names()).toEqual(names.slice(0, kept));
    expect(await evidenceOf(world)).toMatchObject([{ code: 'log_altered_entries', evidence: { start: kept } }]);

    world.server.intercept = undefined;
    expect(await world.sync()).toEqual([]);
    expect(await world.names()).toEqual(names);
    expect(await world.statusOf(log)).toMatchObject({ error_code: null });
  });

  test('that serves a false end is not begun', async (context) => {
    const world = await newWorld(context);
    const log = world.addLog(protocol);
    const liar = forkOf(world, log);
    world.fill(log, numbered(11));
    world.fill(liar, numbered(11));
    liar.head();
    world.server.intercept = ({ log, path, query }) =>
      log && !/get-sth$|checkpoint/.test(path) ? liar.respond(path, query) : undefined;
    expect(await world.sync({ from: 'end' })).toEqual([expect.stringContaining('do not give its signed root')]);
    expect(await world.statusOf(log)).toMatchObject({ position: null });
  });

  test('whose front end lags is no liar, and does not count as caught up', async (context) => {
    const world = await newWorld(context);
    const log = world.addLog(protocol);
    world.fill(log, numbered(300));
    log.hold(200);
    const lagging = new Map(['checkpoint', 'ct/v1/get-sth'].map((path) => [path, log.respond(path)]));
    log.release();
    await world.sync();
    const before = await world.statusOf(log);
    world.time.now += 60_000;
    log.hold(200);
    world.server.intercept = ({ path }) => lagging.get(path);
    expect(await world.sync()).toEqual([]);
    expect(await world.statusOf(log)).toEqual(before);
    expect(await evidenceOf(world)).toEqual([]);
  });
});

describe('an RFC 6962 log', () => {
  test('without get-entry-and-proof is begun by hash', async (context) => {
    const world = await newWorld(context);
    const log = world.addLog('rfc6962');
    world.fill(log, numbered(37));
    world.server.intercept = ({ path }) =>
      path.endsWith('get-entry-and-proof') ? { ...declined, status: 500 } : undefined;
    expect(await world.sync({ from: 'end' })).toEqual([]);
    expect(await world.statusOf(log)).toMatchObject({ position: 37 });
  });

  test.for([true, false])(
    'that proves consistency only between its heads is proven by inclusion (honest: %s)',
    async (honest, context) => {
      const world = await newWorld(context);
      const log = world.addLog('rfc6962');
      const served = forkOf(world, log);
      for (const [i, name] of numbered(2300).entries()) {
        const issuance = world.issue(name);
        log.addPrecertificate(issuance);
        served.addPrecertificate(i === 7 && !honest ? world.issue('forged.example') : issuance);
      }
      const asked = new Set<string>();
      world.server.intercept = ({ path, query }) => {
        asked.add(path);
        return path.endsWith('consistency') ? declined : isEntries(path) ? served.respond(path, query) : undefined;
      };
      expect(await world.sync()).toHaveLength(honest ? 0 : 1);
      expect(await world.stored()).toHaveLength(honest ? 2300 : 0);
      expect(asked).toContain('ct/v1/get-proof-by-hash');
    },
  );

  test('that signs an empty tree with some other root is caught', async (context) => {
    const world = await newWorld(context);
    const log = world.addLog('rfc6962');
    const head = log.signHead({ size: 0, root: Buffer.alloc(32, 1), timestamp: world.clock() });
    const body = Buffer.from(JSON.stringify(treeHeadJson(head)));
    world.server.intercept = ({ path }) => (path.endsWith('get-sth') ? { status: 200, headers: {}, body } : undefined);
    expect(await world.sync()).toEqual([expect.stringContaining('lied')]);
  });

  test('that keeps serving an old head stops counting as read', async (context) => {
    const world = await newWorld(context);
    const log = world.addLog('rfc6962');
    const frozen = log.respond('ct/v1/get-sth');
    const signedAt = world.clock();
    world.server.intercept = ({ path }) => (path.endsWith('get-sth') ? frozen : undefined);
    world.time.now += 5 * 86_400_000;
    await world.sync();
    expect(await world.statusOf(log)).toMatchObject({ read_through: signedAt + 86_400_000 });
  });
});
