import { randomUUID } from 'node:crypto';
import { CertwrightError } from '../../core/errors.js';
import { MINUTE } from '../../core/time.js';
import type { DnsProvider, FieldValues, ProviderClient, ProviderContext, ProviderField, Zone } from '../provider.js';
import { anyRejection, type Expected, type Query, type Reply, settle, withQuery } from './api-call.js';
import type { ApiDocument } from './api-document.js';
import { AWS, sendSigned } from './aws-api.js';
import { type AwsIdentity, AwsRoles } from './aws-roles.js';
import type { AwsKeys } from './aws-signature.js';
import { lastPart, matching, noSuchZone } from './fields.js';
import { type RecordSet, recordSetEditor } from './record-sets.js';
import { plainName } from './record-text.js';
import { allPages, type ListZones, mostSpecificZone, pollUntil, zonesInReach } from './zones.js';

/** Twice what AWS says a change generally takes. Used only when there is no change to ask about. */
const SETTLING_TIME = 2 * MINUTE;
/** InvalidChangeBatch has no finer code for a set that is not as it was read. */
const STALE = /Tried to (create|delete) resource record set/;

const FIELDS: ProviderField[] = [
  {
    name: 'role_arn',
    description: "a role that trusts this server, on condition of the account's external id",
    optional: true,
    parse: matching(/^arn:aws:iam::\d{12}:role\/[\w+=,.@/-]{1,576}$/, 'like arn:aws:iam::123456789012:role/NAME'),
  },
  {
    name: 'access_key_id',
    description: "instead of a role, an IAM user's access key",
    optional: true,
    parse: matching(/^\w{16,128}$/, 'an access key id, such as one that begins with AKIA'),
  },
  {
    name: 'secret_access_key',
    description: 'its secret',
    optional: true,
    secret: true,
    parse: matching(/^[\w+/=-]+$/, 'the secret alone, without quotes or spaces'),
  },
  {
    name: 'zone_id',
    description: 'the one hosted zone to use',
    optional: true,
    parse: (text) => lastPart(matching(/^(\/hostedzone\/)?[A-Z\d]{1,32}$/, 'like Z0123456789ABCDEFGHIJ')(text)),
  },
];

export interface Route53Settings {
  /** Without it, accounts can give only keys of their own. */
  identity?: AwsIdentity | undefined;
  endpoint?: string | undefined;
}

interface Signer {
  credential: string;
  keys(): AwsKeys | Promise<AwsKeys>;
  /** Drops a session, so that the next request gets a new one. */
  forget?(): void;
}

export function route53Provider({ identity, endpoint }: Route53Settings = {}): DnsProvider {
  const roles = identity && new AwsRoles(identity, endpoint);
  const base = `${endpoint ?? 'https://route53.amazonaws.com'}/2013-04-01`;
  return {
    name: 'route53',
    title: 'Amazon Route 53',
    fields: FIELDS,
    identity: async (context): Promise<Record<string, string>> =>
      roles ? { principal: await roles.principal(context), external_id: context.accountTag } : {},
    connect: (values, context) => connect(context, base, signerOf(values, context, roles), values.zone_id),
  };
}

function signerOf(values: FieldValues, context: ProviderContext, roles: AwsRoles | undefined): Signer {
  const { role_arn: role, access_key_id: accessKeyId, secret_access_key: secretAccessKey } = values;
  if (role) {
    const bad = (message: string): Error => new CertwrightError('bad_parameter', message, { field: 'role_arn' });
    if (accessKeyId || secretAccessKey) throw bad('give either role_arn or an access key, not both');
    if (!roles) {
      throw bad(
        'the server has no AWS identity to assume a role with: give an access key, or have the operator set --aws-access-key-id or --aws-ambient',
      );
    }
    return { credential: role, keys: () => roles.keysFor(context, role), forget: () => roles.forget(context, role) };
  }
  if (accessKeyId && secretAccessKey)
    return { credential: 'the access key', keys: () => ({ accessKeyId, secretAccessKey }) };
  const field = accessKeyId ? 'secret_access_key' : secretAccessKey || !roles ? 'access_key_id' : 'role_arn';
  throw new CertwrightError('missing_parameter', 'give role_arn, or both access_key_id and secret_access_key', {
    field,
  });
}

