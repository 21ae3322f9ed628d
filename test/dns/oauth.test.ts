import { hash } from 'node:crypto';
import { describe, expect, type TestContext, test } from 'vitest';
import { DAY, MINUTE } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { digitalOceanProvider } from '../../src/dns/providers/digitalocean.js';
import { dnsimpleProvider } from '../../src/dns/providers/dnsimple.js';
import { ENGINES } from '../support/databases.js';
import { DIGITALOCEAN_TOKENS, startDigitalOcean } from './fakes/digitalocean.js';
import { startDnsimple } from './fakes/dnsimple.js';
import { APPLICATION as application } from './fakes/oauth.js';
import { newIntegrationWorld, signal } from './integration-world.js';
import { steppedTime } from './provider-contract.js';

const NAME = '_acme-challenge.example.com';

async function newOAuthWorld(context: TestContext, engine: Engine) {
  const time = steppedTime();
  const [ocean, simple] = [await startDigitalOcean(time.clock), await startDnsimple(time.clock)];
  const providers = [
    digitalOceanProvider({ application, endpoint: ocean.endpoint }),
    dnsimpleProvider({ application, endpoint: simple.endpoint }),
  ];
  const world = await newIntegrationWorld(context, engine, providers, time);
  return {
    ...world,
    ocean,
    simple,
    /** The address at which the user's browser lands. */
    async consent(provider = 'digitalocean') {
      const { url } = await world.as(world.alice).beginOAuth(provider);
      return (await fetch(url, { redirect: 'manual' })).headers.get('location')!;
    },
    finish: (oauthRedirect: string, provider = 'digitalocean', account = world.alice) =>
      world.as(account).add({ provider, fields: {}, oauthRedirect }, signal),
  };
}

describe.each(ENGINES)('on %s', (engine) => {
  test('an authorization works once, for a while, and only for the account that began it', async (context) => {
    const { consent, finish, bob, time, rows, simple, as, alice } = await newOAuthWorld(context, engine);
    const refusal = { code: 'oauth_failed', message: expect.stringContaining('not begun by this account') };
    const landed = await consent('dnsimple');
    expect(landed).toMatch(/^https:\/\/certwright\.example\/v1\/dns\/oauth\/callback\?/);
    await expect(finish(landed, 'dnsimple', bob)).rejects.toMatchObject(refusal);
    await expect(finish(landed, 'digitalocean')).rejects.toMatchObject(refusal);
    const outcomes = await Promise.allSettled([1, 2].map(() => finish(` ${landed}#\r\n`, 'dnsimple')));
    expect(outcomes.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    expect(await as(alice).list()).toMatchObject([{ provider: 'dnsimple', oauth: true, fields: {} }]);
    const [asked, redeemed] = simple.requests;
    const verifier = new URLSearchParams(redeemed!.body).get('code_verifier')!;
    expect(hash('sha256', verifier, 'base64url')).toBe(asked!.query.code_challenge);

    const late = await consent();
    await time.sleep(15 * MINUTE);
    await expect(finish(late)).rejects.toMatchObject(refusal);
    await expect(finish('https://certwright.example/')).rejects.toThrow('give the whole address');
    const declined = (await consent()).replace(/code=[^&]*/, 'error=access_denied');
    await expect(finish(declined)).rejects.toThrow('DigitalOcean gave no access: access_denied');
    const mistyped = (await consent()).replace('code=', 'code=x');
    await expect(finish(mistyped)).rejects.toThrow('gave no token (HTTP 401): invalid_grant');
    await expect(as(alice).beginOAuth('memory')).rejects.toMatchObject({ code: 'dns_provider_unavailable' });
    expect([await rows('dns_oauth_states'), (await rows('secrets')).length]).toEqual([[], 1]);
  });

  test('a token is refreshed once however many need it, and a revoked grant says what to do', async (context) => {
    const world = await newOAuthWorld(context, engine);
    const { ocean, time, alice, as, rows } = world;
    await world.finish(await world.consent());
    const refreshes = () => ocean.requests.filter(({ body }) => body.includes('grant_type=refresh_token')).length;
    const processes = [world, world.newProcess(), world.newProcess()];
    for (const [round, wait] of [29 * DAY, 2 * DAY, 60 * DAY].entries()) {
      await time.sleep(wait);
      await Promise.all(
        processes.map(({ publisher }, n) => publisher.publish(alice, NAME, `${round}-${n}`, 'o', signal)),
      );
      expect([refreshes(), ocean.served('example.com', NAME, 'TXT').length]).toEqual([round, 3 * round + 3]);
    }
    expect(await rows('secrets')).toHaveLength(1);

    await time.sleep(30 * DAY);
    ocean.intercept = () => ({ status: 503 });
    expect((await as(alice).test(1, signal)).last_error).toMatch(/no token \(HTTP 503\): it did not say why$/);
    ocean.intercept = ({ body }) => ({ status: 401, body: { error: 'invalid_grant', error_description: body } });
    const { last_error } = await as(alice).test(1, signal);
    expect(last_error).toMatch(/refresh_token=\[secret\].*client_secret=\[secret\]; add the integration again/);
    ocean.intercept = (_request, proceed) => proceed();
    expect((await as(alice).test(1, signal)).last_error).toBeNull();
  });
});

test('a move to another provider during an order leaves no value behind at the first', async (context) => {
  const { ocean, time, alice, as, add, publisher, cleanUp, service } = await newOAuthWorld(context, 'sqlite');
  await as(alice).add({ provider: 'digitalocean', fields: { token: DIGITALOCEAN_TOKENS.edit } }, signal);
  await publisher.publish(alice, NAME, 'value', 'order', signal);
  await add('example.com');
  await publisher.publish(alice, NAME, 'value', 'order', signal);
  await as(alice).remove(1);
  await cleanUp();
  await time.sleep(MINUTE);
  expect([ocean.served('example.com', NAME, 'TXT'), service.at(NAME)]).toEqual([[], ['TXT value']]);
});
