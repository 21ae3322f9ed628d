import { sql } from 'kysely';
import { expect, test } from 'vitest';
import { certificateHandlers } from '../../src/app/certificates.js';
import { DAY, HOUR, MINUTE, SECOND } from '../../src/core/time.js';
import { readCsr } from '../../src/pki/csr.js';
import { encodePem } from '../../src/pki/pem.js';
import { csrOf, expand, openShop } from './kit.js';

// Every renewal is a real order, so the usual mix has few short lives. The other is as public CAs issue, and slow.
const FLEET = process.env.CERTWRIGHT_TEST_SHORT_LIVES
  ? [
      { type: 'dv', days: 90, count: 970 },
      { type: 'medium', days: 45, count: 20 },
      { type: 'short', days: 6, count: 10 },
    ]
  : [
      { type: 'dv', days: 398, count: 988 },
      { type: 'medium', days: 90, count: 10 },
      { type: 'short', days: 6, count: 2 },
    ];

test('1,000 certificates renew through a year with a two-day outage of every CA, and none lapses', {
  timeout: 30 * MINUTE,
}, async (context) => {
  const shop = await openShop(context, 'sqlite', {
    cas: FLEET.map(({ type, days }) => {
      const challenges = type !== 'dv';
      return { lifetimeMs: days * DAY, ari: type === 'short', challenges, config: { challenges } };
    }),
    types: Object.fromEntries(FLEET.map(({ type }, at) => [type, [`ca${at + 1}`]])),
    handlers: certificateHandlers,
  });
  const { time, cas, database } = shop;
  await sql`pragma synchronous = off`.execute(database.queries);
  const start = time.now;

  // Each begins as an import of some age, short of being due.
  const coveredUntil = new Map<string, number>();
  for (const [at, { type, days, count }] of FLEET.entries()) {
    const { authority } = cas[at]!;
    for (let n = 0; n < count; n++) {
      const cn = `${type}${n}.example.com`;
      const csr = csrOf([cn]);
      await shop.create({ csr, type, sans: [] }, cn);
      const notBefore = start - Math.round((n / count) * 0.45 * days * 24) * HOUR;
      const notAfter = notBefore + days * DAY;
      const { certificate } = authority.issue({
        dnsNames: [cn],
        publicKey: readCsr(csr).publicKey,
        notBefore,
        notAfter,
      });
      const pem = [certificate, authority.certificate].map((der) => encodePem('CERTIFICATE', der)).join('');
      await shop.certs.import(shop.alice, cn, pem, expand());
      coveredUntil.set(cn, notAfter);
    }
  }

  const current = database.queries
    .selectFrom('certs')
    .innerJoin('cert_instances', 'cert_instances.id', 'certs.current');
  const expectNoLapse = async () => {
    const lapsed = current.select('cn').where('not_after', '<=', time.now);
    expect(await lapsed.execute(), `day ${(time.now - start) / DAY}`).toEqual([]);
  };
  /** Jobs run only once a day, which is harsher than a server that runs each on time. */
  async function liveUntil(day: number) {
    while (time.now < start + day * DAY) {
      time.now += DAY;
      await expectNoLapse();
      await shop.run(SECOND);
    }
  }
  await liveUntil(155);

  // At the worst moment for a six-day certificate, and with every retry at its own time.
  const short = current.select('renew_at').where('certs.type', '=', 'short').orderBy('renew_at');
  await shop.run((await short.executeTakeFirstOrThrow()).renew_at! - time.now - MINUTE);
  for (const ca of cas) ca.down = true;
  await shop.run(2 * DAY);
  const pending = database.queries.selectFrom('cert_instances').select('type').where('status', '=', 'pending');
  expect((await pending.execute()).map(({ type }) => type)).toEqual(expect.arrayContaining(['dv', 'short']));
  const held = await pending.clearSelect().select('id').execute();
  for (const ca of cas) ca.down = false;
  await shop.run(HOUR + MINUTE);
  expect(await pending.where('id', '<=', Math.max(...held.map(({ id }) => id))).execute()).toEqual([]);
  await expectNoLapse();
  await liveUntil(365);

  // By the CAs' own records: no gap, no certificate much before its time, and no order in vain.
  const renewed = new Set<string>();
  for (const { issued, orders } of cas) {
    expect(orders).toHaveLength(issued.length);
    for (const { names, certificate } of issued) {
      const { notBefore, notAfter } = certificate;
      const left = (coveredUntil.get(names[0]!)! - notBefore) / (notAfter - notBefore);
      expect(left > 0.1 && left < 0.54, `${names[0]} was renewed with ${left} of its life left`).toBe(true);
      coveredUntil.set(names[0]!, notAfter);
      renewed.add(names[0]!);
    }
  }
  expect(renewed.size).toBe(1000);
  expect(Math.min(...coveredUntil.values())).toBeGreaterThan(time.now);
});
