import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import { DAY } from '../../src/core/time.js';
import { publicCcadbSources } from '../../src/issuers/ccadb.js';
import { disclosedCrls } from '../../src/issuers/disclosed-crls.js';
import { hasCcadb, listIssuers, lookUpIssuers } from '../../src/issuers/issuer-lookup.js';
import { answer, textAnswer } from '../../src/sandbox/answer.js';
import { ccadbReports } from '../../src/sandbox/ccadb-reports.js';
import { createCas } from '../../src/sandbox/sandbox-cas.js';
import { ENGINES } from '../support/databases.js';
import { crossSign, csv, information, newCa, newCcadbWorld, pems, record } from './ccadb-world.js';

const [first, second] = [newCa('First'), newCa('Second')];
const RECORDS = [record(first, 'Alder'), record(second, 'Birch')];
const PEMS = pems(first, second);
const CHANGED = { changed: true, problems: [] };
const UNCHANGED = { changed: false, problems: [] };

test('the public sources have a PEM report for each year up to the present one', () => {
  const years = publicCcadbSources(Date.UTC(2027, 0, 1)).flatMap((url) => /Year=(\d+)$/.exec(url)?.[1] ?? []);
  expect([years[0], years.at(-1), years.length]).toEqual(['1994', '2027', 34]);
});

