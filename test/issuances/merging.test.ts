import { describe, expect, test } from 'vitest';
import { DAY } from '../../src/core/time.js';
import { countIssuances, listMalformed } from '../../src/issuances/inventory.js';
import { sequence } from '../../src/pki/der-writer.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import type { TestLog } from '../../src/sandbox/test-log.js';
import { ENGINES } from '../support/databases.js';
import { newWorld, PROTOCOLS, type World } from '../support/world.js';

const malformedIn = async (world: World, log: TestLog) =>
  (await listMalformed(world.database.queries, (await world.statusOf(log)).id, -1)).map(({ log_index, reason }) => [
    log_index,
    reason,
  ]);

describe.each(ENGINES.flatMap((engine) => PROTOCOLS.map((protocol) => [engine, protocol] as const)))(
  'on %s from a %s log',
  (engine, protocol) => {
    test('a certificate that arrives later takes the place of its precertificate, under the same id', async (context) => {
      const world = await newWorld(context, engine);
      const [one, other] = [world.addLog(protocol), world.addLog('rfc6962')];
      const plain = world.issue(['B.example', 'a.example']);
      const delegated = world.issue('signed.example', { signer: world.ca.precertificateSigner() });
      for (const log of [one, other]) for (const issuance of [plain, delegated]) log.addPrecertificate(issuance);
      await world.sync();
      const issuer = {
        name: 'C=US, O="Example, Inc.", CN=Example CA 1',
        pubkey_sha256: world.ca.keyHash.toString('hex'),
        pubkey_der: world.ca.key.publicKey.toString('base64'),
      };
      const expected = (form: 'precertificate' | 'certificate') =>
        [plain, delegated].map((issuance, i) => ({
          id: String(i + 1),
          tbs_sha256: sha256Hex(issuance.tbs),
          cert_sha256: sha256Hex(issuance[form]),
          cert: { type: form === 'certificate' ? 'cert' : 'precert' },
          dns_names: i === 0 ? ['a.example', 'b.example'] : ['signed.example'],
          issuer,
        }));
      expect(await world.stored()).toMatchObject(expected('precertificate'));

      for (const issuance of [delegated, plain]) one.addCertificate(issuance);
      await world.sync();
      expect(await world.stored()).toMatchObject(expected('certificate'));
      other.addPrecertificate(plain);
      await world.sync();
      expect(await world.stored()).toMatchObject(expected('certificate'));
      expect(await countIssuances(world.database.queries)).toBe(2);
      expect(await malformedIn(world, one)).toEqual([]);
    });

    test('a precertificate that is not the one in the tree is not published, and a true copy mends it', async (context) => {
      const world = await newWorld(context, engine);
      const log = world.addLog(protocol);
      const issuance = world.issue('victim.example');
      log.addPrecertificate(issuance, { precertificate: world.issue('harmless.example').precertificate });
      await world.sync({ watch: ['victim.example'] });
      expect(await world.stored()).toMatchObject([
        { dns_names: ['victim.example'], cert_der: issuance.tbs.toString('base64') },
      ]);
      expect(await malformedIn(world, log)).toEqual([[0, expect.stringContaining('not the one in the tree')]]);
      log.addPrecertificate(issuance);
      await world.sync({ watch: ['victim.example'] });
      expect(await world.stored()).toMatchObject([{ id: '1', cert_sha256: sha256Hex(issuance.precertificate) }]);
    });

    test('a chain counts only if its key made the signature', async (context) => {
      const world = await newWorld(context, engine);
      const log = world.addLog(protocol);
      const impostor = TestAuthority.root({ name: world.ca.subject });
      const [first, second] = [world.issue('first.example'), world.issue('second.example')];
      const keys = async () => (await world.stored()).map(({ issuer }) => issuer?.pubkey_sha256);
      log.addCertificate(first, { chain: impostor.chain });
      await world.sync();
      expect(await keys()).toEqual([null]);
      log.addCertificate(first);
      log.addCertificate(second, { chain: [Buffer.from('junk')] });
      await world.sync();
      expect(await keys()).toEqual([world.ca.keyHash.toString('hex'), world.ca.keyHash.toString('hex')]);
    });

    test('damaged entries are recorded, and their names still match a watch', async (context) => {
      const world = await newWorld(context, engine);
      const log = world.addLog(protocol);
      const broken = Buffer.from(world.issue('broken.victim.example').certificate);
      broken[4] = 0x31;
      log.add({ body: broken });
      log.add({ body: Buffer.from('\0\0 no names here') });
      log.addCertificate(world.issue('undated.victim.example', { validity: sequence() }));
      log.addPrecertificate(world.issue([Buffer.from('victim.example\0.attacker.example')]));
      log.addPrecertificate(world.issue('unwatched.example'));
      expect(await world.sync({ watch: ['victim.example'] })).toEqual([]);
      expect(await world.stored()).toMatchObject([
        {
          dns_names: expect.arrayContaining(['broken.victim.example']),
          pubkey_sha256: null,
          not_after: '9999-12-31T23:59:59Z',
        },
        { dns_names: ['undated.victim.example'], not_before: '1970-01-01T00:00:00Z' },
        { dns_names: expect.arrayContaining(['victim.example']) },
      ]);
      expect((await malformedIn(world, log)).map(([index]) => index)).toEqual([0, 1, 2]);
    });
  },
);

