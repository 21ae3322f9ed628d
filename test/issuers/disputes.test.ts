import { describe, expect, type TestContext, test, vi } from 'vitest';
import { DAY } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { Disputes } from '../../src/issuances/disputes.js';
import { EntryFilter, type KeptEntry } from '../../src/issuances/entry-filter.js';
import { kindOfHash } from '../../src/issuances/hashes.js';
import { LoggedCertificate } from '../../src/issuances/logged-certificate.js';
import { Selection } from '../../src/issuances/selection.js';
import { sightingOf } from '../../src/issuances/sighting.js';
import { Sightings } from '../../src/issuances/store-issuances.js';
import { Form } from '../../src/issuances/tables.js';
import { IssuerRegistry } from '../../src/issuers/issuer-registry.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { sha256, sha256Binary, sha256Hex } from '../../src/pki/hash.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { encodeLeaf } from '../../src/sandbox/ct-encoding.js';
import { ENGINES } from '../support/databases.js';
import { newRevokedWorld } from './revoked-world.js';

async function newDispute(context: TestContext, engine: Engine) {
  const world = await newRevokedWorld(context, engine);
  const { log, issuance, ca, database } = world;
  const rogue = TestAuthority.root({ name: ca.subject });
  const forged = rogue.key.seal(parseCertificate(issuance.certificate).tbs);
  const copies = {
    'a re-signed certificate': () => log.add({ body: forged, chain: rogue.chain }),
    'a re-signed certificate without a chain': () => log.add({ body: forged }),
    'a wrong key hash': () => log.addPrecertificate(issuance, { issuerKeyHash: rogue.keyHash, chain: rogue.chain }),
    'a re-signed precertificate': () =>
      log.addPrecertificate(issuance, {
        issuerKeyHash: rogue.keyHash,
        chain: rogue.chain,
        precertificate: rogue.key.seal(parseCertificate(issuance.precertificate).tbs),
      }),
    'a wrong signature': () =>
      log.addPrecertificate(issuance, {
        precertificate: rogue.key.seal(parseCertificate(issuance.precertificate).tbs),
      }),
    certificate: () => log.addCertificate(issuance),
    precertificate: () => log.addPrecertificate(issuance),
  };
  async function fromHistory(der: Buffer, by: TestAuthority) {
    const logged = new LoggedCertificate(der, false);
    const sighting = {
      ...sightingOf(logged, sha256Binary(logged.tbs), Form.certificate, der),
      chainKeys: [by.key.publicKey],
    };
    const sightings = new Sightings();
    sightings.add(sighting, { log: null, log_index: null, source: 'history', backfill: 1 });
    await database.transaction((t) => sightings.store(database, t, new IssuerRegistry(), world.clock()));
  }
  const genuine = (der: Buffer) => [
    { id: '1', cert_sha256: sha256Hex(der), issuer: { pubkey_sha256: ca.keyHash.toString('hex') } },
  ];
  return { ...world, rogue, forged, copies, fromHistory, genuine };
}

