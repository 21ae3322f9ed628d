// Route 53, after the service model that AWS ships in botocore and the messages that users report.
import { parseXml, type XmlElement } from '@rgrove/parse-xml';
import { expect } from 'vitest';
import type { Clock } from '../../../src/core/time.js';
import { PRIVATE_ZONE } from '../provider-contract.js';
import { awsError, escaped, FakeIam, type Principal, tag, xmlAnswer } from './aws-auth.js';
import {
  allowQuery,
  contractZones,
  type FakeAnswer,
  type FakeRecord,
  type FakeRequest,
  type FakeZone,
  inZoneFile,
  PAGE,
  startService,
  zoneAccess,
} from './service.js';

const NAMESPACE = 'https://route53.amazonaws.com/doc/2013-04-01/';
/** Longer than any fixed wait, so that only asking for INSYNC will do. */
const LAG = 150_000;

const sortKey = (name: string, ...rest: unknown[]) =>
  [`${name.replace(/\.$/, '').split('.').reverse().join('.')}.`, ...rest].join(' ');
const from = <Item>(items: Item[], keyOf: (item: Item) => string, start: string) =>
  items.filter((item) => keyOf(item) >= start).sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
const answer = (name: string, ...content: string[]) =>
  xmlAnswer(`<${name}Response xmlns="${NAMESPACE}">${content.join('')}</${name}Response>`);
const badBatch = (message: string) =>
  xmlAnswer(
    `<InvalidChangeBatch xmlns="${NAMESPACE}">${tag('Messages', tag('Message', escaped(message)))}</InvalidChangeBatch>`,
    400,
  );

/** The children of an element, which must have these names in this order. */
function children(element: XmlElement, names: string | RegExp) {
  const found = element.children as XmlElement[];
  expect(found.map(({ name }) => name).join(' ')).toMatch(typeof names === 'string' ? new RegExp(`^${names}$`) : names);
  return found;
}

function readChanges(body: string) {
  const root = parseXml(body).root!;
  expect([root.name, root.attributes.xmlns]).toEqual(['ChangeResourceRecordSetsRequest', NAMESPACE]);
  return children(children(children(root, 'ChangeBatch')[0]!, 'Changes')[0]!, /^(Change ?)+$/).map((change) => {
    const [action, set] = children(change, 'Action ResourceRecordSet');
    const [name, type, ttl, records] = children(set!, 'Name Type TTL ResourceRecords');
    const data = children(records!, /^(ResourceRecord ?)+$/).map((record) => children(record, 'Value')[0]!.text);
    if (type!.text === 'TXT') for (const one of data) expect(one).toMatch(/^".*"$/);
    return {
      action: action!.text,
      name: name!.text.replace(/\.$/, ''),
      type: type!.text,
      ttl: Number(ttl!.text),
      data,
    };
  });
}

function listSets(zone: FakeZone, request: FakeRequest) {
  allowQuery(request, 'name', 'type', 'identifier', 'maxitems');
  const keyOf = ({ name, type, route = '' }: FakeRecord) => sortKey(name, type, route);
  const { name = '', type = '', identifier = '' } = request.query;
  const records = from(zone.records(), keyOf, sortKey(name, type, identifier));
  const sets = [...new Set(records.map(keyOf))].map((key) => zone.records().filter((record) => keyOf(record) === key));
  const shown = sets.slice(0, PAGE).map((set) => {
    const { name, type, ttl, route } = set[0]!;
    const values = set.map(({ data }) => tag('ResourceRecord', tag('Value', escaped(data))));
    const routing = route ? tag('SetIdentifier', route) + tag('Weight', 1) : '';
    return tag(
      'ResourceRecordSet',
      tag('Name', `${name}.`),
      tag('Type', type),
      routing,
      tag('TTL', ttl),
      tag('ResourceRecords', ...values),
    );
  });
  const next = sets[PAGE]?.[0];
  const more = next
    ? [
        tag('NextRecordName', `${next.name}.`),
        tag('NextRecordType', next.type),
        next.route ? tag('NextRecordIdentifier', next.route) : '',
      ]
    : [];
  return answer(
    'ListResourceRecordSets',
    tag('ResourceRecordSets', ...shown),
    tag('IsTruncated', Boolean(next)),
    ...more,
  );
}