describe.each(ENGINES)('on %s', (engine) => {
  test('a watch keeps its subdomains and whatever covers it, and nothing else', async (context) => {
    const world = await newWorld(context, engine);
    const kept = ['shop.example.com', 'a.b.shop.example.com', '*.example.com', 's*.example.com', '?.example.com'];
    world.fill(world.addLog('static'), [
      'example.com',
      'workshop.example.com',
      'shop.example.com.evil.test',
      'x*.example.com',
      ...kept,
    ]);
    await world.sync({ watch: ['shop.example.com'] });
    expect(await world.names()).toEqual(kept);
  });

  test('a leaf of an unknown type is recorded, and a bare TBS logged as a certificate replaces nothing', async (context) => {
    const world = await newWorld(context, engine);
    const log = world.addLog('rfc6962');
    const issuance = world.issue('a.example');
    log.addPrecertificate(issuance);
    log.add({ body: issuance.tbs });
    log.addLeaf({
      leafInput: Buffer.concat([Buffer.alloc(11), Buffer.of(9), world.issue('b.example').certificate]),
      chain: [],
    });
    await world.sync();
    expect(await world.stored()).toMatchObject([
      { cert_sha256: sha256Hex(issuance.precertificate) },
      { dns_names: expect.arrayContaining(['b.example']) },
    ]);
    expect(await malformedIn(world, log)).toEqual([
      [1, expect.any(String)],
      [2, expect.stringContaining('unknown type 9')],
    ]);
  });

  test("missing issuer files cost only the issuer's key, until another log brings it", async (context) => {
    const world = await newWorld(context, engine);
    const issuance = world.issue('a.example');
    world.addLog('static').addPrecertificate(issuance);
    world.server.intercept = ({ path }) =>
      path.startsWith('issuer/') ? { status: 403, headers: {}, body: Buffer.of() } : undefined;
    expect(await world.sync()).toEqual([]);
    expect(await world.stored()).toMatchObject([
      { issuer: { pubkey_sha256: world.ca.keyHash.toString('hex'), pubkey_der: null } },
    ]);
    world.addLog('rfc6962').addPrecertificate(issuance);
    await world.sync();
    expect(await world.stored()).toMatchObject([{ issuer: { pubkey_der: world.ca.key.publicKey.toString('base64') } }]);
  });

  test('expired issuances are left out and pruned, unless they are to be kept, and ids are never reused', async (context) => {
    const world = await newWorld(context, engine);
    const log = world.addLog('static');
    const until = (name: string, days: number) =>
      log.addPrecertificate(world.issue([name, `www.${name}`], { notAfter: world.clock() + days * DAY }));
    const state = async () => ({
      ids: (await world.stored()).map(({ id }) => id),
      count: await countIssuances(world.database.queries),
      terms: (await world.database.queries.selectFrom('issuance_names').selectAll().execute()).length,
    });
    until('gone.example', -1);
    until('long.example', 50);
    until('short.example', 1);
    await world.sync();
    expect(await state()).toEqual({ ids: ['1', '2'], count: 2, terms: 6 });

    world.time.now += 2 * DAY;
    until('old.example', -1);
    await world.sync({ keepExpired: true });
    expect(await state()).toEqual({ ids: ['1', '2', '3'], count: 3, terms: 9 });
    await world.sync();
    expect(await state()).toEqual({ ids: ['1'], count: 1, terms: 3 });
    until('new.example', 9);
    await world.sync();
    expect(await state()).toEqual({ ids: ['1', '4'], count: 2, terms: 6 });
  });
});
