import { CertwrightError } from '../../core/errors.js';
import { MINUTE } from '../../core/time.js';
import type { DnsProvider, FieldValues, ProviderClient, ProviderContext, Zone } from '../provider.js';
import { bearerRequest, type Expected, type Query, type Reply, send, settle, withQuery } from './api-call.js';
import type { ApiDocument } from './api-document.js';
import { lastPart, matching, noSuchZone } from './fields.js';
import { GOOGLE, GoogleAccounts } from './google-accounts.js';
import type { GoogleIdentity } from './google-master.js';
import { type RecordSet, recordSetEditor } from './record-sets.js';
import { plainName } from './record-text.js';
import { allPages, type ListZones, mostSpecificZone, type Page, pollUntil, zonesInReach } from './zones.js';

/** "done" says only that a change was sent to the name servers. They can take this long to serve it. */
const SETTLING_TIME = 2 * MINUTE;
const WRITING = [
  'changes.create',
  'resourceRecordSets.create',
  'resourceRecordSets.update',
  'resourceRecordSets.delete',
];
const ON_ZONE = [...WRITING, 'changes.get', 'resourceRecordSets.list'].map((name) => `dns.${name}`);
const UNAVAILABLE = 'the operator must give the server a Google service account, with --google-key or --google-ambient';

export interface GoogleSettings {
  identity?: GoogleIdentity | undefined;
  endpoint?: string | undefined;
}

export function googleProvider({ identity, endpoint }: GoogleSettings = {}): DnsProvider {
  const configured = identity && new GoogleAccounts(identity, endpoint);
  const accounts = (): GoogleAccounts => {
    if (!configured) throw new CertwrightError('dns_provider_unavailable', UNAVAILABLE);
    return configured;
  };
  return {
    name: 'google',
    title: 'Google Cloud DNS',
    fields: [
      {
        name: 'project',
        description: 'the id of the project that holds the zones',
        parse: matching(
          /^(([a-z\d][a-z\d.-]*:)?[a-z][a-z\d-]{4,28}[a-z\d]|\d{1,20})$/,
          "a project's id, such as my-project-123, and not its name",
        ),
      },
      {
        name: 'zone_id',
        description: 'the name of the one managed zone to use',
        optional: true,
        parse: (text) =>
          matching(/^[a-z][a-z\d-]{0,62}$/, "a managed zone's name, such as example-com")(lastPart(text)),
      },
    ],
    unavailable: configured ? undefined : UNAVAILABLE,
    async identity(context) {
      await accounts().ensure(context);
      return { service_account: await accounts().email(context) };
    },
    connect: (values, context) => connect(values, context, accounts(), endpoint ?? 'https://dns.googleapis.com'),
  };
}

/** The set was made, changed or deleted after it was read. */
const isStale: Expected = ({ status, code, message }) =>
  status === 412 || code === 'alreadyExists' || (status === 404 && message.includes('deletions'));

const setsJson = (set: RecordSet | undefined): unknown[] =>
  set ? [{ name: `${set.name}.`, type: set.type, ttl: set.ttl, rrdatas: set.data }] : [];

function connect(
  values: FieldValues,
  context: ProviderContext,
  accounts: GoogleAccounts,
  origin: string,
): ProviderClient {
  const { project = '', zone_id: onlyZone } = values;
  const base = `${origin}/dns/v1/projects/${encodeURIComponent(project)}/managedZones`;
  // A zone's name is unique only within its project, so our id for it has both.
  const idOf = (name: string): string => `${project}/${name}`;
  const pathOf = (zone: Zone): string => `/${encodeURIComponent(lastPart(zone.id))}`;

  async function call(needs: string, path: string, json?: unknown, expected?: Expected): Promise<Reply> {
    const reply = await send(context, GOOGLE, async () =>
      bearerRequest(await accounts.token(context), json ? 'POST' : 'GET', `${base}${path}`, json),
    );
    if (reply.ok) return reply;
    if (reply.status === 401) accounts.forget(context);
    return settle(
      GOOGLE,
      reply,
      { credential: await accounts.email(context), needs: `${needs} in the project ${project}` },
      expected,
    );
  }

  async function readPage(needs: string, path: string, key: string, query: Query): Promise<Page<ApiDocument, string>> {
    const { body } = await call(needs, withQuery(path, query));
    return { items: body.items(key), next: body.optional('nextPageToken') || undefined };
  }

  const listZones: ListZones = (name, limit) =>
    allPages<Zone, string>(async (pageToken) => {
      const { items, next } = await readPage('dns.managedZones.list', '', 'managedZones', {
        dnsName: name && `${name}.`,
        pageToken,
      });
      const zones = items
        .filter((zone) => (zone.optional('visibility') ?? 'public').toLowerCase() === 'public')
        .map((zone) => ({ name: plainName(zone.text('dnsName')), id: idOf(zone.text('name')) }));
      return { items: zones.filter(({ id }) => !onlyZone || id === idOf(onlyZone)), next };
    }, limit);

  async function probe(zone: Zone): Promise<void> {
    const { body } = await call('dns.managedZones.list', `${pathOf(zone)}:testIamPermissions`, {
      permissions: ON_ZONE,
    });
    const granted = body.items('permissions').map((permission) => permission.text());
    const lacking = ON_ZONE.filter((permission) => !granted.includes(permission));
    if (lacking.length === 0) return;
    const message = `${await accounts.email(context)} needs ${lacking.join(', ')} on the zone ${zone.id}`;
    throw new CertwrightError('dns_access_denied', message);
  }

  return {
    ...recordSetEditor(context, {
      async read(zone, name) {
        const sets = await allPages<ApiDocument, string>((pageToken) =>
          readPage('dns.resourceRecordSets.list', `${pathOf(zone)}/rrsets`, 'rrsets', { name: `${name}.`, pageToken }),
        );
        return sets
          .filter((set) => plainName(set.text('name')) === name)
          .map((set) => ({
            name,
            type: set.text('type'),
            ttl: Number(set.optional('ttl') ?? 0),
            data: set.items('rrdatas').map((data) => data.text()),
            routed: set.has('routingPolicy'),
          }));
      },
      async swap(zone, old, next) {
        const needs = `dns.changes.create and dns.resourceRecordSets.${old ? (next ? 'update' : 'delete') : 'create'}`;
        const change = { deletions: setsJson(old), additions: setsJson(next) };
        const { ok, body } = await call(needs, `${pathOf(zone)}/changes`, change, isStale);
        return ok ? body.text('id') : undefined;
      },
    }),
    async checkAccess() {
      const zones = await zonesInReach(listZones, probe);
      if (onlyZone && zones.length === 0) throw noSuchZone(GOOGLE.title, onlyZone);
      return zones;
    },
    findZone: (name) => mostSpecificZone(listZones, name),
    async waitUntilLive(zone, record, change) {
      if (change === undefined) {
        // The value was there already, by a change that may not be done yet.
        await context.sleep(MINUTE / 2);
      } else {
        const path = `${pathOf(zone)}/changes/${encodeURIComponent(change)}`;
        const isDone = async (): Promise<boolean> =>
          (await call('dns.changes.get', path)).body.text('status') === 'done';
        await pollUntil(context, isDone, `Google Cloud DNS has not applied the change to ${record.name}`);
      }
      await context.sleep(SETTLING_TIME);
    },
  };
}