describe.each(ENGINES)('on %s', (engine) => {
  test('an issuer gets its facts and its key, whether it or the reports came first', async (context) => {
    const world = await newCcadbWorld(context, engine);
    const early = await world.index(first);
    expect((await lookUpIssuers(world.database, [early])).get(early)).toMatchObject({
      publicKey: null,
      operator: null,
    });
    expect(await hasCcadb(world.database.queries)).toBe(false);
    expect(await world.load(RECORDS, PEMS, [information('Alder', 'alder.example')])).toEqual(CHANGED);
    expect(await hasCcadb(world.database.queries)).toBe(true);
    const late = await world.index(second);
    const found = await lookUpIssuers(world.database, [early, late, early, 999]);
    expect(found.get(early)).toEqual({
      name: first.subject,
      nameText: 'O=First, CN=Issuing CA',
      keyHash: first.keyHash,
      publicKey: first.key.publicKey,
      friendlyName: 'Alder',
      website: 'https://alder.example/',
      caaDomains: ['alder.example'],
      operator: { name: 'Alder', website: 'https://alder.example/' },
      problemReporting: 'revoke@alder.example',
    });
    expect(found.get(late)).toMatchObject({
      publicKey: second.key.publicKey,
      caaDomains: null,
      operator: { name: 'Birch', website: null },
    });
    expect(await listIssuers(world.database)).toEqual([early, late].map((id) => ({ id, ...found.get(id) })));
  });

  test("the CRLs of all an issuer's rows are merged and cleaned", async (context) => {
    const world = await newCcadbWorld(context, engine);
    const cross = crossSign(first, Date.UTC(2040, 0));
    const crls = (full: string, partitioned: string) => ({
      'JSON Array of All Full CRL URLs': full,
      'JSON Array of Partitioned CRLs': partitioned,
    });
    await world.load(pems(first, cross, second), [
      record(first, 'Alder', crls('["http://a.example/all.crl"]', '[http://a.example/1.crl, http://a.example/2.crl]')),
      record(cross, 'Birch', crls('a.example/all.crl\r\nb.example/all.crl', '["http://a.example/3.crl"]')),
      record(second, 'Birch', crls('revoked', '[""]')),
    ]);
    const ids = [await world.index(first), await world.index(second), await world.index(newCa('Stranger'))];
    const full = ['http://a.example/all.crl', 'http://b.example/all.crl'];
    const partitioned = [1, 2, 3].map((shard) => `http://a.example/${shard}.crl`);
    expect([...(await disclosedCrls(world.database, ids))]).toEqual([[ids[0], { full, partitioned }]]);
  });

  test('unchanged reports are asked for conditionally and write nothing', async (context) => {
    const world = await newCcadbWorld(context, engine);
    const date = 'Sat, 01 Jun 2030 00:00:00 GMT';
    const dated = world.server.route('dated', ({ request }) =>
      request.headers['if-modified-since'] === date
        ? textAnswer(304, '')
        : { ...answer(200, 'text/csv', csv(PEMS)), headers: { 'last-modified': date } },
    );
    const sources = [
      world.serve('records', RECORDS),
      dated,
      world.save('info.csv', csv([information('A', 'a.example')])),
    ];
    await world.refresh(sources);
    const statuses: number[] = [];
    world.server.intercept = ({ honest }) => void statuses.push(honest().status);
    const writes = [vi.spyOn(world.database, 'transaction'), vi.spyOn(world.database.queries, 'updateTable')];
    world.save('info.csv', csv([information('A', 'a.example', { 'Geographic Focus': 'of no interest' })]));
    expect(await world.refresh(sources)).toEqual(UNCHANGED);
    expect(await world.refresh([])).toEqual(UNCHANGED);
    expect(statuses).toEqual([304, 304]);
    for (const write of writes) expect(write).not.toHaveBeenCalled();

    world.serve('records', RECORDS.toReversed());
    expect([await world.refresh(sources), await world.refresh(sources)]).toEqual([UNCHANGED, UNCHANGED]);
    expect(statuses.slice(2)).toEqual([200, 304, 304, 304]);
    expect(await world.nameOf(first)).toBe('Alder');
  });

  test('a change rewrites only the issuers that it touches', async (context) => {
    const world = await newCcadbWorld(context, engine);
    await world.load(RECORDS, PEMS);
    const insert = vi.spyOn(world.database, 'insertMany');
    expect(await world.load([record(first, 'Cedar'), record(second, 'Birch')], PEMS)).toEqual(CHANGED);
    expect(insert.mock.calls.map(([, , columns, values]) => values.length / columns.length)).toEqual([1]);
    expect([await world.nameOf(first), await world.nameOf(second)]).toEqual(['Cedar', 'Birch']);
  });

  test('a bad download keeps its previous data, is named, and holds up no other', async (context) => {
    const world = await newCcadbWorld(context, engine);
    await world.load(RECORDS, PEMS);
    const renamed = [record(first, 'Cedar'), record(second, 'Cedar')];
    const whole = csv(renamed);
    const faults: [string | Buffer, RegExp][] = [
      ['', /is empty/],
      ['<!DOCTYPE html><title>Down for maintenance</title>', /web page/],
      ['a,b\n1,2', /columns are not/],
      [whole.slice(0, whole.indexOf('\n')), /no rows/],
      [whole.slice(0, -40), /cut short/],
      [whole.slice(0, -3), /cut short/],
      [csv(renamed.slice(0, 1)), /1 row where it had 2/],
      [gzipSync(whole).subarray(0, -12), /gzip/],
      [csv(renamed.map((row) => ({ ...row, 'SHA-256 Fingerprint': '?' }))), /row 2 has no SHA-256/],
      [csv(PEMS), /now the PEM report/],
    ];
    const sources = [`${world.server.url}/report-0`, `${world.server.url}/report-1`];
    for (const [body, reason] of faults) {
      world.serve('report-0', body);
      const { changed, problems } = await world.refresh(sources);
      expect([changed, problems]).toEqual([false, [expect.stringMatching(reason)]]);
      expect(problems[0]).toMatch(/report-0: .*previous copy stays/);
    }
    world.server.intercept = ({ path, response }) => {
      if (path !== 'report-0') return undefined;
      response.writeHead(200, { 'content-length': whole.length + 1 }).write(whole, () => response.destroy());
    };
    const { changed, problems } = await world.load(renamed, PEMS, [information('Alder', 'alder.example')]);
    expect([changed, problems.length]).toEqual([true, 1]);
    expect(await world.describe(first)).toMatchObject({ friendlyName: 'Alder', caaDomains: ['alder.example'] });
  });

  test('a report that lacks only its last row is doubted for a week', async (context) => {
    const world = await newCcadbWorld(context, engine);
    const filler = Array.from({ length: 60 }, (_, i) =>
      record(first, 'Filler', { 'SHA-256 Fingerprint': String(i).padStart(64, '0') }),
    );
    await world.load([...filler, ...RECORDS], PEMS);
    const whole = [...filler.slice(1), ...RECORDS];
    expect(await world.load(whole, PEMS)).toEqual(CHANGED);
    const afterDays = async (days: number, rows = whole.slice(0, -1)) => {
      world.time.now += days * DAY;
      return [(await world.load(rows, PEMS)).problems.length, await world.nameOf(second)];
    };
    expect([await afterDays(0), await afterDays(6, whole), await afterDays(6), await afterDays(6)]).toEqual(
      [1, 0, 1, 1].map((problems) => [problems, 'Birch']),
    );
    expect(await afterDays(1)).toEqual([0, 'Unverified: Second']);
    expect(world.warnings).toEqual([expect.stringContaining('60 rows where it had 61')]);
  });

  test('a short report that changes its size starts its week again', async (context) => {
    const world = await newCcadbWorld(context, engine);
    const rows = Array.from({ length: 100 }, (_, i) => information(`CA ${i}`, 'a.example'));
    const isTaken = async (days: number, count: number) => {
      world.time.now += days * DAY;
      return (await world.load(rows.slice(0, count))).changed;
    };
    expect([await isTaken(0, 100), await isTaken(1, 90), await isTaken(7, 1)]).toEqual([true, false, false]);
    expect([await isTaken(1, 90), await isTaken(6, 91), await isTaken(1, 92)]).toEqual([false, false, true]);
  });

  test('a download that loses a column is refused for good, and a file gets a warning', async (context) => {
    const world = await newCcadbWorld(context, engine);
    const full = ['http://a.example/all.crl'];
    const whole = csv([record(first, 'Alder', { 'JSON Array of All Full CRL URLs': JSON.stringify(full) })]);
    const renamed = whole.replace('JSON Array of All Full CRL URLs', 'Complete CRLs');
    await world.load(whole, PEMS);
    const id = await world.index(first);
    for (const days of [1, 30]) {
      world.time.now += days * DAY;
      const { problems } = await world.load(renamed, PEMS);
      expect(problems).toEqual([expect.stringContaining('lost the column "JSON Array of All Full CRL URLs"')]);
    }
    expect((await disclosedCrls(world.database, [id])).get(id)?.full).toEqual(full);
    const reworded = whole.replace('JSON Array of All Full CRL URLs', 'Full CRLs').replace('Alder', 'Cedar');
    expect(await world.load(reworded, PEMS)).toEqual(CHANGED);

    for (const text of [whole, renamed]) expect(await world.refresh([world.save('r.csv', text)])).toEqual(CHANGED);
    expect(world.warnings).toEqual([expect.stringContaining('although it has lost the column')]);
  });

  test('a source that is no longer listed goes once the listed ones have loaded', async (context) => {
    const world = await newCcadbWorld(context, engine);
    await world.load(RECORDS, PEMS);
    const sources = [world.serve('new-records', [record(first, 'Cedar')]), `${world.server.url}/new-pems`];
    expect((await world.refresh(sources)).problems).toEqual([expect.stringMatching(/new-pems: HTTP 404$/)]);
    expect([await world.nameOf(first), await world.nameOf(second)]).toEqual(['Cedar', 'Birch']);
    world.serve('new-pems', pems(first));
    expect(await world.refresh(sources)).toEqual(CHANGED);
    expect(await world.describe(second)).toMatchObject({ operator: null, publicKey: null });
    expect(await world.database.queries.selectFrom('ccadb_reports').select('source').execute()).toHaveLength(2);
  });

  test('of two reports with one certificate, the later listed wins', async (context) => {
    const world = await newCcadbWorld(context, engine);
    const [a, b, keys] = [
      world.serve('a', RECORDS),
      world.serve('b', [record(first, 'Cedar')]),
      world.serve('c', PEMS),
    ];
    await world.refresh([a, b, keys]);
    expect(await world.nameOf(first)).toBe('Cedar');
    expect(await world.refresh([a, b, keys, a])).toEqual(CHANGED);
    expect(await world.nameOf(first)).toBe('Alder');
    expect(await world.refresh([b, keys, a])).toEqual(UNCHANGED);
  });

  test('readers see nothing of a refresh until it commits, and nothing at all if it fails', async (context) => {
    const world = await newCcadbWorld(context, engine);
    await world.load(RECORDS, PEMS);
    const reader = world.open();
    const renamed = [record(first, 'Cedar'), record(second, 'Cedar')];
    const insertMany = world.database.insertMany.bind(world.database);
    const seen: string[] = [];
    vi.spyOn(world.database, 'insertMany').mockImplementationOnce(async (...args) => {
      await insertMany(...args);
      seen.push(await world.nameOf(first, reader));
      throw new Error('the disk is full');
    });
    await expect(world.load(renamed, PEMS)).rejects.toThrow('disk is full');
    seen.push(await world.nameOf(first, reader));
    await world.load(renamed, PEMS);
    expect([...seen, await world.nameOf(first, reader)]).toEqual(['Alder', 'Alder', 'Cedar']);
  });

  test('two processes can refresh and store names at once', async (context) => {
    const world = await newCcadbWorld(context, engine);
    const sources = [world.serve('records', RECORDS), world.serve('pems', PEMS)];
    const transaction = world.database.transaction.bind(world.database);
    vi.spyOn(world.database, 'transaction').mockImplementationOnce(async (work) => {
      await Promise.all([1, 2].map(() => world.refresh(sources, { via: world.open() })));
      return transaction(work);
    });
    await world.storeNames('authorities: [{name: Mine, owners: Alder}]');
    expect([await world.nameOf(first), await world.nameOf(second)]).toEqual(['Mine', 'Birch']);
  });

  test('NUL and a script address do not reach the database', async (context) => {
    const world = await newCcadbWorld(context, engine);
    const cells = { 'Company Website': 'javascript:alert(1)', 'Problem Reporting Mechanism': 'ca\0ll \u001b[2Jus' };
    await world.load([record(first, 'Al\0der')], PEMS, [information('Al\0der', 'alder.example', cells)]);
    const facts = { friendlyName: 'Alder', website: null, problemReporting: 'call [2Jus' };
    expect(await world.describe(first)).toMatchObject(facts);
  });
});