describe.each(ENGINES)('on %s', (engine) => {
  test.for([
    ['a re-signed certificate', 'certificate'],
    ['a re-signed certificate', 'precertificate'],
    ['a re-signed certificate without a chain', 'certificate'],
    ['a wrong key hash', 'certificate'],
    ['a wrong key hash', 'precertificate'],
    ['a re-signed precertificate', 'precertificate'],
  ] as const)('%s yields to the true %s, which is then known to be revoked', async ([lie, truth], context) => {
    const w = await newDispute(context, engine);
    const { ccadb } = w;
    await w.syncAll({ ccadb });
    w.copies[lie]();
    await w.syncAll({ ccadb });
    expect(await w.stored()).toMatchObject([{ revoked: null, issuer: { operator: null } }]);
    w.copies[truth]();
    await w.syncAll({ ccadb });
    expect(await w.stored()).toMatchObject(w.genuine(w.issuance[truth]));
    expect(await w.stored()).toMatchObject([{ revoked: true, issuer: { friendly_name: 'Alder' } }]);
    expect(await kindOfHash(w.database.queries, sha256(w.issuance[truth]))).toBe('cert');
    w.copies[lie]();
    await w.sync();
    expect(await w.stored()).toMatchObject(w.genuine(w.issuance[truth]));
  });

  test.for([
    ['a re-signed certificate', 'certificate'],
    ['a re-signed certificate without a chain', 'certificate'],
    ['a wrong key hash', 'certificate'],
    ['a re-signed precertificate', 'precertificate'],
  ] as const)('%s yields to the true %s in the same commit', async ([lie, truth], context) => {
    const w = await newDispute(context, engine);
    await w.syncAll({ ccadb: w.ccadb });
    w.copies[lie]();
    w.copies[truth]();
    await w.sync();
    expect(await w.stored()).toMatchObject(w.genuine(w.issuance[truth]));
  });

  test.for([
    [['precertificate', 'a re-signed certificate', 'certificate']],
    [['a wrong signature', 'precertificate']],
  ] as const)('of %j, the last stands, in one commit or in several', async ([order], context) => {
    for (const commitsEach of [false, true]) {
      const w = await newDispute(context, engine);
      await w.sync({ all: true });
      for (const copy of order) {
        w.copies[copy]();
        if (commitsEach) await w.sync({ all: true });
      }
      await w.sync({ all: true });
      const truth = order.at(-1) as 'certificate' | 'precertificate';
      expect(await w.stored()).toMatchObject(w.genuine(w.issuance[truth]));
    }
  });

  test("without CCADB, a log's key replaces a history source's, and then stands", async (context) => {
    const w = await newDispute(context, engine);
    await w.fromHistory(w.forged, w.rogue);
    w.copies.certificate();
    await w.sync();
    await w.fromHistory(w.forged, w.rogue);
    w.copies['a re-signed certificate']();
    await w.sync();
    expect(await w.stored()).toMatchObject(w.genuine(w.issuance.certificate));
  });

  test.for(['before', 'after'])(
    "a disclosed signature from a history source wins, %s a log's lie",
    async (when, context) => {
      const w = await newDispute(context, engine);
      await w.syncAll({ ccadb: w.ccadb });
      if (when === 'before') await w.fromHistory(w.issuance.certificate, w.ca);
      w.copies['a re-signed certificate']();
      await w.sync();
      if (when === 'after') await w.fromHistory(w.issuance.certificate, w.ca);
      expect(await w.stored()).toMatchObject(w.genuine(w.issuance.certificate));
    },
  );
});

test.for([true, false])('copies that agree are not disputed (CCADB loaded: %s)', async (isLoaded, context) => {
  const w = await newDispute(context, 'sqlite');
  if (isLoaded) await w.syncAll({ ccadb: w.ccadb });
  const settle = vi.spyOn(Disputes.prototype, 'settle');
  context.onTestFinished(() => settle.mockRestore());
  const issuances = [1, 2, 3].map((i) => w.issue(`${i}.example`));
  for (const issuance of issuances) w.log.addPrecertificate(issuance);
  await w.sync({ watch: ['1.example', '2.example', '3.example'] });
  for (const issuance of issuances) w.log.addCertificate(issuance);
  await w.sync({ watch: ['1.example', '2.example', '3.example'] });
  // The one call looks the issuer up.
  expect(settle.mock.settledResults).toEqual([{ type: 'fulfilled', value: undefined }]);
});

test('the filter skips only the copies that name the same key', async () => {
  const ca = TestAuthority.root();
  const rogue = TestAuthority.root({ name: ca.subject });
  const issuance = ca.issue({ dnsNames: ['a.example'], notBefore: 0, notAfter: DAY, embedScts: false });
  const forged = rogue.key.seal(parseCertificate(issuance.certificate).tbs);
  const keptOf = async (...leaves: [Buffer, Buffer?][]) => {
    const filter = new EntryFilter({ selection: new Selection(['a.example']), keepExpired: true }, () => 0);
    const kept: (KeptEntry | undefined)[] = [];
    for (const [body, keyHash] of leaves) {
      const leafInput = encodeLeaf(0, body, keyHash, Buffer.of());
      const chain = async () => [...rogue.chain, ...ca.chain];
      const entry = await filter.select({ index: 0, leafInput, chain, precertificate: () => issuance.precertificate });
      if (entry) filter.admit(entry);
      kept.push(entry);
    }
    return kept.map(Boolean);
  };
  const lie: [Buffer, Buffer] = [issuance.tbs, rogue.keyHash];
  expect(await keptOf(lie, lie, [issuance.tbs, ca.keyHash])).toEqual([true, false, true]);
  expect(await keptOf(lie, [forged], [forged], [issuance.certificate])).toEqual([true, true, false, true]);
});
