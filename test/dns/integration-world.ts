// Integrations on a real database, with a provider in memory that edits whole record sets, as the careless ones do.
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { onTestFinished, type TestContext } from 'vitest';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { SecretStore } from '../../src/accounts/secrets.js';
import { MIGRATIONS } from '../../src/app/schema.js';
import { CertwrightError } from '../../src/core/errors.js';
import type { Engine } from '../../src/db/database.js';
import { drainJobs } from '../../src/db/jobs-runner.js';
import { migrate } from '../../src/db/migrate.js';
import { Cleanup } from '../../src/dns/integrations/cleanup.js';
import { Connector } from '../../src/dns/integrations/connector.js';
import { Integrations } from '../../src/dns/integrations/integrations.js';
import { ZonePublisher } from '../../src/dns/integrations/zone-publisher.js';
import { type DnsProvider, type ZoneRecord, zoneCandidates } from '../../src/dns/provider.js';
import { DnsClient } from '../../src/net/dns-client.js';
import { HttpClient } from '../../src/net/http-client.js';
import { answerFrom } from '../../src/sandbox/dns-server.js';
import { newDatabaseOpener } from '../support/databases.js';
import { serveDns } from '../support/dns.js';
import { scratchFolder } from '../support/scratch.js';
import { type SteppedTime, steppedTime } from './provider-contract.js';

export const signal = new AbortController().signal;
export const denied = (message = 'no') => new CertwrightError('dns_access_denied', message);

export interface Call {
  step: 'check' | 'find' | 'publish' | 'published' | 'wait' | 'remove';
  token: string;
  record?: ZoneRecord;
}

function memoryService() {
  const sets = new Map<string, ZoneRecord[]>();
  const service = {
    calls: [] as Call[],
    /** Set it to fail or to hold up a step. */
    on: (_call: Call): unknown => undefined,
    at: (name: string) => (sets.get(name) ?? []).map(({ type, value }) => `${type} ${value}`).sort(),
    plant: (record: ZoneRecord) => void sets.set(record.name, [...(sets.get(record.name) ?? []), record]),
  };
  async function edit(record: ZoneRecord, added: ZoneRecord[]) {
    const others = (sets.get(record.name) ?? []).filter(({ value }) => value !== record.value);
    await setTimeout(5);
    sets.set(record.name, [...others, ...added]);
  }
  const provider: DnsProvider = {
    name: 'memory',
    title: 'Memory',
    fields: [
      { name: 'zones', description: 'its zones' },
      { name: 'token', description: 'a token', secret: true },
    ],
    connect({ zones = '', token = '' }, context) {
      const call = async (step: Call['step'], record?: ZoneRecord): Promise<undefined> => {
        context.signal.throwIfAborted();
        service.calls.push({ step, token, record });
        await service.on({ step, token, record });
      };
      return {
        checkAccess: () => call('check').then(() => zones.split(',')),
        async findZone(name) {
          await call('find');
          const found = zoneCandidates(name).find((candidate) => zones.split(',').includes(candidate));
          return found === undefined ? undefined : { name: found, id: found };
        },
        list: async (_zone, name) => sets.get(name) ?? [],
        async publish(_zone, record) {
          await call('publish', record);
          await edit(record, [record]);
          return call('published', record);
        },
        waitUntilLive: (_zone, record) => call('wait', record),
        remove: (_zone, record) => call('remove', record).then(() => edit(record, [])),
      };
    },
  };
  return Object.assign(service, { provider });
}

export async function newIntegrationWorld(
  context: TestContext,
  engine: Engine,
  more: DnsProvider[] = [],
  time: SteppedTime = steppedTime(),
) {
  const open = await newDatabaseOpener(context, engine);
  const database = open();
  await migrate(database, MIGRATIONS);
  const [alice, bob] = [
    await ensureAccount(database.queries, 'alice', 0),
    await ensureAccount(database.queries, 'bob', 0),
  ];
  const [service, aliases, warnings] = [memoryService(), new Map<string, string>(), [] as string[]];
  const resolver = await serveDns(
    answerFrom(({ name }) => (aliases.has(name) ? [{ name, type: 'CNAME', data: aliases.get(name)! }] : [])),
  );
  const http = new HttpClient({ loopbackOnly: true });
  onTestFinished(() => http.close());
  const keyPath = join(scratchFolder(), 'secret.key');
  const shared = { http, clock: time.clock, reporter: { info() {}, warn: (text: string) => void warnings.push(text) } };

  /** It shares nothing with the others but what is stored. */
  function newProcess(own = open()) {
    const connector = new Connector({
      ...shared,
      database: own,
      secrets: new SecretStore(keyPath),
      providers: async () => [service.provider, ...more],
      redirectUri: () => 'https://certwright.example/v1/dns/oauth/callback',
      pause: time.sleep,
    });
    const publisher = new ZonePublisher(connector, new DnsClient({ resolver, loopbackOnly: true }));
    return {
      publisher,
      as: (account: number) => new Integrations(connector, { account, isOperator: false }),
      release: (holder: string) => own.transaction((transaction) => publisher.release(transaction, holder)),
      cleanUp: () => drainJobs({ ...shared, database: own, handlers: [new Cleanup(connector)], pollMs: 10 }, signal),
    };
  }
  const first = newProcess(database);
  return {
    ...first,
    database,
    alice,
    bob,
    service,
    aliases,
    warnings,
    time,
    keyPath,
    newProcess,
    async add(zones: string, token = 'hush-token', account = alice) {
      return Number((await first.as(account).add({ provider: 'memory', fields: { zones, token } }, signal)).id);
    },
    rows: (table: 'secrets' | 'dns_published' | 'dns_integrations' | 'dns_locks' | 'dns_oauth_states' | 'jobs') =>
      database.queries.selectFrom(table).selectAll().execute(),
  };
}
