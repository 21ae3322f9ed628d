// An index with two CAs that CCADB knows, one that it does not, and an account with a webhook.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestContext } from 'vitest';
import { operatorAccount } from '../../src/accounts/accounts.js';
import { presentInventory } from '../../src/app/catalog.js';
import { createChannel } from '../../src/app/notifier.js';
import type { Engine } from '../../src/db/database.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { encodePem } from '../../src/pki/pem.js';
import { type IssueOptions, TestAuthority } from '../../src/sandbox/authority.js';
import { listAlerts } from '../../src/watch/alerts.js';
import type { WatchRequest } from '../../src/watch/watch.js';
import { addWatches, getWatch } from '../../src/watch/watch-store.js';
import { startWebhookReceiver } from '../support/receivers.js';
import { scratchFolder } from '../support/scratch.js';
import { newWorld, settingsWith } from '../support/world.js';

const csv = (rows: string[][]) => rows.map((cells) => cells.map((cell) => `"${cell}"`).join()).join('\n');

function writeReports(folder: string, owners: Record<string, TestAuthority>) {
  const cas = Object.entries(owners).map(([owner, { certificate }]) => ({
    owner,
    certificate,
    id: sha256Hex(certificate).toUpperCase(),
  }));
  const reports = [
    [
      ['CA Owner', 'Subordinate CA Owner', 'Certificate Name', 'Certificate Record Type', 'SHA-256 Fingerprint'],
      ...cas.map(({ owner, id }) => [owner, '', owner, 'Root Certificate', id]),
    ],
    [
      ['SHA-256 Fingerprint', 'X.509 Certificate (PEM)'],
      ...cas.map(({ id, certificate }) => [id, encodePem('CERTIFICATE', certificate)]),
    ],
    [
      ['CA Owner Name', 'Company Website', 'Recognized CAA Domains', 'Problem Reporting Mechanism'],
      ...cas.map(({ owner }) => [
        owner,
        '',
        owner === 'Cedar' ? '' : `${owner.toLowerCase()}.example`,
        `Write to revoke@${owner.toLowerCase()}.example`,
      ]),
    ],
  ];
  return reports.map((rows, i) => {
    writeFileSync(join(folder, `${i}.csv`), csv(rows));
    return join(folder, `${i}.csv`);
  });
}

export async function newWatchWorld(context: TestContext, engine: Engine = 'sqlite') {
  const world = await newWorld(context, engine);
  const { database, clock, time } = world;
  const data = scratchFolder();
  const cas = {
    alder: world.ca,
    birch: TestAuthority.root(),
    cedar: TestAuthority.root(),
    unlisted: TestAuthority.root({ name: { O: 'Alder' } }),
  };
  const settings = {
    data,
    watch: [],
    allowNet: ['127.0.0.1'],
    ccadb: writeReports(data, { Alder: cas.alder, Birch: cas.birch, Cedar: cas.cedar }),
  };
  const account = await operatorAccount(database.queries, clock());
  const hook = await startWebhookReceiver();
  await createChannel({ ...world, settings: settingsWith(settings) }, account, { kind: 'webhook', target: hook.url });
  const log = world.addLog('static');
  const alerts = (of = account) => listAlerts(database, of, { after: 0, limit: 1000 });
  let read = 0;

  return {
    ...world,
    ...cas,
    settings,
    account,
    hook,
    log,
    alerts,
    /** Runs `sync` a moment later. */
    run(overrides: Parameters<typeof world.syncAll>[0] = {}) {
      time.now += 1000;
      return world.syncAll({ ...settings, ...overrides });
    },
    async watch(domain: string, rest: Partial<WatchRequest> = {}, by = account) {
      const { ids } = await addWatches(database, by, [{ domain, includeSubdomains: true, ...rest }], clock());
      return ids[0]!;
    },
    /** Issues and logs a precertificate a moment later. */
    logged(names: string | string[], by = cas.alder, options: Partial<IssueOptions> = {}) {
      time.now += 1000;
      const issuance = world.issue(names, options, by);
      log.addPrecertificate(issuance);
      return issuance;
    },
    /** Each as "name verdict reason". */
    async verdicts(id: number, of = account) {
      const page = await presentInventory(
        database,
        await getWatch(database.queries, of, id),
        { after: 0, expired: false, expand: new Set() },
        clock(),
      );
      return page.map(({ name, verdict, reason }) => `${name} ${verdict} ${reason}`);
    },
    /** The type and name of each message that has arrived since the last call. */
    heard() {
      const posts = hook.posts.slice(read);
      read = hook.posts.length;
      return posts.map(({ json }) => `${json.type} ${json.data.data.name ?? ''}`.trim());
    },
  };
}
