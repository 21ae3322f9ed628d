// Certificates from Pebble through a real BIND by RFC 2136, with no manual step.
import { describe, expect, type TestContext, test } from 'vitest';
import type { Engine } from '../../src/db/database.js';
import { newKey, PATIENTLY, startWorld } from '../proof/world.js';
import { ENGINES } from '../support/databases.js';
import { primaryAt } from './primaries.js';

const CHALLENGE = '_acme-challenge.example.com';

async function startIntegratedWorld(context: TestContext, engine: Engine, servesDns: boolean) {
  const world = await startWorld(context, engine, {}, servesDns);
  const { primary, tsig } = world.rig;
  const { server, served } = primaryAt(context, primary.port);
  return {
    ...world,
    served: (type: string, name = CHALLENGE) => served('', name, type),
    async newIntegratedUser(name: string) {
      const user = await world.newUser(name);
      const fields = { server, domains: 'example.com', key: `${tsig.algorithm}:${tsig.name}:${tsig.secret}` };
      const response = await fetch(`${world.url}/v1/dns/integrations`, {
        method: 'POST',
        headers: { authorization: `Bearer ${user.secret}`, 'content-type': 'application/json', connection: 'close' },
        body: JSON.stringify({ provider: 'rfc2136', fields }),
      });
      expect(await response.json()).toMatchObject({ zones: ['example.com'] });
      return {
        async obtain(...names: [string, ...string[]]) {
          const key = newKey(names);
          await user.create(key, 'dns');
          world.expectIssued(await user.outcome(names[0], await user.order(names[0])), key);
        },
      };
    },
  };
}

describe.each(ENGINES)('on %s', (engine) => {
  test('orders at once for one name all succeed by TXT, and a crash leaves no record', {
    timeout: 180_000,
  }, async (context) => {
    const world = await startIntegratedWorld(context, engine, false);
    const { served, tap, pebble, rig } = world;
    await rig.update('example.com', `add ${CHALLENGE} 0 TXT theirs`);
    const [alice, bob] = [await world.newIntegratedUser('alice'), await world.newIntegratedUser('bob')];
    await Promise.all([
      alice.obtain('*.example.com', 'example.com'),
      alice.obtain('example.com'),
      bob.obtain('*.example.com'),
    ]);
    await expect.poll(() => served('TXT'), PATIENTLY).toEqual(['theirs']);

    // The server dies with its value in the zone, just as it asks the CA to look.
    const name = '_acme-challenge.shop.example.com';
    const reached = new Promise<void>((resolve) => {
      tap.holds = ({ step }) => {
        if (step === 'challenge') resolve();
        return step === 'challenge';
      };
    });
    const again = await world.newUser('alice');
    const key = newKey(['*.shop.example.com']);
    await again.create(key, 'dns');
    const order = await again.order('*.shop.example.com');
    await reached;
    await world.stop('SIGKILL');
    expect(await served('TXT', name)).toHaveLength(1);
    tap.holds = () => false;
    await world.restart();
    world.expectIssued(await again.outcome('*.shop.example.com', order), key);
    await expect.poll(() => served('TXT', name), PATIENTLY).toEqual([]);
    expect([pebble.issuedCount(), await served('NS')]).toEqual([4, []]);
  });
});

test('where our DNS server is reachable, the zone changes only once', { timeout: 180_000 }, async (context) => {
  const { newIntegratedUser, served } = await startIntegratedWorld(context, 'sqlite', true);
  const alice = await newIntegratedUser('alice');
  await Promise.all([alice.obtain('*.example.com', 'example.com'), alice.obtain('example.com')]);
  expect(await served('NS')).toEqual([expect.stringMatching(/^\w+\.acme\.operator\.example$/)]);
  const [soa] = await served('SOA', 'example.com');
  expect(soa!.split(' ')[2]).toBe('2');
});
