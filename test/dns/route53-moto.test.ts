// Route 53 and STS against moto. It can check signatures only on STS. It lets a request with no external id pass a
// condition on that id, so every role of its is refused, and the contract runs with an access key.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterAll, expect, onTestFinished, type TestContext, test } from 'vitest';
import type { ZoneRecord } from '../../src/dns/provider.js';
import { route53Provider } from '../../src/dns/providers/route53.js';
import { findProgram } from '../support/needs.js';
import { failure } from './cloud-services.js';
import { tag } from './fakes/aws-auth.js';
import { inZoneFile } from './fakes/service.js';
import {
  ACCOUNT_TAG,
  CONTRACT_ZONES,
  PRIVATE_ZONE,
  providerContext,
  providerContract,
  steppedTime,
} from './provider-contract.js';

let child: ChildProcess | undefined;
let starting: Promise<string> | undefined;

afterAll(async () => {
  if (child?.kill('SIGKILL')) await once(child, 'exit');
});

function startMoto(context: TestContext) {
  const program = findProgram('moto_server') ?? context.skip("needs moto_server: pip install 'moto[server]'");
  starting ??= new Promise((resolve, reject) => {
    const { PATH, HOME } = process.env;
    const none = {
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
      AWS_CONFIG_FILE: '/dev/null',
    };
    child = spawn(program, ['-H', '127.0.0.1', '-p', '0'], {
      env: { PATH, HOME, ...none },
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    let log = '';
    child.on('error', reject).on('exit', () => reject(new Error(`moto_server ended:\n${log}`)));
    child.stderr!.setEncoding('utf8').on('data', (text) => {
      log += text;
      const [, endpoint] = /Running on (http:\/\/127\.0\.0\.1:\d+)\s/.exec(log) ?? [];
      if (endpoint) resolve(endpoint);
    });
  });
  return starting;
}

const NAMESPACE = 'xmlns="https://route53.amazonaws.com/doc/2013-04-01/"';
const within = (xml: string, name: string) =>
  [...xml.matchAll(new RegExp(`<${name}>(.*?)</${name}>`, 'gs'))].map(([, text]) => text!);
const policy = (statement: object) =>
  JSON.stringify({ Version: '2012-10-17', Statement: [{ Effect: 'Allow', ...statement }] });

async function openMoto(context: TestContext) {
  const endpoint = await startMoto(context);
  async function admin(path: string, body?: string | URLSearchParams, service?: string, method = 'POST') {
    // The scope tells moto which service is meant.
    const authorization = `AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/${service}/aws4_request, SignedHeaders=host, Signature=0`;
    const response = await fetch(`${endpoint}${path}`, { method, body, headers: service ? { authorization } : {} });
    const text = await response.text();
    expect(response.ok, text).toBe(true);
    return text;
  }
  const iam = (Action: string, parameters: Record<string, string>) =>
    admin('/', new URLSearchParams({ Action, Version: '2010-05-08', ...parameters }), 'iam');

  await admin('/moto-api/reset');
  const zones = new Map<string, string>();
  for (const [at, name] of [PRIVATE_ZONE, 'example.org', ...CONTRACT_ZONES].entries()) {
    const config =
      at < 2
        ? tag('VPC', tag('VPCRegion', 'us-east-1'), tag('VPCId', 'vpc-1')) +
          tag('HostedZoneConfig', tag('Comment', 'private'), tag('PrivateZone', true))
        : '';
    const body = `<CreateHostedZoneRequest ${NAMESPACE}>${tag('Name', `${name}.`)}${tag('CallerReference', at)}${config}</CreateHostedZoneRequest>`;
    zones.set(name, `/2013-04-01${within(await admin('/2013-04-01/hostedzone', body, 'route53'), 'Id')[0]}/rrset`);
  }

  return {
    endpoint,
    admin,
    iam,
    async served(zone: string, name: string, type: string) {
      const sets = within(await admin(zones.get(zone)!, undefined, 'route53', 'GET'), 'ResourceRecordSet');
      const found = sets.filter((set) => set.includes(tag('Name', `${name}.`)) && set.includes(tag('Type', type)));
      return found
        .flatMap((set) => within(set, 'Value'))
        .map((value) => value.replace(/<!\[CDATA\[|]]>|"|&quot;/g, '').replace(/\.$/, ''));
    },
    async plant(zone: string, record: ZoneRecord) {
      const values = tag('ResourceRecords', tag('ResourceRecord', tag('Value', inZoneFile(record))));
      const set = tag(
        'ResourceRecordSet',
        tag('Name', `${record.name}.`),
        tag('Type', record.type),
        tag('TTL', 300),
        values,
      );
      const batch = tag('ChangeBatch', tag('Changes', tag('Change', tag('Action', 'UPSERT'), set)));
      await admin(
        zones.get(zone)!,
        `<ChangeResourceRecordSetsRequest ${NAMESPACE}>${batch}</ChangeResourceRecordSetsRequest>`,
        'route53',
      );
    },
  };
}

providerContract('Route 53 on moto', async (context) => {
  const moto = await openMoto(context);
  const values = { access_key_id: 'AKIAIOSFODNN7EXAMPLE', secret_access_key: 'unchecked' };
  return { ...moto, provider: route53Provider({ endpoint: moto.endpoint }), values };
});

test("moto's STS takes our signatures and no wrong one, and its trust policies are told apart", async (testContext) => {
  const { endpoint, admin, iam } = await openMoto(testContext);
  const UserName = 'server';
  const [principal] = within(await iam('CreateUser', { UserName }), 'Arn');
  await iam('PutUserPolicy', {
    UserName,
    PolicyName: 'p',
    PolicyDocument: policy({ Action: 'sts:AssumeRole', Resource: '*' }),
  });
  const key = await iam('CreateAccessKey', { UserName });
  const identity = { accessKeyId: within(key, 'AccessKeyId')[0]!, secretAccessKey: within(key, 'SecretAccessKey')[0]! };
  async function newRole(RoleName: string, Condition?: object) {
    const AssumeRolePolicyDocument = policy({ Action: 'sts:AssumeRole', Principal: { AWS: principal }, Condition });
    return within(await iam('CreateRole', { RoleName, AssumeRolePolicyDocument }), 'Arn')[0];
  }
  const open = await newRole('open');
  const theirs = await newRole('theirs', { StringEquals: { 'sts:ExternalId': 'that-of-another-account' } });
  const context = providerContext(steppedTime());

  // From here on, moto authenticates each request.
  await admin('/moto-api/reset-auth', '0');
  onTestFinished(async () => void (await admin('/moto-api/reset-auth', 'inf')));
  const provider = route53Provider({ identity, endpoint });
  expect(await provider.identity!(context)).toEqual({ principal, external_id: ACCOUNT_TAG });
  const check = (role_arn?: string) => provider.connect({ role_arn }, context).checkAccess();
  await expect(check(open)).rejects.toMatchObject(failure('dns_access_denied', /without an external id/));
  await expect(check(theirs)).rejects.toMatchObject(failure('dns_access_denied', /cannot be assumed/));
  const wrong = route53Provider({ identity: { ...identity, secretAccessKey: 'wrong' }, endpoint });
  await expect(wrong.identity!(context)).rejects.toMatchObject(failure('dns_access_denied', /SignatureDoesNotMatch/));
});
