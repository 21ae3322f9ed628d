import { generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { HOUR, MINUTE } from '../../src/core/time.js';
import { readFields } from '../../src/dns/integrations/fields.js';
import { googleProvider } from '../../src/dns/providers/google.js';
import { readServiceAccountKey } from '../../src/dns/providers/google-master.js';
import { failure, google, NAME, openCloud, SERVICE_ACCOUNT, txt } from './cloud-services.js';
import { DNS_WRITER, MASTER_KEY } from './fakes/google.js';
import { FakeZone, startService } from './fakes/service.js';
import { providerContext, steppedTime } from './provider-contract.js';

async function openWithoutAccount() {
  const time = steppedTime();
  const fake = await google(time);
  fake.state.serviceAccounts.clear();
  const context = providerContext(time);
  return { time, fake, context, client: fake.provider.connect(fake.values, context) };
}

test('the service account is made once, and can be used as soon as Google knows it', async () => {
  const { time, fake, context, client } = await openWithoutAccount();
  const identity = () => fake.provider.identity!(context);
  expect(await Promise.all([identity(), identity()])).toEqual(Array(2).fill({ service_account: SERVICE_ACCOUNT }));
  expect(await client.checkAccess()).toContain('example.com');
  // It is found again in a project that has no room for another.
  fake.state.quota = 1;
  await time.sleep(2 * HOUR);
  expect(await identity()).toEqual({ service_account: SERVICE_ACCOUNT });
  expect([...fake.state.serviceAccounts.keys()]).toEqual([SERVICE_ACCOUNT]);
});

test('an account that has not asked for its identity is told whom to grant what', async () => {
  const { fake, client } = await openWithoutAccount();
  fake.state.grants.clear();
  await expect(client.checkAccess()).rejects.toMatchObject(
    failure('dns_access_denied', `${SERVICE_ACCOUNT} needs dns.managedZones.list in the project alice-project`),
  );
  expect(fake.state.serviceAccounts.has(SERVICE_ACCOUNT)).toBe(true);
});

test("the master's missing permissions and a full project are named at once", async () => {
  const { time, fake, context, client } = await openWithoutAccount();
  const began = time.clock();
  fake.state.quota = 0;
  await expect(fake.provider.identity!(context)).rejects.toThrow(/Maximum number of service accounts/);
  fake.state.masterMay = new Set(['get']);
  await expect(fake.provider.identity!(context)).rejects.toThrow(
    /server's Google service account needs iam.serviceAccounts.create/,
  );
  fake.state.serviceAccounts.set(SERVICE_ACCOUNT, 0);
  await expect(client.checkAccess()).rejects.toThrow(/needs iam.serviceAccounts.getAccessToken/);
  expect(time.clock()).toBe(began);
});

test.each(DNS_WRITER)('the check names %s', async (lacking) => {
  const { fake, client } = await openCloud(google);
  fake.state.grants.set(
    `alice-project ${SERVICE_ACCOUNT}`,
    DNS_WRITER.filter((one) => one !== lacking),
  );
  await expect(client.checkAccess()).rejects.toMatchObject(failure('dns_access_denied', `needs ${lacking} `));
});

test('tokens are reused until they near their end, and one that is refused is dropped', async () => {
  const { fake, time, client, zone } = await openCloud(google);
  const granted = () =>
    [/^\/token/, /generateAccessToken/].map((pattern) => fake.requests.filter(({ path }) => pattern.test(path)).length);
  for (const [wait, counts] of [
    [MINUTE, [1, 1]],
    [14 * MINUTE, [1, 2]],
    [HOUR, [2, 3]],
  ] as const) {
    await time.sleep(wait);
    await client.list!(zone, NAME);
    expect(granted()).toEqual(counts);
  }
  fake.intercept = () => ({ status: 401 });
  await expect(client.list!(zone, NAME)).rejects.toMatchObject({ code: 'dns_access_denied' });
  fake.intercept = (_, proceed) => proceed();
  await client.list!(zone, NAME);
  expect(granted()).toEqual([2, 4]);
});

test('a set that is deleted under us is made anew, and one with a routing policy is left alone', async () => {
  const { fake, client, zone } = await openCloud(google);
  const held = fake.zone(zone.name);
  const theirs = held.add({ name: NAME, type: 'TXT', data: 'unquoted', ttl: 5 });
  expect(await client.list!(zone, NAME)).toEqual([txt('unquoted')]);
  fake.intercept = ({ method }, proceed) => {
    if (method === 'POST') held.drop(theirs.id);
    return proceed();
  };
  await client.publish(zone, txt('ours'));
  expect(await client.list!(zone, NAME)).toEqual([txt('ours')]);
  held.add({ name: `a.${NAME}`, type: 'TXT', data: '"x"', ttl: 5, route: 'weighted' });
  await expect(client.publish(zone, txt('ours', `a.${NAME}`))).rejects.toMatchObject(
    failure('dns_record_conflict', /routing policy/),
  );
});

test('the id that the failure offers chooses between two public zones of one name', async () => {
  const { fake, time, client, connect } = await openCloud(google);
  const twin = new FakeZone('example.com', time.clock, 0);
  fake.zones.push(twin);
  const id = `alice-project/zone-${twin.id}`;
  await expect(client.findZone(NAME)).rejects.toThrow(id);
  const chosen = connect(readFields('', fake.provider.fields, { ...fake.values, zone_id: id }));
  expect(await chosen.findZone(NAME)).toEqual({ name: 'example.com', id });
  await expect(connect({ ...fake.values, zone_id: 'other' }).checkAccess()).rejects.toMatchObject({ field: 'zone_id' });
  for (const project of ['My Project', '../other-project', 'a-project/managedZones', '..']) {
    expect(() => readFields('', fake.provider.fields, { project })).toThrow(/"project" must be/);
  }
});

test('a key file is read however it was saved, and a wrong one is explained without quoting it', async () => {
  const { fake, context, client } = await openWithoutAccount();
  const text = JSON.stringify(MASTER_KEY, null, 2).replaceAll('\n', '\r\n');
  for (const encoding of ['utf8', 'utf16le'] as const) {
    writeFileSync(fake.keyFile, `\ufeff${text}`, encoding);
    expect(await readServiceAccountKey(fake.keyFile)).toMatchObject({ project: 'operator-project' });
  }
  const withKey = (private_key: unknown) => JSON.stringify({ ...MASTER_KEY, private_key });
  const pem = { type: 'pkcs8', format: 'pem' } as const;
  for (const [content, reason] of [
    [MASTER_KEY.private_key, 'it is not JSON'],
    [text.slice(0, 900), 'it is not JSON'],
    [JSON.stringify({ type: 'authorized_user' }), 'its type is not service_account'],
    [withKey(undefined), 'it has no private_key'],
    [withKey('MIIE'), 'its private_key is not an RSA key in PEM'],
    [withKey(generateKeyPairSync('ed25519').privateKey.export(pem)), 'its private_key is not an RSA key in PEM'],
  ]) {
    writeFileSync(fake.keyFile, content!);
    await expect(readServiceAccountKey(fake.keyFile)).rejects.toMatchObject({
      message: `${fake.keyFile} is not the JSON key of a Google service account: ${reason}`,
    });
  }
  writeFileSync(fake.keyFile, withKey(generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey.export(pem)));
  await expect(client.checkAccess()).rejects.toMatchObject(
    failure('dns_access_denied', /does not accept the key.*Invalid JWT Signature/),
  );
  // A rotated key needs no restart.
  writeFileSync(fake.keyFile, text);
  expect(await fake.provider.identity!(context)).toEqual({ service_account: SERVICE_ACCOUNT });
});

test('ambient credentials are used only when the operator asks', async () => {
  const { fake, time, context } = await openCloud(google);
  const { endpoint } = fake;
  const metadata = await startService(time.clock, ({ path, headers }) => {
    expect(headers['metadata-flavor']).toBe('Google');
    if (path === '/computeMetadata/v1/project/project-id') return { status: 200, body: 'operator-project' };
    expect(path).toBe('/computeMetadata/v1/instance/service-accounts/default/token');
    return { status: 200, body: { access_token: fake.masterToken(), expires_in: 3599, token_type: 'Bearer' } };
  });
  const machine = { GCE_METADATA_HOST: new URL(metadata.endpoint).host };
  const withFile = { ...machine, GOOGLE_APPLICATION_CREDENTIALS: fake.keyFile };
  onTestFinished(() => void vi.unstubAllEnvs());
  for (const [name, value] of Object.entries(withFile)) vi.stubEnv(name, value);
  const unasked = googleProvider({ endpoint });
  expect(unasked.unavailable).toMatch(/--google-key/);
  await expect(unasked.identity!(context)).rejects.toMatchObject({ code: 'dns_provider_unavailable' });
  for (const [ambient, requests] of [
    [withFile, 0],
    [machine, 2],
  ] as const) {
    expect(
      await googleProvider({ endpoint, identity: { ambient } }).connect(fake.values, context).checkAccess(),
    ).toContain('example.com');
    expect(metadata.requests).toHaveLength(requests);
  }
});
