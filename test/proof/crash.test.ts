// One order is brought to each step and held there. Then the server is killed, and a new one must finish them all.
import { describe, expect, test } from 'vitest';
import { ENGINES } from '../support/databases.js';
import type { Passage } from './tap.js';
import { newKey, PATIENTLY, startWorld } from './world.js';

type Moment = (passage: Passage) => boolean;

/** The request is lost. */
const before =
  (wanted: Passage['step']): Moment =>
  ({ step, answer }) =>
    step === wanted && !answer;
/** The CA has acted, and its answer is lost. */
const after =
  (wanted: Passage['step'], status?: string): Moment =>
  ({ step, answer }) =>
    step === wanted && answer !== undefined && (status === undefined || answer.status === status);

const MOMENTS: Record<string, Moment> = {
  'before-account': before('newAccount'),
  'after-account': after('newAccount'),
  'before-order': before('newOrder'),
  'after-order': after('newOrder'),
  'before-authorization': before('authorization'),
  'before-challenge': before('challenge'),
  'after-challenge': after('challenge'),
  'when-ready': after('order', 'ready'),
  'before-finalize': before('finalize'),
  'after-finalize': after('finalize'),
  'before-download': before('certificate'),
  'after-download': after('certificate'),
};
/** These two wait on somebody else than the ACME server: the user, and the CA's validator. */
const [UNAPPROVED, VALIDATING] = ['unapproved', 'validating'];
const nameOf = (label: string) => `${label}.example.com`;

describe.each(ENGINES)('on %s', { timeout: 240_000 }, (engine) => {
  test('kill -9 at each step of an order leaves exactly one certificate', async (context) => {
    const world = await startWorld(context, engine, { PEBBLE_AUTHZREUSE: '0' });
    const { tap, web, pebble } = world;
    const held = new Set<string>();
    let latest = '';
    tap.holds = (passage) => {
      const label = passage.step === 'newAccount' ? latest : (passage.name?.split('.')[0] ?? '');
      return MOMENTS[label]?.(passage) === true && held.add(label).has(label);
    };
    let letValidate = () => {};
    const killed = new Promise<void>((resolve) => {
      letValidate = resolve;
    });
    web.onValidation = async (host) => {
      if (host === nameOf(VALIDATING) && held.add(VALIDATING)) await killed;
    };

    const orders = [];
    for (const [n, label] of [...Object.keys(MOMENTS), UNAPPROVED, VALIDATING].entries()) {
      const [user, cn] = [await world.newUser(label), nameOf(label)];
      const key = newKey([cn]);
      const cert = await user.create(key, n % 2 || label === VALIDATING ? 'http' : 'dns');
      if (label !== UNAPPROVED) await world.approve(cert);
      latest = label;
      orders.push({ label, user, cn, key, cert, instance: await user.order(cn) });
      // A request for an account names no domain, so these go one at a time.
      if (label.endsWith('account')) await expect.poll(() => [...held], PATIENTLY).toContain(label);
    }
    await expect.poll(() => [...held].sort(), PATIENTLY).toEqual([...Object.keys(MOMENTS), VALIDATING].sort());
    await world.stop('SIGKILL');
    letValidate();
    await expect.poll(pebble.log, PATIENTLY).toContain('set INVALID');
    tap.holds = () => false;

    await world.approve(orders.find(({ label }) => label === UNAPPROVED)!.cert);
    await world.restart();
    for (const { user, cn, key, instance } of orders) {
      world.expectIssued(await user.outcome(cn, instance), key);
      expect((await user.succeed<{ data: unknown[] }>(`${cn}/instances`)).data).toHaveLength(1);
    }
    await world.stop();
    expect(pebble.issuedCount()).toBe(orders.length);
    // Only the order that the CA has given up is placed again.
    expect(orders.map(({ label, cn }) => [label, tap.count('newOrder', cn), tap.count('finalize', cn)])).toEqual(
      orders.map(({ label }) => [label, label === VALIDATING ? 2 : 1, 1]),
    );
  });
});
