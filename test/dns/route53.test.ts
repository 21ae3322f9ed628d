import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { MINUTE } from '../../src/core/time.js';
import { readFields } from '../../src/dns/integrations/fields.js';
import { route53Provider } from '../../src/dns/providers/route53.js';
import { scratchFolder } from '../support/scratch.js';
import { failure, isOurs, NAME, openCloud, route53ByKeys, route53ByRole, txt } from './cloud-services.js';
import { awsError, SERVER_ARN, SERVER_ROLE, WEB_TOKEN } from './fakes/aws-auth.js';
import { startRoute53 } from './fakes/route53.js';
import { type FakeRequest, FakeZone, startService } from './fakes/service.js';
import { ACCOUNT_TAG, providerContext, steppedTime } from './provider-contract.js';

const isAssuming = ({ body }: FakeRequest) => body.includes('Action=AssumeRole&');

describe('roles', () => {
  test.each([
    ['has no condition', () => true, /can be assumed without an external id/],
    ['tests the id only if there is one', (id?: string) => !id || isOurs(id), /without an external id/],
    ['takes any id', (id?: string) => id !== undefined, /with a wrong external id/],
    ['takes any id of our form', (id = '') => /^[\da-f]{24}$/.test(id), /with a wrong external id/],
    ['wants another id', (id?: string) => id === 'other', /cannot be assumed: its trust policy must allow/],
  ])('one that %s is refused, and never used', async (_, trusts, reason) => {
    const { fake, connect, zone } = await openCloud(route53ByRole);
    const client = connect({ role_arn: fake.addRole(trusts) });
    fake.requests.length = 0;
    await expect(client.checkAccess()).rejects.toMatchObject(failure('dns_access_denied', reason));
    await expect(client.publish(zone, txt('ours'))).rejects.toMatchObject(
      failure('dns_access_denied', `sts:ExternalId equals ${ACCOUNT_TAG}`),
    );
    expect(fake.requests.every(isAssuming)).toBe(true);
  });

  test('a fault of STS is not taken for proof that the role demands the id', async () => {
    const { fake, connect } = await openCloud(route53ByRole);
    for (const fault of [
      awsError(500, 'InternalFailure', 'oops'),
      awsError(400, 'Throttling', 'Rate exceeded'),
      { status: 403 },
    ]) {
      fake.intercept = (request, proceed) =>
        isAssuming(request) && !request.body.includes(ACCOUNT_TAG) ? fault : proceed();
      fake.requests.length = 0;
      await expect(connect({ role_arn: fake.addRole(() => true) }).checkAccess()).rejects.toThrow(/AWS/);
      expect(fake.requests.every(isAssuming)).toBe(true);
    }
  });

  test('a session is reused, and a trust policy that was loosened is noticed by the check and the next session', async () => {
    const { fake, time, client, connect, zone } = await openCloud(route53ByRole);
    await connect().publish(zone, txt('ours'));
    expect(fake.requests.filter(isAssuming)).toHaveLength(3);
    const role = fake.iam.roles.get(fake.values.role_arn)!;
    role.trusts = () => true;
    await expect(client.checkAccess()).rejects.toThrow(/without an external id/);
    role.trusts = isOurs;
    await client.list!(zone, NAME);
    role.trusts = () => true;
    await time.sleep(14 * MINUTE);
    await expect(client.list!(zone, NAME)).rejects.toThrow(/without an external id/);
  });

  test("the identity is the server's principal and the account's tag", async () => {
    const { fake, context } = await openCloud(route53ByRole);
    expect(await fake.provider.identity!(context)).toEqual({ principal: SERVER_ARN, external_id: ACCOUNT_TAG });
    const identity = { ...fake.iam.serverKeys(), secretAccessKey: 'wrong' };
    await expect(
      route53Provider({ identity, endpoint: fake.endpoint }).connect(fake.values, context).checkAccess(),
    ).rejects.toMatchObject(failure('dns_access_denied', /AWS does not accept the server's AWS identity/));
  });
});

describe('permissions', () => {
  test.each(['ListHostedZonesByName', 'ListResourceRecordSets', 'ChangeResourceRecordSets', 'GetChange'])(
    'the check names %s',
    async (lacking) => {
      const { fake, connect } = await openCloud(route53ByRole);
      const client = connect({ role_arn: fake.addRole(isOurs, (action) => action !== lacking) });
      await expect(client.checkAccess()).rejects.toMatchObject(
        failure('dns_access_denied', `needs route53:${lacking}`),
      );
    },
  );

  test('the documented policy, for the challenge names of one zone, is enough', async () => {
    const { fake, connect, zone } = await openCloud(route53ByRole);
    const role_arn = fake.addRole(
      isOurs,
      (_, on) => !on || (on.zone === 'example.org' && (on.name?.startsWith('_acme-challenge.') ?? true)),
    );
    const client = connect({ role_arn });
    const zones = await client.checkAccess();
    expect([zones[0], zones.includes('example.com')]).toEqual(['example.org', false]);
    await expect(client.publish(zone, txt('ours'))).rejects.toMatchObject({ code: 'dns_access_denied' });
  });
});

describe('zones and sets', () => {
  test('of two public zones with one name, the integration must choose', async () => {
    const { fake, time, client, connect } = await openCloud(route53ByKeys);
    const twin = new FakeZone('example.com', time.clock, 0);
    fake.zones.push(twin);
    await expect(client.findZone(NAME)).rejects.toThrow(new RegExp(`several public zones.*Z${twin.id}.*zone_id`));
    const chosen = connect({ ...fake.values, zone_id: `Z${twin.id}` });
    expect(await chosen.findZone(NAME)).toEqual({ name: 'example.com', id: `Z${twin.id}` });
    expect(await chosen.findZone('example.org')).toBeUndefined();
    expect(await chosen.checkAccess()).toEqual(['example.com']);
    await expect(connect({ ...fake.values, zone_id: 'Z1' }).checkAccess()).rejects.toMatchObject({ field: 'zone_id' });
  });

  test('sets with a routing policy are read to the end and left alone', async () => {
    const { fake, client, zone } = await openCloud(route53ByKeys);
    for (const route of 'abcde')
      fake.zone(zone.name).add({ name: NAME, type: 'TXT', data: `"${route}"`, ttl: 5, route });
    expect(await client.list!(zone, NAME)).toEqual([...'abcde'].map((value) => txt(value)));
    await expect(client.publish(zone, txt('ours'))).rejects.toMatchObject(
      failure('dns_record_conflict', /routing policy/),
    );
    await client.remove(zone, txt('a'));
    expect(fake.zone(zone.name).records(NAME)).toHaveLength(5);
  });

  test("other people's values go back exactly as they were spelled", async () => {
    const { fake, client, zone } = await openCloud(route53ByKeys);
    const data = String.raw`"a \"b\" \344 <&>" " c "`;
    fake.zone(zone.name).add({ name: NAME, type: 'TXT', data, ttl: 77 });
    await client.publish(zone, txt('ours'));
    await client.remove(zone, txt('ours'));
    expect(fake.zone(zone.name).records(NAME)).toMatchObject([{ data, ttl: 77 }]);
  });

  test('it gives up on a set that never stays still, and on a change that never comes in sync', async () => {
    const { fake, time, client, zone } = await openCloud(route53ByKeys);
    const change = await client.publish(zone, txt('ours'));
    fake.intercept = ({ method }, proceed) => {
      if (method === 'POST') fake.plant(zone.name, txt(String(fake.requests.length)));
      const answer = proceed();
      return { ...answer, body: String(answer.body).replace('INSYNC', 'PENDING') };
    };
    await expect(client.publish(zone, txt('more'))).rejects.toThrow(/something else keeps changing/);
    const began = time.clock();
    await expect(client.waitUntilLive(zone, txt('ours'), change)).rejects.toThrow(/after 6 minutes, Route 53 has not/);
    expect(time.clock() - began).toBeLessThan(7 * MINUTE);
  });
});

test('fields that do not go together, or are not what they should be, are named', () => {
  const context = providerContext(steppedTime());
  const identity = { accessKeyId: 'id', secretAccessKey: 'secret' };
  const [role_arn, access_key_id] = ['arn:aws:iam::111111111111:role/dns', 'AKIAIOSFODNN7EXAMPLE'];
  for (const [settings, given, field] of [
    [{ identity }, {}, 'role_arn'],
    [{}, {}, 'access_key_id'],
    [{}, { role_arn }, 'role_arn'],
    [{ identity }, { access_key_id }, 'secret_access_key'],
    [{ identity }, { role_arn, access_key_id, secret_access_key: 'x' }, 'role_arn'],
    [{ identity }, { role_arn: role_arn.replace('role', 'user') }, 'role_arn'],
    [{ identity }, { role_arn, external_id: 'of my choice' }, 'external_id'],
    [{ identity }, { role_arn, zone_id: '../change' }, 'zone_id'],
  ] as const) {
    const provider = route53Provider(settings);
    expect(() => provider.connect(readFields('', provider.fields, given), context), JSON.stringify(given)).toThrow(
      expect.objectContaining({ field }),
    );
  }
  expect(readFields('', route53Provider().fields, { zone_id: '/hostedzone/Z12\r\n' })).toEqual({ zone_id: 'Z12' });
});

describe('ambient credentials', () => {
  async function open() {
    const time = steppedTime();
    const fake = await startRoute53(time.clock);
    const keys = fake.iam.serverKeys(3600);
    const body = { AccessKeyId: keys.accessKeyId, SecretAccessKey: keys.secretAccessKey, Token: keys.sessionToken };
    const metadata = await startService(time.clock, ({ method, path, headers }) => {
      if (path === '/container') return headers.authorization === 'pod-token' ? { status: 200, body } : { status: 403 };
      if (method === 'PUT' && path === '/latest/api/token' && headers['x-aws-ec2-metadata-token-ttl-seconds'])
        return { status: 200, body: 'v2' };
      if (headers['x-aws-ec2-metadata-token'] !== 'v2') return { status: 401 };
      return {
        status: 200,
        body: { '': 'server', server: body }[path.replace('/latest/meta-data/iam/security-credentials/', '')],
      };
    });
    const file = (text: string) => {
      const path = join(scratchFolder(), 'token');
      writeFileSync(path, `${text}\n`);
      return path;
    };
    // In every case the last resort is our own server.
    const provider = (env: Record<string, string | undefined>) =>
      route53Provider({
        endpoint: fake.endpoint,
        identity: { ambient: { AWS_EC2_METADATA_SERVICE_ENDPOINT: `${metadata.endpoint}/`, ...env } },
      });
    const inEnvironment = {
      AWS_ACCESS_KEY_ID: keys.accessKeyId,
      AWS_SECRET_ACCESS_KEY: keys.secretAccessKey,
      AWS_SESSION_TOKEN: keys.sessionToken,
    };
    return {
      fake,
      metadata,
      file,
      provider,
      inEnvironment,
      context: providerContext(time),
      values: { role_arn: fake.addRole(isOurs) },
    };
  }

  test('they come from the environment, a web identity, the container or the instance', async () => {
    const { metadata, file, provider, inEnvironment, context, values } = await open();
    const container = { AWS_CONTAINER_CREDENTIALS_FULL_URI: `${metadata.endpoint}/container` };
    for (const [env, requests] of [
      [inEnvironment, 0],
      [{ AWS_WEB_IDENTITY_TOKEN_FILE: file(WEB_TOKEN), AWS_ROLE_ARN: SERVER_ROLE }, 0],
      [{ ...container, AWS_CONTAINER_AUTHORIZATION_TOKEN: 'pod-token' }, 1],
      [{ ...container, AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: file('pod-token') }, 1],
      [{}, 3],
    ] as const) {
      metadata.requests.length = 0;
      expect((await provider(env).connect(values, context).findZone(NAME))?.name).toBe('example.com');
      expect(metadata.requests).toHaveLength(requests);
    }
    expect(await provider({}).identity!(context)).toMatchObject({ principal: 'arn:aws:iam::999999999999:root' });
  });

  test('a failure to get them says so, and quotes no token', async () => {
    const { metadata, file, provider, context } = await open();
    await expect(
      provider({ AWS_WEB_IDENTITY_TOKEN_FILE: file('stale-token'), AWS_ROLE_ARN: SERVER_ROLE }).identity!(context),
    ).rejects.toThrow(/web identity.*cannot read \[secret\]/);
    metadata.intercept = () => ({ status: 404 });
    await expect(provider({}).identity!(context)).rejects.toThrow(
      'no credentials from the metadata service: HTTP status 404',
    );
  });

  test('they are not used unless the operator asks, nor ever on a zone directly', async () => {
    const { fake, metadata, provider, inEnvironment, context, values } = await open();
    onTestFinished(() => void vi.unstubAllEnvs());
    for (const [name, value] of Object.entries({
      ...inEnvironment,
      AWS_EC2_METADATA_SERVICE_ENDPOINT: metadata.endpoint,
    }))
      vi.stubEnv(name, value);
    const plain = route53Provider({ endpoint: fake.endpoint });
    expect(await plain.identity!(context)).toEqual({});
    expect(() => plain.connect(values, context)).toThrow(/no AWS identity/);
    expect(() => provider(inEnvironment).connect({}, context)).toThrow(/give role_arn/);
    expect([...fake.requests, ...metadata.requests]).toEqual([]);
  });
});
