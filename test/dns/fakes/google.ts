// Google's token service, IAM, IAM Credentials and Cloud DNS, after their API descriptions and reference pages.
import { generateKeyPairSync, randomUUID, verify } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import type { Clock } from '../../../src/core/time.js';
import { scratchFolder } from '../../support/scratch.js';
import { PRIVATE_ZONE } from '../provider-contract.js';
import {
  allowQuery,
  bearerOf,
  contractZones,
  type FakeAnswer,
  type FakeRequest,
  type FakeZone,
  inZoneFile,
  jsonOf,
  pageOf,
  startService,
  zoneAccess,
} from './service.js';

export const MASTER_EMAIL = 'master@operator-project.iam.gserviceaccount.com';
export const DNS_READER = ['managedZones.list', 'resourceRecordSets.list', 'changes.get'].map((name) => `dns.${name}`);
export const DNS_WRITER = [
  ...DNS_READER,
  'dns.changes.create',
  ...['create', 'update', 'delete'].map((verb) => `dns.resourceRecordSets.${verb}`),
];
const DONE_AFTER = 20_000;
const SERVED_AFTER = DONE_AFTER + 120_000;
const SCOPES = 'https://www.googleapis.com/auth/';

const { privateKey, publicKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
export const MASTER_KEY = {
  type: 'service_account',
  project_id: 'operator-project',
  private_key_id: 'key1',
  private_key: privateKey.export({ type: 'pkcs8', format: 'pem' }) as string,
  client_email: MASTER_EMAIL,
  token_uri: 'https://oauth2.googleapis.com/token',
};

interface SetJson {
  name: string;
  type: string;
  ttl: number;
  rrdatas: string[];
}

const ok = (body: unknown) => ({ status: 200, body });
const iamError = (code: number, status: string, message: string) => ({
  status: code,
  body: { error: { code, status, message } },
});
const dnsError = (code: number, reason: string, message: string) => ({
  status: code,
  body: { error: { code, message, errors: [{ domain: 'global', reason, message }] } },
});
const FORBIDDEN = dnsError(403, 'forbidden', 'Forbidden');

function listed(key: string, all: unknown[], { query }: FakeRequest) {
  const { items, page, pages } = pageOf(all, query.pageToken?.replace('p+/=', ''));
  return ok({ ...(items.length > 0 && { [key]: items }), ...(page < pages && { nextPageToken: `p+/=${page + 1}` }) });
}

function setsOf(zone: FakeZone, name?: string) {
  const sets = new Map<string, SetJson & { routingPolicy?: unknown }>();
  for (const record of zone.records(name?.slice(0, -1))) {
    const key = `${record.name} ${record.type}`;
    const set = sets.get(key) ?? { name: `${record.name}.`, type: record.type, ttl: record.ttl, rrdatas: [] };
    if (record.route) set.routingPolicy = { wrr: { items: [{ weight: 1, rrdatas: [record.data] }] } };
    else set.rrdatas.push(record.data);
    sets.set(key, set);
  }
  return [...sets.values()];
}

/** A zone is in the project `OWNER-project`. */
export async function startGoogle(clock: Clock) {
  const zones = contractZones(clock, SERVED_AFTER, [PRIVATE_ZONE, 'example.org', 'example.org']);
  const tokens = new Map<string, { email: string; scope: string; expires: number }>();
  const changes: number[] = [];
  const state = {
    /** When each becomes usable, by address. */
    serviceAccounts: new Map<string, number>(),
    quota: 100,
    masterMay: new Set(['get', 'create', 'getAccessToken']),
    /** By `PROJECT ADDRESS`. */
    grants: new Map<string, string[]>(),
  };

  function newToken(email: string, scope: string, seconds: number) {
    const token = `ya29.${randomUUID()}`;
    tokens.set(token, { email, scope, expires: clock() + seconds * 1000 });
    return token;
  }

  function signIn({ body }: FakeRequest) {
    const form = new URLSearchParams(body);
    expect(form.get('grant_type')).toBe('urn:ietf:params:oauth:grant-type:jwt-bearer');
    const [header, claims, signature] = form.get('assertion')!.split('.') as [string, string, string];
    if (!verify('sha256', Buffer.from(`${header}.${claims}`), publicKey, Buffer.from(signature, 'base64url'))) {
      return { status: 400, body: { error: 'invalid_grant', error_description: 'Invalid JWT Signature.' } };
    }
    const [{ alg }, { iss, aud, scope, iat, exp }] = [header, claims].map((part) =>
      JSON.parse(Buffer.from(part, 'base64url').toString()),
    );
    expect([alg, iss, aud]).toEqual(['RS256', MASTER_EMAIL, MASTER_KEY.token_uri]);
    expect(iat * 1000 <= clock() && clock() < exp * 1000 && exp - iat <= 3600).toBe(true);
    return ok({ access_token: newToken(iss, scope, 3599), expires_in: 3599, token_type: 'Bearer' });
  }

  function iam(request: FakeRequest) {
    const [, project, email, verb] =
      /^\/v1\/projects\/([^/]+)\/serviceAccounts(?:\/([^:]+))?(:generateAccessToken)?$/.exec(request.path)!;
    expect([project, request.method]).toEqual([verb ? '-' : 'operator-project', email && !verb ? 'GET' : 'POST']);
    const permission = verb ? 'getAccessToken' : email ? 'get' : 'create';
    if (!state.masterMay.has(permission))
      return iamError(403, 'PERMISSION_DENIED', 'The caller does not have permission');
    if (email) {
      if (clock() < (state.serviceAccounts.get(email) ?? Infinity))
        return iamError(404, 'NOT_FOUND', 'Unknown service account');
      if (!verb) return ok({ email });
      const { scope, lifetime } = jsonOf(request);
      expect([scope, lifetime]).toEqual([[`${SCOPES}ndev.clouddns.readwrite`], expect.stringMatching(/^\d{1,3}s$/)]);
      return ok({ accessToken: newToken(email, scope[0], Number.parseInt(lifetime, 10)) });
    }
    const { accountId } = jsonOf(request);
    expect(accountId).toMatch(/^[a-z][-a-z0-9]{4,28}[a-z0-9]$/);
    const made = `${accountId}@${project}.iam.gserviceaccount.com`;
    if (state.serviceAccounts.size >= state.quota) {
      return iamError(429, 'RESOURCE_EXHAUSTED', 'Maximum number of service accounts on project reached.');
    }
    if (state.serviceAccounts.has(made))
      return iamError(409, 'ALREADY_EXISTS', `Service account ${accountId} already exists`);
    state.serviceAccounts.set(made, clock() + 60_000);
    return ok({ email: made });
  }

  function change(
    zone: FakeZone,
    granted: string[],
    { additions, deletions }: Record<'additions' | 'deletions', SetJson[]>,
  ) {
    const verb = deletions.length === 0 ? 'create' : additions.length === 0 ? 'delete' : 'update';
    if (!granted.includes('dns.changes.create') || !granted.includes(`dns.resourceRecordSets.${verb}`))
      return FORBIDDEN;
    const stored = ({ name, type }: SetJson) => setsOf(zone, name).find((set) => set.type === type);
    for (const set of deletions) {
      const old = stored(set);
      if (!old)
        return dnsError(
          404,
          'notFound',
          `The 'entity.change.deletions[0]' resource named '${set.name}' does not exist.`,
        );
      if (old.ttl !== set.ttl || String(old.rrdatas) !== String(set.rrdatas)) {
        return dnsError(412, 'conditionNotMet', "Precondition not met for 'entity.change.deletions[0]'");
      }
    }
    for (const set of additions) {
      expect(`.${set.name}`.endsWith(`.${zone.name}.`)).toBe(true);
      if (set.type !== 'TXT') for (const data of set.rrdatas) expect(data).toMatch(/\.$/);
      if (deletions.some(({ name, type }) => name === set.name && type === set.type)) continue;
      if (stored(set))
        return dnsError(
          409,
          'alreadyExists',
          `The resource 'entity.change.additions[0]' named '${set.name}' already exists`,
        );
      if (zone.clashes({ ...set, name: set.name.slice(0, -1) }))
        return dnsError(400, 'cnameResourceRecordSetConflict', 'not both');
    }
    for (const { name, type } of deletions) {
      for (const record of zone.records(name.slice(0, -1))) if (record.type === type) zone.drop(record.id);
    }
    for (const { name, type, ttl, rrdatas } of additions) {
      for (const data of rrdatas) zone.add({ name: name.slice(0, -1), type, ttl, data });
    }
    return ok({ id: String(changes.push(clock() + DONE_AFTER) - 1), status: 'pending', isServing: false });
  }

  function dns(request: FakeRequest, email: string): FakeAnswer {
    const { path, query } = request;
    const [, project, zoneName, rest = ''] = /^\/dns\/v1\/projects\/([^/]+)\/managedZones(?:\/([\w-]+)(.+))?$/.exec(
      path,
    )!;
    const granted = state.grants.get(`${project} ${email}`) ?? [];
    const having = (permission: string, answer: () => FakeAnswer) =>
      granted.includes(permission) ? answer() : FORBIDDEN;
    const own = zones.filter(({ owner }) => `${owner}-project` === project);
    if (!zoneName) {
      allowQuery(request, 'dnsName', 'pageToken', 'maxResults');
      const shown = own.map(({ id, name, hidden }) => ({
        name: `zone-${id}`,
        dnsName: `${name}.`,
        visibility: hidden ? 'private' : 'public',
      }));
      return having('dns.managedZones.list', () =>
        listed(
          'managedZones',
          shown.filter(({ dnsName }) => dnsName === (query.dnsName ?? dnsName)),
          request,
        ),
      );
    }
    const zone = own.find(({ id }) => `zone-${id}` === zoneName);
    if (!zone)
      return dnsError(404, 'notFound', `The 'parameters.managedZone' resource named '${zoneName}' does not exist.`);
    if (rest === ':testIamPermissions')
      return ok({ permissions: granted.filter((one) => jsonOf(request).permissions.includes(one)) });
    if (rest === '/changes') return change(zone, granted, jsonOf(request));
    if (rest === '/rrsets') {
      allowQuery(request, 'name', 'type', 'pageToken', 'maxResults');
      return having('dns.resourceRecordSets.list', () => listed('rrsets', setsOf(zone, query.name), request));
    }
    const doneAt = changes[Number(/^\/changes\/(\d+)$/.exec(rest)![1])]!;
    return having('dns.changes.get', () => ok({ status: clock() < doneAt ? 'pending' : 'done', isServing: false }));
  }

  function handle(request: FakeRequest): FakeAnswer {
    if (request.path === '/token') return signIn(request);
    const token = tokens.get(bearerOf(request));
    if (!token || token.expires <= clock())
      return iamError(401, 'UNAUTHENTICATED', 'Request had invalid authentication credentials.');
    // The master must never be used on Cloud DNS, nor an account's service account on IAM.
    expect(token.email === MASTER_EMAIL).toBe(!request.path.startsWith('/dns/'));
    if (token.email !== MASTER_EMAIL) return dns(request, token.email);
    expect(token.scope).toBe(`${SCOPES}cloud-platform`);
    return iam(request);
  }

  const service = await startService(clock, handle, (_until, { path }) =>
    path.startsWith('/dns/')
      ? dnsError(403, 'rateLimitExceeded', 'Rate Limit Exceeded')
      : iamError(429, 'RESOURCE_EXHAUSTED', 'Quota exceeded'),
  );
  const keyFile = join(scratchFolder(), 'key.json');
  writeFileSync(keyFile, JSON.stringify(MASTER_KEY, null, 2));
  return Object.assign(service, zoneAccess(zones, inZoneFile), {
    state,
    keyFile,
    masterToken: () => newToken(MASTER_EMAIL, `${SCOPES}cloud-platform`, 3599),
  });
}
