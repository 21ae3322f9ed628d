import { expect, onTestFinished, test } from 'vitest';
import { Inspector } from '../../src/app/inspection.js';
import { openStore } from '../../src/app/store.js';
import { DAY } from '../../src/core/time.js';
import { readLooseCertificate } from '../../src/issuances/loose-certificate.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { syncCrls } from '../../src/revocation/crl-upkeep.js';
import { scratchFolder } from '../support/scratch.js';
import { START, settingsWith } from '../support/world.js';
import { listed, NEVER, newCrlWorld, REVOKED_AT } from './crl-world.js';

test('inspect believes a stored revocation over an older CRL, even once the stored one is stale', async (context) => {
  const w = await newCrlWorld(context);
  const settings = settingsWith({ data: scratchFolder(), allowNet: ['127.0.0.0/8'], resolver: w.dns.resolver });
  const database = await openStore(settings);
  onTestFinished(() => database.close());
  const [revoked, good] = [w.leaf('a'), w.leaf('a')];
  const unlogged = w.issue('b.example.com', { crlUrl: w.url('a') });
  w.publish('a', { entries: [listed(revoked, 1), listed(unlogged, 1)], nextUpdate: START + DAY });
  await w.sync({ database, revocation: false });
  await syncCrls({ ...w.crlContext, database }, NEVER);
  w.publish('a', { thisUpdate: START - DAY });

  const inspector = await Inspector.open(settings, w.clock, w.reporter);
  onTestFinished(() => inspector.close());
  const others = [parseCertificate(w.ca.certificate)];
  const statusOf = async ({ certificate }) =>
    (await inspector.check(readLooseCertificate(certificate, others), others)).revocation.status;
  const REVOKED = { revocation: { time: REVOKED_AT, reason: 1 } };
  expect(await statusOf(revoked)).toMatchObject(REVOKED);
  expect(await statusOf(unlogged)).toMatchObject(REVOKED);
  w.time.now += 2 * DAY;
  expect(await statusOf(revoked)).toMatchObject(REVOKED);
  expect(await statusOf(good)).toEqual({ revocation: undefined, checkedAt: w.time.now });
});
