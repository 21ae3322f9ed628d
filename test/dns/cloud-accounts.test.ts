// The cloud providers behind the real store of integrations, with two accounts on one server.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, type TestContext, test } from 'vitest';
import { createAccount } from '../../src/accounts/accounts.js';
import { SecretStore } from '../../src/accounts/secrets.js';
import { DAY } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { Connector } from '../../src/dns/integrations/connector.js';
import { Integrations } from '../../src/dns/integrations/integrations.js';
import { ZonePublisher } from '../../src/dns/integrations/zone-publisher.js';
import type { DnsProvider, FieldValues } from '../../src/dns/provider.js';
import { DnsClient } from '../../src/net/dns-client.js';
import { runCommand } from '../support/command.js';
import { ENGINES, newDatabase } from '../support/databases.js';
import { serveCaa } from '../support/dns.js';
import { scratchFolder } from '../support/scratch.js';
import { digitalOcean, dnsimple, failure, google, NAME, route53ByRole } from './cloud-services.js';
import { DNS_WRITER } from './fakes/google.js';
import { FakeZone } from './fakes/service.js';
import { providerContext, type SteppedTime, steppedTime } from './provider-contract.js';

const { signal } = new AbortController();

async function openServer(
  context: TestContext,
  engine: Engine,
  time: SteppedTime,
  provider: DnsProvider,
  warn: (text: string) => void = expect.unreachable,
) {
  const database = await newDatabase(context, engine);
  const { http } = providerContext(time);
  const connector = new Connector({
    database,
    http,
    clock: time.clock,
    pause: time.sleep,
    secrets: new SecretStore(join(scratchFolder(), 'secret.key')),
    reporter: { info() {}, warn },
    providers: async () => [provider],
    redirectUri: () => 'https://certwright.test/callback',
  });
  const publisher = new ZonePublisher(
    connector,
    new DnsClient({ resolver: (await serveCaa({})).resolver, loopbackOnly: true }),
  );
  async function newAccount(name: string) {
    const account = await createAccount(database.queries, name, time.clock());
    const integrations = new Integrations(connector, { account, isOperator: false });
    return {
      integrations,
      identity: () => integrations.identity(provider.name, signal),
      add: (fields: FieldValues, oauthRedirect?: string) =>
        integrations.add({ provider: provider.name, fields, oauthRedirect }, signal),
      publish: (at: string, value = name) => publisher.publish(account, at, value, `order of ${value}`, signal),
      delegate: (at: string) =>
        publisher.delegate(account, { name: at, type: 'NS', value: `${name}.approval.test` }, signal),
      /** Writes with these fields as if they had been stored with no check. */
      force: (fields: FieldValues, zoneId: string) =>
        connector.withValues(account, provider, fields, signal, (client) =>
          client.publish({ name: 'example.com', id: zoneId }, { name: NAME, type: 'TXT', value: name }),
        ),
    };
  }
  return { http, alice: await newAccount('alice'), bob: await newAccount('bob') };
}

const DENIED = { code: 'dns_access_denied' };

describe.each(ENGINES)("one account cannot write to another's zone, on %s", (engine) => {
  test("through the server's AWS identity", async (context) => {
    const time = steppedTime();
    const fake = await route53ByRole(time);
    fake.zones.push(new FakeZone('bob.test', time.clock, 0, false, 'bob'));
    const { alice, bob } = await openServer(context, engine, time, fake.provider);
    const [hers, his] = [(await alice.identity()).external_id, (await bob.identity()).external_id];
    const herRole = { role_arn: fake.addRole((id) => id === hers) };
    const hisRole = { role_arn: fake.addRole((id) => id === his, undefined, 'bob') };
    const herZone = `Z${fake.zone('example.com').id}`;
    await alice.add(herRole);
    await alice.publish(NAME);

    // The server now holds a session of her role, and he knows her role, her external id and her zone's id.
    for (const role of [herRole, hisRole]) await expect(bob.force(role, herZone)).rejects.toMatchObject(DENIED);
    await expect(bob.add(herRole)).rejects.toMatchObject(DENIED);
    await expect(bob.add({ ...herRole, external_id: hers })).rejects.toMatchObject({ field: 'external_id' });
    await expect(bob.add({ ...hisRole, zone_id: herZone })).rejects.toMatchObject({ field: 'zone_id' });
    await expect(bob.add({ role_arn: fake.addRole(() => true) })).rejects.toMatchObject(
      failure('dns_access_denied', /without an external id/),
    );
    expect((await bob.add(hisRole)).zones).toEqual(['bob.test']);
    await bob.publish('_acme-challenge.bob.test');
    await expect(bob.publish(NAME)).rejects.toMatchObject({ code: 'not_found' });
    expect(await bob.delegate('_acme-challenge.www.example.com')).toBe(false);

    expect(fake.zone('example.com').records()).toMatchObject([{ name: NAME, data: '"alice"' }]);
    expect(fake.served('bob.test', '_acme-challenge.bob.test', 'TXT')).toEqual(['bob']);
  });

  test("through the server's Google identity", async (context) => {
    const time = steppedTime();
    const fake = await google(time);
    fake.zones.push(new FakeZone('bob.test', time.clock, 0, false, 'bob'));
    const { alice, bob } = await openServer(context, engine, time, fake.provider);
    const [hers, his] = [(await alice.identity()).service_account, (await bob.identity()).service_account];
    fake.state.grants.set(`alice-project ${hers}`, DNS_WRITER).set(`bob-project ${his}`, DNS_WRITER);
    const herProject = { project: 'alice-project' };
    await alice.add(herProject);
    await alice.publish(NAME);

    await expect(bob.add(herProject)).rejects.toMatchObject(failure('dns_access_denied', `${his} needs`));
    await expect(bob.add({ ...herProject, service_account: hers })).rejects.toMatchObject({ field: 'service_account' });
    expect((await bob.add({ project: 'bob-project' })).zones).toEqual(['bob.test']);
    await bob.publish('_acme-challenge.bob.test');
    await expect(bob.publish(NAME)).rejects.toMatchObject({ code: 'not_found' });
    expect(await bob.delegate('_acme-challenge.www.example.com')).toBe(false);
    await expect(bob.force(herProject, `alice-project/zone-${fake.zone('example.com').id}`)).rejects.toMatchObject(
      DENIED,
    );

    expect(fake.zone('example.com').records()).toMatchObject([{ name: NAME, data: '"alice"' }]);
    expect(fake.served('bob.test', '_acme-challenge.bob.test', 'TXT')).toEqual(['bob']);
  });
});

