import fc from 'fast-check';
import { sql } from 'kysely';
import { describe, expect, test } from 'vitest';
import { CertwrightError } from '../../src/core/errors.js';
import { DAY } from '../../src/core/time.js';
import { parseCrtshQuery, readParameters } from '../../src/http/crtsh-query.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { ids, newServed } from '../stream/served.js';
import { ENGINES } from '../support/databases.js';
import { START } from '../support/world.js';

const column = (rows: Record<string, unknown>[], name: string) => rows.map((row) => row[name]);

describe.each(ENGINES)('on %s', (engine) => {
  test("rows have crt.sh's fields, newest first, with only the names that matched", async (context) => {
    const world = await newServed(context, engine);
    world.time.now += 120;
    const issued = world.issue(['Example.com', 'www.example.com', 'other.test'], {
      serial: Buffer.from('00c0ffee', 'hex'),
    });
    world.log.addPrecertificate(issued);
    world.log.addCertificate(issued);
    world.log.addPrecertificate(world.issue('old.example.com', { notAfter: START + DAY }));
    world.fill(world.log, ['*.example.com', 'notexample.com']);
    world.log.add({ body: world.issue('damaged.example.com').certificate.subarray(1) });
    await world.sync();
    world.time.now += 2 * DAY;

    const response = await world.get('/?q=%.example.com&output=json');
    expect(response.headers.get('certwright-coverage')).toContain('logs=1');
    for (const name of ['certwright-truncated', 'access-control-allow-origin'])
      expect(response.headers.has(name)).toBe(false);
    const rows = JSON.parse(await response.text());
    expect(column(rows, 'id')).toEqual([5, 3, 2, 1]);
    expect(Object.entries(rows[3])).toEqual([
      ['issuer_ca_id', expect.any(Number)],
      ['issuer_name', 'C=US, O="Example, Inc.", CN=Example CA 1'],
      ['common_name', 'Example.com'],
      ['name_value', 'example.com\nwww.example.com'],
      ['id', 1],
      ['entry_timestamp', '2030-01-15T00:00:00.12'],
      ['not_before', '2030-01-14T00:00:00'],
      ['not_after', '2030-04-15T00:00:00'],
      ['serial_number', '00c0ffee'],
      ['result_count', 3],
    ]);
    for (const query of [
      'q=%25.example.com',
      'Identity=%example.com',
      'dNSName=EXAMPLE.com.',
      'q=example.com&deduplicate=Y',
    ])
      expect(await world.json(`/?${query}&Output=JSON`)).toEqual(rows);
    for (const [query, found] of [
      ['q=example.com&exclude=expired', [5, 3, 1]],
      ['q=example.com&match==', [1]],
      ['q=*.example.com', [3]],
      ['q=www.example.com', [1]],
      ['CN=www.example.com', []],
      ['CN=old.example.com', [2]],
      ['q=absent.example', []],
      [`q=${sha256Hex(issued.precertificate)}`, [1]],
      [`q=${issued.tbsSha256}`, [1]],
      [`sha256=${sha256Hex(issued.certificate)}`, [1]],
      [`sha256=${issued.tbsSha256}`, []],
      [`spkisha256=${sha256Hex(issued.publicKey)}`, [1]],
      [`spkisha256=${sha256Hex(issued.publicKey).slice(0, 12).padEnd(64, '0')}`, []],
    ] as const)
      expect([query, column(await world.json(`/?${query}&output=json`), 'id')]).toEqual([query, found]);
  });

  test('the newest 10,000 are kept, a header says so, and other requests are served meanwhile', async (context) => {
    const world = await newServed(context, engine);
    world.fill(world.log, ['example.com']);
    await world.sync();
    const { queries } = world.database;
    const row = await queries.selectFrom('issuances').selectAll().executeTakeFirstOrThrow();
    const copy = (numbers: number[]) =>
      world.database.transaction(async (transaction) => {
        const copies = numbers.flatMap((id) => Object.values({ ...row, id }));
        await world.database.insertMany(transaction, 'issuances', Object.keys(row) as (keyof typeof row)[], copies);
        await sql`insert into issuance_names select 0, 'com.example', id from issuances where id >= ${numbers[0]}`.execute(
          transaction,
        );
      });
    await copy(ids(2, 10_000));
    const whole = await world.get('/?q=example.com&output=json');
    expect([whole.headers.has('certwright-truncated'), JSON.parse(await whole.text()).length]).toEqual([false, 10_000]);

    await copy([10_001]);
    world.statements.length = 0;
    const cut = await world.get('/?q=example.com&output=json');
    await world.api.inject('/v1/issuances?domain=absent.example');
    expect(cut.headers.get('certwright-truncated')).toBe('limit=10000, kept=newest');
    expect(column(JSON.parse(await cut.text()), 'id')).toEqual(ids(2, 10_001).reverse());
    expect(world.statements.at(-1)!.sql).toContain('from "issuers"');
  });
});

test('searches share the quota and keys of the search API, and the front page needs neither', async (context) => {
  const world = await newServed(context, 'sqlite', { anonymousQuota: 1 });
  expect((await world.get('/v1/issuances?domain=example.com')).status).toBe(200);
  expect((await world.get('/?q=example.com&output=json')).status).toBe(429);
  expect((await world.get('/?q=example.com&output=json', { authorization: `Bearer ${world.key.secret}` })).status).toBe(
    200,
  );
  expect(await world.json('/?utm_source=x')).toMatchObject({ api: '/openapi.json' });
});

test('what is not offered is refused by name', async (context) => {
  const world = await newServed(context);
  for (const [query, field, message] of [
    ['q=example.com', 'output', 'add output=json'],
    ['q=example.com&output=atom', 'output', 'only JSON'],
    ['output=json', 'q', 'is required'],
    ['O=Example&output=json', 'o', 'not offered'],
    ['q=example.com&iCAID=7&output=json', 'icaid', 'not offered'],
    ['q=12345&output=json', 'q', 'ids and SHA-1'],
    ['q=www.%.example.com&output=json', 'q', 'before a whole domain'],
    ['q=%.com&output=json', 'q', 'public suffix'],
    ['q=a.example&q=b.example&output=json', 'q', 'one thing'],
    ['sha256=abc&output=json', 'sha256', 'SHA-256 in hex'],
    ['q=example.com&exclude=revoked&output=json', 'exclude', 'only "expired"'],
    ['q=example.com&match=FTS&output=json', 'match', 'ILIKE'],
  ] as const) {
    const response = await world.get(`/?${query}`);
    expect([response.status, await response.json()]).toMatchObject([
      400,
      { field, message: expect.stringContaining(message) },
    ]);
  }
});

test('an unescaped % stands for itself, even before text that looks like an escape', () => {
  for (const [text, domain] of [
    ['%.25.example', '25.example'],
    ['%.de.example', 'de.example'],
    ['%25.25a.example', '25a.example'],
    ['%face.example', 'face.example'],
    ['%25.shop.example%25', 'shop.example'],
    ['%.b%C3%BCcher.example', 'xn--bcher-kva.example'],
  ])
    expect(parseCrtshQuery(`/?q=${text}&output=json`).search).toMatchObject({ domain });
});

test('escaped text is read back, and any other is read or refused', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'grapheme' }), fc.stringMatching(/^[%.a-f0-9=&+q]*$/), (text, noise) => {
      expect(readParameters(`/?Q=${encodeURIComponent(text)}`)).toEqual([['q', text.trim()]]);
      try {
        parseCrtshQuery(`/?output=json&q=${noise}`);
      } catch (error) {
        expect(error).toBeInstanceOf(CertwrightError);
      }
    }),
  );
});
