import { X509Certificate } from 'node:crypto';
import { CompiledQuery } from 'kysely';
import { describe, expect, test } from 'vitest';
import { sha256Hex } from '../../src/pki/hash.js';
import { ids, newServed } from '../stream/served.js';
import { jsonLines, succeed } from '../support/command.js';
import { ENGINES, newStoreFlags } from '../support/databases.js';
import { newLogs, numbered } from '../support/world.js';

const PATH = '/v1/issuances/by-hash';
const idsOf = (page: { id: string }[]) => page.map(({ id }) => Number(id));
const nearMiss = (hash: string) => hash.slice(0, 12).padEnd(64, '0');

describe.each(ENGINES)('on %s', (engine) => {
  test('every hash finds the issuance, whichever of the pair was logged first', async (context) => {
    const world = await newServed(context, engine);
    const [usual, reversed] = [world.issue('a.example'), world.issue('b.example')];
    const found = async (query: string) => idsOf(await world.json(`${PATH}?${query}`));
    world.log.addPrecertificate(usual);
    world.log.addCertificate(reversed);
    await world.sync();
    expect(await found(`cert_sha256=${sha256Hex(usual.precertificate)}`)).toEqual([1]);
    expect(await found(`cert_sha256=${nearMiss(sha256Hex(usual.precertificate))}`)).toEqual([]);
    expect(await found(`cert_sha256=${sha256Hex(usual.certificate)}`)).toEqual([]);
    world.log.addCertificate(usual);
    world.log.addPrecertificate(reversed);
    await world.sync();
    for (const [i, issued] of [usual, reversed].entries()) {
      expect(await found(`cert_sha256=${sha256Hex(issued.precertificate)}`)).toEqual([i + 1]);
      for (const [name, hash] of [
        ['cert', sha256Hex(issued.certificate)],
        ['tbs', issued.tbsSha256],
        ['pubkey', sha256Hex(issued.publicKey)],
      ] as const) {
        expect(await found(`${name}_sha256=${hash}`)).toEqual([i + 1]);
        expect(await found(`${name}_sha256=${hash}&after=${i + 1}`)).toEqual([]);
        expect(await found(`${name}_sha256=${nearMiss(hash)}`)).toEqual([]);
      }
    }
    const { fingerprint256 } = new X509Certificate(usual.certificate);
    expect(await world.json(`${PATH}?cert_sha256=${fingerprint256}&expand=dns_names&expand=issuer`)).toEqual(
      await world.json('/v1/issuances?domain=a.example&expand=dns_names&expand=issuer'),
    );
  });

  test('a shared key is paged, and each lookup uses its index', async (context) => {
    const world = await newServed(context, engine);
    const { publicKey, tbsSha256 } = world.issue('a.example');
    for (const name of numbered(130)) world.log.addPrecertificate(world.issue(name, { publicKey }));
    world.fill(world.log, numbered(1500, 'example.org'));
    await world.sync();
    const first = await world.get(`${PATH}?pubkey_sha256=${sha256Hex(publicKey)}`);
    expect(idsOf(JSON.parse(await first.text()))).toEqual(ids(1, 100));
    expect(idsOf(await world.json(/<(.*)>/.exec(first.headers.get('link')!)![1]!))).toEqual(ids(101, 130));

    const { queries } = world.database;
    await queries.executeQuery(CompiledQuery.raw('analyze'));
    for (const [path, indexes] of [
      [`${PATH}?cert_sha256=`, ['cert', 'precert']],
      [`${PATH}?tbs_sha256=`, ['tbs']],
      [`${PATH}?pubkey_sha256=`, ['key']],
      ['/?output=json&spkisha256=', ['key']],
    ] as const) {
      await world.json(path + tbsSha256);
      const { sql, parameters } = world.statements.findLast((statement) => statement.sql.includes('_prefix'))!;
      const explain = CompiledQuery.raw(`explain ${engine === 'sqlite' ? 'query plan' : ''} ${sql}`, [...parameters]);
      const plan = JSON.stringify((await queries.executeQuery(explain)).rows);
      for (const index of indexes) expect(plan).toContain(`issuances_by_${index}`);
      expect(plan).not.toMatch(/Seq Scan|SCAN|TEMP B-TREE/);
    }
  });

  test('`search` takes any of the hashes', async (context) => {
    const logs = await newLogs(Date.now);
    const issued = logs.issue('example.com');
    logs.addLog('static').addCertificate(issued);
    const store = await newStoreFlags(context, engine);
    const source = [
      '--logs',
      logs.server.logListUrl,
      '--ccadb',
      'none',
      '--no-revocation',
      '--allow-net',
      '127.0.0.0/8',
    ];
    await succeed('sync', '--all', '--from', 'start', ...source, ...store);
    expect(await succeed('search', new X509Certificate(issued.certificate).fingerprint256, ...store)).toMatchObject({
      stdout: expect.stringContaining('example.com'),
      stderr: expect.stringContaining('1 issuance with that certificate hash'),
    });
    const byKey = await succeed('search', sha256Hex(issued.publicKey), '--json', ...store);
    expect(jsonLines(byKey.stdout)).toMatchObject([{ tbs_sha256: issued.tbsSha256 }]);
    expect((await succeed('search', '0'.repeat(64), ...store)).stderr).toContain('No certificate, TBS or key');
  });
});

test('a lookup takes exactly one well-formed hash, and is in the OpenAPI document', async (context) => {
  const world = await newServed(context);
  const hash = '0'.repeat(64);
  expect(await world.json(PATH)).toMatchObject({ code: 'missing_parameter' });
  expect(await world.json(`${PATH}?cert_sha256=${hash}&tbs_sha256=${hash}`)).toMatchObject({ code: 'bad_parameter' });
  expect(await world.json(`${PATH}?tbs_sha256=${hash}0`)).toMatchObject({ code: 'bad_parameter', field: 'tbs_sha256' });
  const { parameters } = (await world.json('/openapi.json')).paths[PATH].get;
  expect(parameters.map(({ name }: { name: string }) => name).join()).toBe(
    'cert_sha256,tbs_sha256,pubkey_sha256,after,expand',
  );
});
