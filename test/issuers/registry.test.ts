import { createECDH, createPrivateKey } from 'node:crypto';
import { describe, expect, type TestContext, test } from 'vitest';
import type { Engine } from '../../src/db/database.js';
import { findSigningKey, lookUpIssuers } from '../../src/issuers/issuer-lookup.js';
import { IssuerRegistry } from '../../src/issuers/issuer-registry.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { DerReader, Tag } from '../../src/pki/der.js';
import { sha256 } from '../../src/pki/hash.js';
import { isSignedBy } from '../../src/pki/signature.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { ENGINES } from '../support/databases.js';
import { newCa, newCcadbWorld, pems, record } from './ccadb-world.js';

const [real, other] = [newCa('Alder'), newCa('Birch')];
const issue = (ca = real) => ca.issue({ dnsNames: ['a.example'], notBefore: 0, notAfter: 2e12 }).certificate;

const ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
const numberOf = (bytes: Buffer) => BigInt(`0x${bytes.toString('hex')}`);
const power = (base: bigint, exponent: bigint): bigint =>
  exponent === 0n ? 1n : (power((base * base) % ORDER, exponent / 2n) * (exponent % 2n ? base : 1n)) % ORDER;

/** The second key that verifies a P-256 signature. Anyone can compute it; the private key only saves curve arithmetic. */
function twinKey(der: Buffer, ca: TestAuthority) {
  const { tbs, signature } = parseCertificate(der);
  const r = numberOf(new DerReader(signature).enter().content(Tag.integer));
  const d = numberOf(Buffer.from(createPrivateKey(ca.key.save()).export({ format: 'jwk' }).d!, 'base64url'));
  const twin = ORDER - ((d + 2n * numberOf(sha256(tbs)) * power(r, ORDER - 2n)) % ORDER);
  const curve = createECDH('prime256v1');
  curve.setPrivateKey(twin.toString(16).padStart(64, '0'), 'hex');
  return Buffer.concat([ca.key.publicKey.subarray(0, -65), curve.getPublicKey()]);
}

async function newRegistry(context: TestContext, engine: Engine) {
  const world = await newCcadbWorld(context, engine);
  const registry = new IssuerRegistry();
  const claimOf = (der: Buffer, chainKeys: Buffer[], keyHash?: Buffer) => ({
    issuerName: parseCertificate(der).issuer.toString('latin1'),
    issuerKeyHash: keyHash?.toString('latin1'),
    chainKeys,
    der,
  });
  return {
    ...world,
    registry,
    claimOf,
    disclose: () => world.load(pems(real, other), [record(real, 'Alder'), record(other, 'Birch')]),
    async credit(...claim: Parameters<typeof claimOf>) {
      const { id, isProven } = await world.database.transaction((t) => registry.credit(t, claimOf(...claim)));
      return { isProven, ...(await lookUpIssuers(world.database, [id])).get(id) };
    },
  };
}

describe.each(ENGINES)('on %s', (engine) => {
  const ALDER = { isProven: true, friendlyName: 'Alder', publicKey: real.key.publicKey };

  test("another CA's chain proves nothing, and CCADB then supplies the right key", async (context) => {
    const world = await newRegistry(context, engine);
    expect(await world.credit(issue(), [other.key.publicKey])).toMatchObject({ isProven: false, keyHash: null });
    await world.disclose();
    expect(await world.credit(issue(), [other.key.publicKey])).toMatchObject(ALDER);
    expect(await world.credit(issue(), [Buffer.from('junk')])).toMatchObject(ALDER);
  });

  test("a forgery is not the real CA's, even with the real CA's chain", async (context) => {
    const world = await newRegistry(context, engine);
    await world.disclose();
    const forger = TestAuthority.root({ name: real.subject });
    expect(await world.credit(issue(forger), [real.key.publicKey])).toMatchObject({ keyHash: null, operator: null });
    const both = [real.key.publicKey, forger.key.publicKey];
    expect(await world.credit(issue(forger), both)).toMatchObject({ keyHash: forger.keyHash, operator: null });
  });

  test('a precertificate goes by the key hash in the tree, whatever its chain says', async (context) => {
    const world = await newRegistry(context, engine);
    const credited = await world.credit(issue(), [other.key.publicKey], real.keyHash);
    expect(credited).toMatchObject({ keyHash: real.keyHash, publicKey: null });
    await world.disclose();
    expect(await world.credit(issue(), [other.key.publicKey], real.keyHash)).toMatchObject(ALDER);
  });

  test('a key made to fit the signature loses to the one that CCADB knows, even if it is in the index', async (context) => {
    const world = await newRegistry(context, engine);
    const der = issue();
    const twin = twinKey(der, real);
    expect([twin.equals(real.key.publicKey), isSignedBy(parseCertificate(der), twin)]).toEqual([false, true]);
    expect(await world.credit(der, [twin])).toMatchObject({ friendlyName: 'Unverified: Alder' });
    await world.disclose();
    expect(await world.credit(der, [twin])).toMatchObject(ALDER);
    expect(await findSigningKey(world.database.queries, parseCertificate(der), [twin])).toEqual(real.key.publicKey);
  });

  test('it also loses to a key that the same commit has just learnt', async (context) => {
    const { database, registry, claimOf } = await newRegistry(context, engine);
    const der = issue();
    const [honest, lying] = await database.transaction(async (transaction) => [
      await registry.credit(transaction, claimOf(issue(), [real.key.publicKey])),
      await registry.credit(transaction, claimOf(der, [twinKey(der, real)])),
    ]);
    expect(lying?.id).toBe(honest?.id);
  });

  test("many keys under a CA's name do not crowd out the real one", async (context) => {
    const world = await newRegistry(context, engine);
    const forgers = Array.from({ length: 20 }, () => TestAuthority.root({ name: real.subject }));
    for (const forger of forgers) await world.credit(forger.certificate, []);
    const signerOf = (ca: TestAuthority) => findSigningKey(world.database.queries, parseCertificate(issue(ca)));
    expect(await signerOf(real)).toBeUndefined();
    await world.disclose();
    expect([await signerOf(real), await signerOf(forgers[3]!)]).toEqual([
      real.key.publicKey,
      forgers[3]!.key.publicKey,
    ]);
  });
});
