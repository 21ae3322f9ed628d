import { describe, expect, test } from 'vitest';
import { creditLateKeys } from '../../src/issuances/late-keys.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { ENGINES } from '../support/databases.js';
import { numbered, PATIENTLY } from '../support/world.js';
import { newRevokedWorld } from './revoked-world.js';

const ALDER = { issuer: { friendly_name: 'Alder' } };

describe.each(ENGINES)('on %s', (engine) => {
  test('a certificate without a chain that sync stored before the reports gets its issuer and its CRL', async (context) => {
    const w = await newRevokedWorld(context, engine);
    w.log.addCertificate(w.issuance, { chain: [] });
    await w.syncAll();
    expect(await w.stored()).toMatchObject([{ revoked: null, issuer: { pubkey_sha256: null } }]);
    await w.syncAll({ ccadb: w.ccadb });
    expect(await w.stored()).toMatchObject([{ revoked: true, ...ALDER }]);
  });

  test('a server without revocation credits them too, in batches, and leaves a forgery alone', async (context) => {
    const w = await newRevokedWorld(context, engine);
    w.log.addCertificate(w.issue('forged.example', {}, TestAuthority.root({ name: w.ca.subject })), { chain: [] });
    for (const name of numbered(101)) w.log.addCertificate(w.issue(name, { embedScts: false }), { chain: [] });
    await w.sync();
    const stop = w.follow({ ccadb: w.ccadb });
    await expect.poll(async () => (await w.stored()).at(-1), { ...PATIENTLY, interval: 200 }).toMatchObject(ALDER);
    await stop();
    expect(await w.stored()).toMatchObject([{ issuer: { pubkey_sha256: null } }, ...Array(101).fill(ALDER)]);
    expect(await creditLateKeys(w.database, new AbortController().signal)).toBe(0);
  });
});
