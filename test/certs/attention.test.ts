import { describe, expect, type TestContext, test } from 'vitest';
import { certificateHandlers } from '../../src/app/certificates.js';
import { surveyCertificates } from '../../src/certs/attention.js';
import { DAY } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { ENGINES } from '../support/databases.js';
import { csrOf, expand, openShop } from './kit.js';

async function newShop(context: TestContext, engine: Engine = 'sqlite') {
  const shop = await openShop(context, engine, { handlers: certificateHandlers });
  const survey = (account = shop.alice) => surveyCertificates(shop.database.queries, account, shop.clock());
  const concerns = async () => (await survey()).concerns.map(({ cn, concern }) => `${cn} ${concern}`);
  async function skip(days: number) {
    shop.time.now += days * DAY;
    await shop.run();
  }
  return { ...shop, survey, concerns, skip };
}

describe.each(ENGINES)('on %s', (engine) => {
  test('a renewal that cannot be approved is failing until it succeeds', async (context) => {
    const shop = await newShop(context, engine);
    await shop.obtain({ autoRenew: true });
    expect(await shop.survey()).toEqual({ active: 1, concerns: [] });

    shop.domains.owners.clear();
    await shop.skip(65);
    await shop.skip(1.5);
    expect((await shop.survey()).concerns).toMatchObject([
      { cn: 'example.com', concern: 'renewal_failing', problem: expect.stringContaining('has no record') },
    ]);
    expect(await shop.survey(shop.bob)).toEqual({ active: 0, concerns: [] });

    shop.domains.owners.set('example.com', shop.alice);
    await shop.skip(1);
    expect(await shop.survey()).toEqual({ active: 1, concerns: [] });
  });
});

test('one that is not renewed is expiring, then expired, then forgotten, unless it is muted', async (context) => {
  const shop = await newShop(context);
  await shop.obtain({ autoRenew: false });
  await shop.obtain({ autoRenew: false, muted: true, csr: csrOf(['muted.example.com']) }, 'muted.example.com');
  await shop.skip(65);
  expect(await shop.concerns()).toEqual(['example.com expiring']);
  await shop.skip(30);
  expect([(await shop.survey()).active, await shop.concerns()]).toEqual([0, ['example.com expired']]);
  await shop.skip(30);
  expect(await shop.concerns()).toEqual([]);
});

test('a first order that waits for approval is a concern, and an object that was never bought is none', async (context) => {
  const shop = await newShop(context);
  await shop.create({ csr: csrOf(['example.org']) }, 'example.org');
  expect(await shop.concerns()).toEqual([]);
  await shop.certs.buy(shop.alice, 'example.org', expand());
  await shop.run();
  expect((await shop.survey()).concerns).toMatchObject([{ concern: 'order_waiting', not_after: null }]);
});