const element = (name: string, ...content: string[]): string => `<${name}>${content.join('')}</${name}>`;
const leaf = (name: string, text: string): string =>
  element(
    name,
    text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`),
  );

function changeXml(action: string, set: RecordSet | undefined): string {
  if (!set) return '';
  const records = element('ResourceRecords', ...set.data.map((one) => element('ResourceRecord', leaf('Value', one))));
  const head = [leaf('Name', `${set.name}.`), leaf('Type', set.type), leaf('TTL', String(set.ttl))];
  return element('Change', leaf('Action', action), element('ResourceRecordSet', ...head, records));
}

const readSet = (set: ApiDocument): RecordSet => ({
  name: plainName(set.text('Name')),
  type: set.text('Type'),
  ttl: Number(set.optional('TTL')),
  data: set.items('ResourceRecords', 'ResourceRecord').map((record) => record.text('Value')),
  routed: ['SetIdentifier', 'AliasTarget', 'TrafficPolicyInstanceId'].some((name) => set.has(name)),
});

function connect(context: ProviderContext, base: string, signer: Signer, onlyZone: string | undefined): ProviderClient {
  async function call(needs: string, path: string, expected?: Expected, body?: string): Promise<Reply> {
    const content = body ? { method: 'POST', headers: { 'content-type': 'application/xml' }, body } : { method: 'GET' };
    const reply = await sendSigned(context, 'route53', signer.keys, { url: `${base}${path}`, ...content });
    if (AWS.isUnknown?.(reply)) signer.forget?.();
    return settle(AWS, reply, { credential: signer.credential, needs: `route53:${needs}` }, expected);
  }
  const setsOf = (zone: Zone): string => `/hostedzone/${encodeURIComponent(zone.id)}/rrset`;

  /** A name says only where a list starts, so this goes on for as long as the next page starts with it too. */
  const continues = (body: ApiDocument, key: string, name: string | undefined): boolean =>
    body.optional('IsTruncated') === 'true' && (name === undefined || plainName(body.text(key)) === name);

  const listZones: ListZones = (name, limit) =>
    allPages<Zone, Query>(async (start = { dnsname: name && `${name}.` }) => {
      const { body } = await call('ListHostedZonesByName', withQuery('/hostedzonesbyname', start));
      const items = body
        .items('HostedZones', 'HostedZone')
        .filter((zone) => zone.optional('Config', 'PrivateZone')?.toLowerCase() !== 'true')
        .map((zone) => ({ name: plainName(zone.text('Name')), id: lastPart(zone.text('Id')) }))
        .filter(({ id }) => !onlyZone || id === onlyZone);
      if (!continues(body, 'NextDNSName', name)) return { items, next: undefined };
      return { items, next: { dnsname: body.text('NextDNSName'), hostedzoneid: body.text('NextHostedZoneId') } };
    }, limit);

  const read = (zone: Zone, name: string): Promise<RecordSet[]> =>
    allPages<RecordSet, Query>(async (start) => {
      const path = withQuery(setsOf(zone), { name: `${name}.`, maxitems: 20, ...start });
      const { body } = await call(`ListResourceRecordSets on ${zone.name}`, path);
      const items = body.items('ResourceRecordSets', 'ResourceRecordSet').map(readSet);
      const next = { type: body.optional('NextRecordType'), identifier: body.optional('NextRecordIdentifier') };
      return {
        items: items.filter((set) => set.name === name),
        next: continues(body, 'NextRecordName', name) ? next : undefined,
      };
    });

  /** UPSERT would overwrite whatever is there. DELETE must match exactly, and a batch is all or nothing. */
  async function swap(
    zone: Zone,
    old: RecordSet | undefined,
    next: RecordSet | undefined,
    expected: Expected,
  ): Promise<string | undefined> {
    const batch = element('ChangeBatch', element('Changes', changeXml('DELETE', old), changeXml('CREATE', next)));
    const xml = `<ChangeResourceRecordSetsRequest xmlns="https://route53.amazonaws.com/doc/2013-04-01/">${batch}</ChangeResourceRecordSetsRequest>`;
    const { name, type } = next ?? old ?? {};
    const { ok, body } = await call(
      `ChangeResourceRecordSets for ${type} at ${name}`,
      `${setsOf(zone)}/`,
      expected,
      xml,
    );
    return ok ? lastPart(body.text('ChangeInfo', 'Id')) : undefined;
  }

  const getChange = (id: string, expected?: Expected): Promise<Reply> =>
    call('GetChange', `/change/${encodeURIComponent(id)}`, expected);

  const editor = recordSetEditor(context, {
    read,
    swap: (zone, old, next) => swap(zone, old, next, ({ message }) => STALE.test(message)),
  });

  return {
    ...editor,
    async checkAccess() {
      signer.forget?.();
      const zones = await zonesInReach(listZones, async (zone) => {
        const name = `_acme-challenge.${zone.name}`;
        await read(zone, name);
        // No set holds this value, so the deletion fails, but only after it has been authorized.
        await swap(zone, { name, type: 'TXT', ttl: 1, data: [`"${randomUUID()}"`] }, undefined, anyRejection);
      });
      if (onlyZone && zones.length === 0) throw noSuchZone('Route 53', onlyZone);
      await getChange('C0000000000000', anyRejection);
      return zones;
    },
    findZone: (name) => mostSpecificZone(listZones, name),
    async publish(zone, record) {
      const change = await editor.publish(zone, record);
      if (change !== undefined) return change;
      // The change that added the value may be pending, and its id is lost. Swapping the set for itself gives another.
      const set = (await read(zone, record.name)).find(({ type }) => type === record.type);
      return set && swap(zone, set, set, anyRejection);
    },
    waitUntilLive(_zone, record, change) {
      if (change === undefined) return context.sleep(SETTLING_TIME);
      const isInSync = async (): Promise<boolean> =>
        (await getChange(change)).body.text('ChangeInfo', 'Status') === 'INSYNC';
      return pollUntil(context, isInSync, `Route 53 has not brought ${record.name} to all its name servers`);
    },
  };
}
