// API v2's cookbook, and the separation of accounts, with nothing faked.
import { describe, expect, test } from 'vitest';
import type { CertJson, InstanceJson } from '../../src/certs/shapes.js';
import { ENGINES } from '../support/databases.js';
import { newKey, PATIENTLY, startWorld, type World } from './world.js';

interface Recipe {
  method: 'dns' | 'http';
  record?: string;
  names: [string, ...string[]];
}

const RECIPES: Recipe[] = [
  { method: 'http', names: ['web.example.com', 'www.web.example.com'] },
  { method: 'dns', record: 'NS', names: ['*.example.com', 'example.com'] },
  { method: 'dns', record: 'CNAME', names: ['*.alias.example.com', 'alias.example.com'] },
];

async function buyRenewRekeyRevoke(world: World, { method, record, names }: Recipe, n: number) {
  const [user, [cn]] = [await world.newUser(`user${n}`), names];
  const obtain = async (how: string) => user.outcome(cn, await user.order(cn, how));
  const [key, nextKey] = [newKey(names), newKey(names)];
  await world.approve(await user.create(key, method), record);
  const bought = world.expectIssued(await obtain('buy'), key);
  const renewed = world.expectIssued(await obtain('buy'), key);
  expect(renewed).not.toEqual(bought);

  await user.succeed(cn, { csr: nextKey.csr });
  const instance = await obtain('reissue');
  const rekeyed = world.expectIssued(instance, nextKey);
  const { current, current_download } = await user.succeed<CertJson>(`${cn}?expand=current`);
  expect(current?.id).toBe(instance.id);
  expect(await (await fetch(current_download!)).text()).toBe([instance.crt, ...instance.chain!].join(''));

  const atTheCa = () =>
    Promise.all([bought, renewed, rekeyed].map(async (serial) => (await world.pebble.status(serial)).Status));
  await user.succeed(`${cn}/revoke`, {});
  await expect.poll(atTheCa, PATIENTLY).toEqual(['Revoked', 'Revoked', 'Valid']);
  await user.succeed(`${cn}/revoke`, { all: 'true', reason: 'cessationOfOperation' });
  await expect.poll(() => world.pebble.status(rekeyed), PATIENTLY).toMatchObject({ Status: 'Revoked', Reason: 5 });
  const state = async () => (await user.succeed<InstanceJson>(`${cn}/instances/${instance.id}`)).state;
  await expect.poll(state, PATIENTLY).toBe('revoked');
}

async function keepApart(world: World, { method, record, names }: Recipe, n: number, expected: RegExp) {
  const [owner, other, [cn]] = [await world.newUser(`owner${n}`), await world.newUser(`other${n}`), names];
  const key = newKey(names);
  await world.approve(await owner.create(key, method), record);
  const first = await owner.outcome(cn, await owner.order(cn));
  const serial = world.expectIssued(first, key);
  expect(await other.succeed(cn)).toMatchObject({ exists: false });

  // Even the owner's own CSR is no secret.
  await other.create(n % 2 ? key : newKey(names), method);
  const attempt = await other.order(cn);
  const look = () => other.succeed<InstanceJson>(`${cn}/instances/${attempt.id}`);
  const obstacle = () => look().then(({ order, failure }) => order?.problem ?? failure?.reason ?? '');
  await expect.poll(obstacle, PATIENTLY).toMatch(expected);

  // The CA asks the owner for no further challenge, so the authorization is valid all this while.
  const challenges = world.tap.count('challenge', cn);
  world.expectIssued(await owner.outcome(cn, await owner.order(cn)), key);
  expect(world.tap.count('challenge', cn)).toBe(challenges);
  expect((await other.call(`${cn}/instances/${first.id}`)).status).toBe(404);
  expect((await other.call(`${cn}/instances/${attempt.id}?poll=0`)).json.reason).toMatch(/not_ready|order_failed/);
  expect(await other.succeed(`${cn}/revoke`, { all: 'true' })).toMatchObject({ num_revoked: 0 });
  expect((await world.pebble.status(serial)).Status).toBe('Valid');
}

describe.each(ENGINES)('on %s', { timeout: 240_000 }, (engine) => {
  test('buys, renews, rekeys and revokes, with a challenge for every order', async (context) => {
    const world = await startWorld(context, engine, { PEBBLE_AUTHZREUSE: '0' });
    await Promise.all(RECIPES.map((recipe, n) => buyRenewRekeyRevoke(world, recipe, n)));
    expect(world.pebble.issuedCount()).toBe(3 * RECIPES.length);
    expect(world.tap.badNonces).toBeGreaterThan(0);
  });

  test("a second account gets nothing while the first one's authorization is valid", async (context) => {
    const world = await startWorld(context, engine, { PEBBLE_AUTHZREUSE: '100' });
    await Promise.all(RECIPES.map((recipe, n) => keepApart(world, recipe, n, /account/)));
    await world.stop();
    expect(world.pebble.issuedCount()).toBe(2 * RECIPES.length);
  });
});

test('with the checks off, a second account gets to the CA and no further', { timeout: 240_000 }, async (context) => {
  const world = await startWorld(context, 'sqlite', { PEBBLE_AUTHZREUSE: '100' }, true, ['--no-approval-check']);
  await Promise.all(RECIPES.map((recipe, n) => keepApart(world, recipe, n, /account|validation_failed/)));
  await world.stop();
  expect(world.tap.count('newOrder')).toBe(3 * RECIPES.length);
  expect(world.pebble.issuedCount()).toBe(2 * RECIPES.length);
});