export async function startRoute53(clock: Clock, lag = LAG) {
  // Two private zones push the public example.org to a second page.
  const zones = contractZones(clock, lag, [PRIVATE_ZONE, 'example.org', 'example.org']);
  const iam = new FakeIam(clock);
  const changes = new Map<string, number>();
  const changeInfo = (id: string) =>
    tag('ChangeInfo', tag('Id', `/change/${id}`), tag('Status', clock() < changes.get(id)! ? 'PENDING' : 'INSYNC'));
  const denied = ({ arn }: Principal) =>
    awsError(403, 'AccessDenied', `User: ${arn} is not authorized to access this resource`);

  function listZones({ owner }: Principal, request: FakeRequest) {
    allowQuery(request, 'dnsname', 'hostedzoneid', 'maxitems');
    const { dnsname, hostedzoneid = '' } = request.query;
    const own = zones.filter((zone) => zone.owner === owner);
    const found = from(own, ({ name, id }) => sortKey(name, `Z${id}`), dnsname ? sortKey(dnsname, hostedzoneid) : '');
    const shown = found
      .slice(0, PAGE)
      .map(({ id, name, hidden }) =>
        tag(
          'HostedZone',
          tag('Id', `/hostedzone/Z${id}`),
          tag('Name', `${name}.`),
          tag('Config', tag('PrivateZone', hidden)),
        ),
      );
    const next = found[PAGE];
    const more = next ? [tag('NextDNSName', `${next.name}.`), tag('NextHostedZoneId', `Z${next.id}`)] : [];
    return answer('ListHostedZonesByName', tag('HostedZones', ...shown), tag('IsTruncated', Boolean(next)), ...more);
  }

  function change(caller: Principal, zone: FakeZone, body: string) {
    const batch = readChanges(body);
    if (!batch.every((one) => caller.allows('ChangeResourceRecordSets', { ...one, zone: zone.name })))
      return denied(caller);
    const doomed: FakeRecord[] = [];
    for (const { action, name, type, ttl, data } of batch) {
      expect(`.${name}`.endsWith(`.${zone.name}`)).toBe(true);
      const there = zone.records(name).filter((record) => !doomed.includes(record));
      const set = there.filter((record) => record.type === type);
      const label = `resource record set [name='${name}.', type='${type}']`;
      if (action === 'DELETE') {
        if (set.length === 0) return badBatch(`Tried to delete ${label} but it was not found`);
        if (set[0]!.ttl !== ttl || String(set.map((record) => record.data).sort()) !== String(data.toSorted())) {
          return badBatch(`Tried to delete ${label} but the values provided do not match the current values`);
        }
      } else if (action === 'CREATE' && set.length > 0) {
        return awsError(400, 'InvalidChangeBatch', `[Tried to create ${label} but it already exists]`);
      } else if (there.some((other) => other.type !== type && [other.type, type].includes('CNAME'))) {
        return badBatch(
          `RRSet of type ${type} with DNS name ${name}. is not permitted as it conflicts with other records`,
        );
      } else if (new Set(data).size < data.length) return badBatch('Duplicate Resource Record');
      doomed.push(...set);
    }
    for (const { id } of doomed) zone.drop(id);
    for (const { action, name, type, ttl, data } of batch) {
      if (action !== 'DELETE') for (const one of data) zone.add({ name, type, ttl, data: one });
    }
    const id = `C${changes.size + 1}`;
    changes.set(id, clock() + lag);
    return answer('ChangeResourceRecordSets', changeInfo(id));
  }

  function handle(request: FakeRequest): FakeAnswer {
    if (request.path === '/') return iam.sts(request);
    const caller = iam.authenticate(request, 'route53');
    if ('status' in caller) return caller;
    const [, kind, id = ''] = /^\/2013-04-01\/(hostedzonesbyname|change|hostedzone)(?:\/(\w+))?(?:\/rrset\/?)?$/.exec(
      request.path,
    )!;
    if (kind === 'hostedzonesbyname')
      return caller.allows('ListHostedZonesByName') ? listZones(caller, request) : denied(caller);
    if (kind === 'change') {
      if (!caller.allows('GetChange')) return denied(caller);
      return changes.has(id)
        ? answer('GetChange', changeInfo(id))
        : awsError(404, 'NoSuchChange', `Could not find resource with ID: ${id}`);
    }
    const zone = zones.find((one) => `Z${one.id}` === id);
    if (!zone) return awsError(404, 'NoSuchHostedZone', `No hosted zone found with ID: ${id}`);
    if (zone.owner !== caller.owner) return denied(caller);
    if (request.method === 'POST') return change(caller, zone, request.body);
    return caller.allows('ListResourceRecordSets', { zone: zone.name }) ? listSets(zone, request) : denied(caller);
  }

  const service = await startService(clock, handle, (_until, { method, path }) =>
    method === 'POST' && path !== '/'
      ? awsError(
          400,
          'PriorRequestNotComplete',
          'The request was rejected because Route 53 was still processing a prior request.',
        )
      : awsError(400, 'Throttling', 'Rate exceeded'),
  );
  return Object.assign(service, zoneAccess(zones, inZoneFile), {
    iam,
    /** Resolves to its ARN. */
    addRole(
      trusts: (externalId: string | undefined) => boolean,
      allows: Principal['allows'] = () => true,
      owner = 'alice',
    ) {
      const arn = `arn:aws:iam::111111111111:role/dns/${owner}-${iam.roles.size}`;
      iam.roles.set(arn, { owner, trusts, allows });
      return arn;
    },
  });
}