test("the operator's key file is named in the log, and not to an account", async (context) => {
  const time = steppedTime();
  const [fake, warnings] = [await google(time), [] as string[]];
  const { alice } = await openServer(context, 'sqlite', time, fake.provider, (text) => void warnings.push(text));
  const message = 'the server cannot read its own credentials for Google Cloud DNS; its log has the cause';
  for (const spoil of [() => writeFileSync(fake.keyFile, '{}'), () => rmSync(fake.keyFile)]) {
    spoil();
    await expect(alice.identity()).rejects.toMatchObject({ code: 'dns_provider_unavailable', message });
    await expect(alice.add({ project: 'alice-project' })).rejects.toMatchObject({ message });
  }
  expect(warnings).toEqual(Array(4).fill(expect.stringContaining(fake.keyFile)));
});

test('an identity that cannot be made says why, with a code whose cause the API does not hide', async (context) => {
  const time = steppedTime();
  const fake = await google(time);
  fake.state.quota = 0;
  const { alice } = await openServer(context, 'sqlite', time, fake.provider);
  await expect(alice.identity()).rejects.toMatchObject(failure('dns_check_failed', /number of service accounts/));
});

test.for([
  ['DigitalOcean', digitalOcean],
  ['DNSimple', dnsimple],
] as const)('%s is added by OAuth, and still works months later', async ([, start], context) => {
  const time = steppedTime();
  const fake = await start(time);
  const { http, alice } = await openServer(context, 'sqlite', time, fake.provider);
  const { url } = await alice.integrations.beginOAuth(fake.provider.name);
  const { headers } = await http.request(url, { trusted: true, maxRedirects: 0 });
  expect(await alice.add({}, headers.location)).toMatchObject({ oauth: true, fields: {} });
  for (const value of ['first', 'second']) {
    await time.sleep(60 * DAY);
    await alice.publish(NAME, value);
  }
  expect(fake.served('example.com', NAME, 'TXT')).toEqual(['first', 'second']);
});

test('the documented commands set up Route 53 and Google Cloud DNS', async () => {
  const time = { ...steppedTime(), clock: Date.now };
  const [aws, gcp] = [await route53ByRole(time), await google(time)];
  const { accessKeyId, secretAccessKey } = aws.iam.serverKeys();
  const { resolver } = await serveCaa({});
  const env = {
    CERTWRIGHT_AWS_ACCESS_KEY_ID: accessKeyId,
    CERTWRIGHT_AWS_SECRET_ACCESS_KEY: secretAccessKey,
    CERTWRIGHT_GOOGLE_KEY: gcp.keyFile,
  };
  const flags = ['--data', scratchFolder(), '--resolver', `${resolver.host}:${resolver.port}`, '--json'];
  flags.push('--dns-endpoint', `route53=${aws.endpoint}`, '--dns-endpoint', `google=${gcp.endpoint}`);
  async function dns(...args: string[]) {
    const { code, stdout, stderr } = await runCommand(['dns', ...args, ...flags], { env });
    expect(code, stderr).toBe(0);
    return JSON.parse(stdout);
  }

  const { external_id } = await dns('identity', 'route53');
  expect(
    (
      await dns(
        'add',
        'route53',
        '--role-arn',
        aws.addRole((id) => id === external_id),
      )
    ).zones,
  ).toContain('example.com');
  const { service_account } = await dns('identity', 'google');
  // A minute has passed.
  gcp.state.serviceAccounts.set(service_account, 0);
  gcp.state.grants.set(`alice-project ${service_account}`, DNS_WRITER);
  expect((await dns('add', 'google', '--project', 'alice-project')).zones).toContain('example.com');
});
