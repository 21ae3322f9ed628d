import { describe, expect, test } from 'vitest';
import { DAY, HOUR } from '../../src/core/time.js';
import { buildCrl } from '../../src/sandbox/crl-builder.js';
import type { TestIssuance } from '../../src/sandbox/test-issuance.js';
import { TestLog } from '../../src/sandbox/test-log.js';
import { ENGINES } from '../support/databases.js';
import { newWatchWorld } from './watch-world.js';

type WatchWorld = Awaited<ReturnType<typeof newWatchWorld>>;

function serveCrl(w: WatchWorld) {
  const entries: { serial: Buffer; revokedAt: number; reason: number }[] = [];
  const crlUrl = w.server.route('alder.crl', () => ({
    status: 200,
    headers: {},
    body: buildCrl(w.alder, { thisUpdate: w.clock(), nextUpdate: w.clock() + 7 * DAY, number: w.clock(), entries }),
  }));
  return {
    crlUrl,
    entries,
    revoke: ({ serial }: TestIssuance, revokedAt = w.clock()) => entries.push({ serial, revokedAt, reason: 1 }),
  };
}

describe.each(ENGINES)('on %s', (engine) => {
  test('a watched certificate that is revoked is heard of once, unless that was before the watch', async (context) => {
    const w = await newWatchWorld(context, engine);
    const { crlUrl, revoke, entries } = serveCrl(w);
    const logged = (name: string) => w.logged(name, w.alder, { crlUrl });
    const [before, old, backdated] = ['before', 'old', 'backdated'].map((label) => logged(`${label}.example.com`));
    revoke(before!);
    w.time.now += HOUR;
    await w.watch('example.com', { allowedCas: ['Alder'] });
    await w.run({ all: true });
    expect(w.heard()).toEqual([]);

    w.time.now += 2 * DAY;
    for (const issuance of [old!, logged('new.example.com'), logged('unwatched.example')]) revoke(issuance);
    revoke(backdated!, w.clock() - 3 * DAY);
    await w.run({ all: true });
    await w.run({ all: true });
    expect(w.heard().sort()).toEqual(['backdated', 'new', 'old'].map((label) => `alert.revoked ${label}.example.com`));
    expect(JSON.stringify((await w.alerts())[0]!.details)).toMatch(/key compromise.*with a new key/);

    entries.length = 0;
    await w.run({ all: true });
    expect(await w.alerts()).toMatchObject(Array(3).fill({ status: 'resolved' }));
  });

  test('expiry is heard of in proportion to the lifetime, only without a successor, and resolves on renewal', async (context) => {
    const w = await newWatchWorld(context, engine);
    const { crlUrl, revoke } = serveCrl(w);
    await w.watch('example.com', { allowedCas: ['Alder'], alertOn: ['expiring'] });
    const start = w.clock();
    const lasting = (days: number, names: string | string[], by = w.alder, from = w.clock()) =>
      w.logged(names, by, { notBefore: from, notAfter: from + days * DAY, ...(by === w.alder && { crlUrl }) });
    const on = async (day: number) => {
      w.time.now = start + day * DAY;
      await w.run();
      return w.heard().sort();
    };
    for (const _twin of [1, 2]) lasting(6, 'short.example.com', w.alder, start);
    for (const names of [
      'renewed.example.com',
      'a.wild.example.com',
      ['kept.example.com', 'lost.example.com'],
      'usurped.example.com',
      'spoilt.example.com',
    ]) {
      lasting(90, names, w.alder, start);
    }
    expect(await on(0)).toEqual([]);
    expect(await on(4.9)).toEqual([]);
    expect(await on(5.1)).toEqual(['alert.expiring short.example.com']);

    await on(60);
    for (const name of ['renewed.example.com', '*.wild.example.com', 'kept.example.com']) lasting(90, name);
    lasting(90, 'usurped.example.com', w.birch);
    revoke(lasting(90, 'spoilt.example.com'));
    expect(await on(74.9)).toEqual([]);
    expect(await on(75.1)).toEqual(['lost', 'spoilt', 'usurped'].map((label) => `alert.expiring ${label}.example.com`));
    lasting(90, 'lost.example.com');
    expect(await on(76)).toEqual([]);
    expect((await w.alerts()).map(({ data, status }) => `${data.name} ${status}`).sort()).toEqual([
      ...['lost.example.com resolved', 'short.example.com open', 'spoilt.example.com open', 'usurped.example.com open'],
    ]);

    await on(400);
    expect(await w.database.queries.selectFrom('verdicts').selectAll().execute()).toEqual([]);
  });

  test('the operator hears of a lie at once, and of an outage or a frozen log once it has lasted', async (context) => {
    const w = await newWatchWorld(context, engine);
    await w.watch('example.com');
    const [down, frozen, liar] = [w.addLog('rfc6962'), w.addLog('rfc6962'), w.addLog('rfc6962')];
    const oldHead = frozen.respond('ct/v1/get-sth');
    const impostor = new TestLog({ protocol: 'rfc6962', clock: w.clock });
    w.server.intercept = ({ log, path }) =>
      log === down
        ? { status: 503, headers: {}, body: Buffer.of() }
        : log === frozen
          ? oldHead
          : log === liar
            ? impostor.respond(path)
            : undefined;
    const after = async (hours: number) => {
      w.time.now += hours * HOUR;
      await w.run({ patience: 1 });
      return w.heard();
    };
    expect(await after(25)).toEqual(['alert.log_lied']);
    expect(await after(0.5)).toEqual([]);
    expect(await after(1)).toEqual(['alert.log_unreachable']);
    expect(await after(2)).toEqual(['alert.log_behind']);
    expect(await after(2)).toEqual([]);
    w.server.intercept = undefined;
    expect(await after(1)).toEqual([]);
    expect((await w.alerts()).map(({ status }) => status)).toEqual(['open', 'resolved', 'resolved']);
  });
});
