import { describe, expect, test } from 'vitest';
import { MINUTE, SECOND } from '../../src/core/time.js';
import { readFields } from '../../src/dns/integrations/fields.js';
import { cloudflareProvider } from '../../src/dns/providers/cloudflare.js';
import { cloudflare, digitalOcean, dnsimple, failure, NAME, openCloud, txt } from './cloud-services.js';
import { DNSIMPLE_TOKENS } from './fakes/dnsimple.js';

test.each([cloudflare, digitalOcean, dnsimple] as (typeof cloudflare)[])(
  'throttling is waited out for as long as the provider says (%#)',
  async (start) => {
    const { fake, time, client, zone } = await openCloud(start);
    const [began, sent] = [time.clock(), fake.requests.length];
    fake.throttle(90 * SECOND);
    await client.list!(zone, NAME);
    expect(fake.requests.length - sent).toBe(2);
    expect(time.clock() - began).toBeLessThan(92 * SECOND);
  },
);

test('a token is taken as people paste it', () => {
  const read = (token: string) => readFields('', cloudflareProvider().fields, { token }).token;
  for (const text of ['a-B_9', '\ufeffa-B_9\r\n', 'Bearer a-B_9']) expect(read(text)).toBe('a-B_9');
  for (const text of ['"a-B_9"', 'a-B_9\nx-other: 1', 'token = a-B_9'])
    expect(() => read(text)).toThrow(/^"token" must be the token alone/);
});

describe('Cloudflare', () => {
  test('its own rule against NS beside other records is a conflict', async () => {
    const { fake, client, zone } = await openCloud(cloudflare);
    fake.plant(zone.name, txt('theirs'));
    await expect(client.publish(zone, { name: NAME, type: 'NS', value: 'a.test' })).rejects.toMatchObject(
      failure('dns_record_conflict', /81056/),
    );
  });

  test('a bad token is told from a missing permission, though they share a code', async () => {
    const { fake, client, connect } = await openCloud(cloudflare);
    await expect(connect(fake.refused).checkAccess()).rejects.toThrow('Cloudflare does not accept the token (9109');
    fake.intercept = () => ({
      status: 403,
      body: { errors: [{ code: 9109, message: 'Unauthorized to access requested resource' }] },
    });
    await expect(client.checkAccess()).rejects.toThrow('needs the permission Zone / Zone / Read');
  });

  test('a list with no end is cut off', async () => {
    const { fake, client } = await openCloud(cloudflare);
    fake.intercept = () => ({ status: 200, body: { result: [], result_info: { total_pages: 1e9 } } });
    await expect(client.findZone(NAME)).rejects.toThrow(/no end/);
  });
});

test('DigitalOcean writes "@" for a target that is the apex', async () => {
  const { fake, client, zone } = await openCloud(digitalOcean);
  fake.plant(zone.name, { name: NAME, type: 'CNAME', value: '@' });
  expect(await client.list!(zone, NAME)).toEqual([{ name: NAME, type: 'CNAME', value: 'example.com' }]);
});

describe('DNSimple', () => {
  test("a user's token serves their one account, or the one that is named", async () => {
    const { connect } = await openCloud(dnsimple);
    const token = DNSIMPLE_TOKENS.userOfTwo;
    expect(await connect({ token: DNSIMPLE_TOKENS.user }).checkAccess()).toContain('example.com');
    await expect(connect({ token }).checkAccess()).rejects.toMatchObject(
      failure('missing_parameter', /account_id.*1009, 1010/),
    );
    expect(await connect({ token, account_id: '1010' }).checkAccess()).toContain('example.com');
  });

  test('a token for one zone works with zone_id', async () => {
    const { fake, connect } = await openCloud(dnsimple);
    const token = DNSIMPLE_TOKENS.scoped;
    await expect(connect({ token }).checkAccess()).rejects.toMatchObject(
      failure('dns_access_denied', /zones:\*:read.*zone_id/),
    );
    const client = connect(readFields('', fake.provider.fields, { token, zone_id: 'Example.org.' }));
    expect(await client.checkAccess()).toEqual(['example.org']);
    expect([await client.findZone(NAME), (await client.findZone('a.b.example.org'))?.name]).toEqual([
      undefined,
      'example.org',
    ]);
    await expect(connect({ ...fake.values, zone_id: 'example.net' }).checkAccess()).rejects.toMatchObject({
      field: 'zone_id',
    });
  });

  test('a record that is never distributed is a failure', async () => {
    const { fake, time, client, zone } = await openCloud(dnsimple);
    const [id, began] = [await client.publish(zone, txt('ours')), time.clock()];
    fake.intercept = () => ({ status: 200, body: { data: { distributed: false } } });
    await expect(client.waitUntilLive(zone, txt('ours'), id)).rejects.toThrow(`DNSimple has not distributed ${NAME}`);
    expect(time.clock() - began).toBeLessThan(7 * MINUTE);
  });
});