test('a file that is missing or no report is an error, before any download', async (context) => {
  const world = await newCcadbWorld(context);
  const intercept = vi.fn(() => undefined);
  world.server.intercept = intercept;
  const withFile = (path: string) => world.refresh([world.serve('pems', PEMS), path]);
  await expect(withFile(join(world.folder, 'gone.csv'))).rejects.toThrow(/gone.csv: there is no such file/);
  await expect(withFile(world.save('notes.csv', 'name,age\nAl,3'))).rejects.toMatchObject({
    code: 'bad_ccadb_report',
    message: expect.stringMatching(/notes.csv: its columns are not.*"name,age"/),
  });
  expect(intercept).not.toHaveBeenCalled();
});

test('a rare damaged row or stray byte costs a download a warning, and a file in a code page is refused', async (context) => {
  const world = await newCcadbWorld(context);
  const good = csv(Array.from({ length: 99 }, (_, i) => information(`CA ${i}`, 'a.example')));
  const report = Buffer.from(good.replace('\n', '\n"Köln","shifted","","","x"\n'), 'latin1');
  await expect(world.refresh([world.save('info.csv', report)])).rejects.toThrow('line 2 is not UTF-8');
  expect(await world.refresh([world.serve('info', report)])).toEqual(CHANGED);
  expect(world.warnings).toEqual([
    expect.stringContaining('row 2 has 5 fields, not 4'),
    expect.stringContaining('line 2 is not UTF-8'),
  ]);
});

