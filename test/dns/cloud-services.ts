// Each cloud provider, set up against its fake.
import { expect } from 'vitest';
import type { FieldValues, ZoneRecord } from '../../src/dns/provider.js';
import { cloudflareProvider } from '../../src/dns/providers/cloudflare.js';
import { digitalOceanProvider } from '../../src/dns/providers/digitalocean.js';
import { dnsimpleProvider } from '../../src/dns/providers/dnsimple.js';
import { googleProvider } from '../../src/dns/providers/google.js';
import { route53Provider } from '../../src/dns/providers/route53.js';
import { CLOUDFLARE_TOKENS, startCloudflare } from './fakes/cloudflare.js';
import { DIGITALOCEAN_TOKENS, startDigitalOcean } from './fakes/digitalocean.js';
import { DNSIMPLE_TOKENS, startDnsimple } from './fakes/dnsimple.js';
import { DNS_READER, DNS_WRITER, startGoogle } from './fakes/google.js';
import { APPLICATION } from './fakes/oauth.js';
import { startRoute53 } from './fakes/route53.js';
import { FakeZone } from './fakes/service.js';
import {
  ACCOUNT_TAG,
  CONTRACT_ZONES,
  type ContractService,
  providerContext,
  type SteppedTime,
  steppedTime,
} from './provider-contract.js';

export const SERVICE_ACCOUNT = `cw-${ACCOUNT_TAG}@operator-project.iam.gserviceaccount.com`;
export const NAME = '_acme-challenge.example.com';
export const txt = (value: string, name = NAME): ZoneRecord => ({ name, type: 'TXT', value });
export const isOurs = (externalId: string | undefined) => externalId === ACCOUNT_TAG;

const byToken = (tokens: { edit: string; read: string }, names: RegExp) => ({
  values: { token: tokens.edit },
  refused: { token: 'not-a-known-token' },
  readOnly: { values: { token: tokens.read }, names },
});

const reading = (action: string) => action !== 'ChangeResourceRecordSets';

export async function route53ByRole({ clock }: SteppedTime) {
  const fake = await startRoute53(clock);
  return Object.assign(fake, {
    provider: route53Provider({ identity: fake.iam.serverKeys(), endpoint: fake.endpoint }),
    values: { role_arn: fake.addRole(isOurs) },
    refused: { role_arn: fake.addRole((id) => id === 'that of another account') },
    readOnly: { values: { role_arn: fake.addRole(isOurs, reading) }, names: /needs route53:ChangeResourceRecordSets/ },
  });
}

export async function route53ByKeys({ clock }: SteppedTime) {
  const fake = await startRoute53(clock);
  const user = (allows: (action: string) => boolean) => {
    const keys = fake.iam.newKeys({ arn: 'arn:aws:iam::111111111111:user/alice', owner: 'alice', allows });
    return { access_key_id: keys.accessKeyId, secret_access_key: keys.secretAccessKey };
  };
  return Object.assign(fake, {
    provider: route53Provider({ endpoint: fake.endpoint }),
    values: user(() => true),
    refused: { ...user(() => true), secret_access_key: 'not/the+secret' },
    readOnly: { values: user(reading), names: /needs route53:ChangeResourceRecordSets/ },
  });
}

export async function google({ clock }: SteppedTime) {
  const fake = await startGoogle(clock);
  fake.state.serviceAccounts.set(SERVICE_ACCOUNT, 0);
  fake.state.grants.set(`alice-project ${SERVICE_ACCOUNT}`, DNS_WRITER);
  // A second project, with the same zones under the same names, that may only be read.
  fake.state.grants.set(`reader-project ${SERVICE_ACCOUNT}`, DNS_READER);
  for (const name of CONTRACT_ZONES) {
    fake.zones.push(Object.assign(new FakeZone(name, clock, 0, false, 'reader'), { id: fake.zone(name).id }));
  }
  return Object.assign(fake, {
    provider: googleProvider({ identity: { keyFile: fake.keyFile }, endpoint: fake.endpoint }),
    values: { project: 'alice-project' },
    refused: { project: 'stranger-project' },
    readOnly: {
      values: { project: 'reader-project' },
      names: /needs dns.changes.create.*dns.resourceRecordSets.create/,
    },
  });
}

export async function cloudflare({ clock }: SteppedTime) {
  const fake = await startCloudflare(clock);
  const provider = cloudflareProvider({ endpoint: fake.endpoint });
  return Object.assign(fake, { provider }, byToken(CLOUDFLARE_TOKENS, /needs the permission Zone \/ DNS \/ Edit/));
}

export async function digitalOcean({ clock }: SteppedTime) {
  const fake = await startDigitalOcean(clock);
  const provider = digitalOceanProvider({ application: APPLICATION, endpoint: fake.endpoint });
  return Object.assign(fake, { provider }, byToken(DIGITALOCEAN_TOKENS, /needs the scope domain:update/));
}

export async function dnsimple({ clock }: SteppedTime) {
  const fake = await startDnsimple(clock);
  const provider = dnsimpleProvider({ application: APPLICATION, endpoint: fake.endpoint });
  return Object.assign(fake, { provider }, byToken(DNSIMPLE_TOKENS, /needs the scope zones:\S+:write/));
}

export const CLOUDS = {
  'Route 53 by role': route53ByRole,
  'Route 53 by keys': route53ByKeys,
  'Google Cloud DNS': google,
  Cloudflare: cloudflare,
  DigitalOcean: digitalOcean,
  DNSimple: dnsimple,
};

/** A started service, a client of it, and the zone example.com. */
export async function openCloud<Service extends Pick<ContractService, 'provider' | 'values'>>(
  start: (time: SteppedTime) => Promise<Service>,
) {
  const time = steppedTime();
  const fake = await start(time);
  const context = providerContext(time);
  const connect = (values: FieldValues = fake.values) => fake.provider.connect(values, context);
  const client = connect();
  return { time, fake, context, connect, client, zone: (await client.findZone(NAME))! };
}

export const failure = (code: string, message: RegExp | string) => ({ code, message: expect.stringMatching(message) });
