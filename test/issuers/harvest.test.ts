import { describe, expect, test } from 'vitest';
import { refreshIssuers } from '../../src/app/authorities.js';
import { HOUR } from '../../src/core/time.js';
import { publicCcadbSources } from '../../src/issuers/ccadb.js';
import { hasCcadb } from '../../src/issuers/issuer-lookup.js';
import type { HttpClient } from '../../src/net/http-client.js';
import { CCADB_TROUBLE, listTroubles } from '../../src/troubles/troubles.js';
import { ENGINES } from '../support/databases.js';
import { newWorld, settingsWith } from '../support/world.js';
import { csv, information, pems, record } from './ccadb-world.js';

describe.each(ENGINES)('on %s', (engine) => {
  test('between daily harvests only failed reports are asked for, and each kind has its trouble', async (context) => {
    const world = await newWorld(context, engine);
    const { ca, database } = world;
    const all = publicCcadbSources(world.clock()).length;
    let [failing, asked] = [/none/, 0];
    // It answers from memory, so the public addresses are never dialled.
    const request = async (url: string) => {
      asked++;
      const rows = /PEMs/.test(url)
        ? pems(ca)
        : [/Records/.test(url) ? record(ca, 'Alder') : information('Alder', 'a.example')];
      return { status: failing.test(url) ? 500 : 200, headers: {}, body: Buffer.from(csv(rows)) };
    };
    const app = { ...world, http: { request } as unknown as HttpClient, settings: settingsWith({ ccadb: [] }) };
    const after = async (hours: number, broken: RegExp) => {
      world.time.now += hours * HOUR;
      [failing, asked] = [broken, 0];
      const { dueAt } = await refreshIssuers(app, new AbortController().signal);
      const troubles = (await listTroubles(database.queries)).map(({ subject }) => subject);
      return [asked, (dueAt - world.clock()) / HOUR, ...troubles];
    };

    expect(await after(0, /CAAIdent|=2001/)).toEqual([all, 6, CCADB_TROUBLE, 'ccadb listings']);
    expect(await after(1, /none/)).toEqual([0, 5, CCADB_TROUBLE, 'ccadb listings']);
    expect(await after(5, /CAAIdent/)).toEqual([2, 6, 'ccadb listings']);
    expect(await after(6, /none/)).toEqual([1, 12]);
    expect(await hasCcadb(database.queries)).toBe(true);
    expect(await after(12, /ProblemReporting/)).toEqual([all, 6, 'ccadb listings']);
    expect(await after(20, /ProblemReporting/)).toEqual([1, 4, 'ccadb listings']);
    expect(await after(4, /Records/)).toEqual([all, 6, CCADB_TROUBLE]);
  });
});