test('only the PEM report of the present year may have no rows', async (context) => {
  const world = await newCcadbWorld(context);
  const url = world.serve('pems', `${csv(PEMS).split('\n')[0]}\n`);
  const { problems } = await world.refresh([2029, 2030].map((year) => `${url}?NotBeforeYear=${year}`));
  expect(problems).toEqual([expect.stringMatching(/2029: it has no rows/)]);
});

test('a server that does not answer is not tried for every report, and its password is not shown', async (context) => {
  const world = await newCcadbWorld(context);
  const asked = new Set<string>();
  world.server.intercept = ({ path, response }) => {
    asked.add(path);
    response.destroy();
    return undefined;
  };
  const base = world.server.url.replace('//', '//user:hunter2@');
  const { problems } = await world.refresh(['a', 'b', 'c', 'd'].map((name) => `${base}/${name}`));
  expect([problems.length, [...asked]]).toEqual([4, ['a', 'b']]);
  expect(problems.join()).not.toContain('hunter2');
});

test('an aborted refresh stores nothing', async (context) => {
  const world = await newCcadbWorld(context);
  const stopping = new AbortController();
  world.server.intercept = ({ path }) => void (path === 'records' && stopping.abort(new Error('stopped')));
  const sources = [world.serve('pems', PEMS), world.serve('records', RECORDS)];
  await expect(world.refresh(sources, stopping)).rejects.toThrow('stopped');
  expect((await world.describe(first)).publicKey).toBeNull();
});

test("the sandbox's reports name its white label, its subordinate and its rogue", async (context) => {
  const world = await newCcadbWorld(context);
  const cas = createCas(world.server.url);
  expect(await world.load(...Object.values(ccadbReports(Object.values(cas))))).toEqual(CHANGED);
  const names = [cas.cirrus, cas.dogwood, cas.rogue].map(({ authority }) => world.nameOf(authority));
  expect(await Promise.all(names)).toEqual([
    'Birch Certificates, Inc.',
    'Dogwood Security',
    'Unverified: Totally Legit Certs',
  ]);
});
