// A CA, logs on loopback and an index that follows them, with a clock that the test sets.
import { onTestFinished, type TestContext } from 'vitest';
import { presentIssuances } from '../../src/app/catalog.js';
import { runForEver, syncOnce } from '../../src/app/duties.js';
import { type AppContext, Indexer } from '../../src/app/indexer.js';
import { SETTINGS, type Settings } from '../../src/app/settings.js';
import { DAY } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { issuancesAfter } from '../../src/issuances/feed.js';
import { ALL_EXPANSIONS } from '../../src/issuances/issuance-json.js';
import { listLogs } from '../../src/logs/log-status.js';
import { HttpClient } from '../../src/net/http-client.js';
import { type IssueOptions, TestAuthority } from '../../src/sandbox/authority.js';
import { LoopbackServer } from '../../src/sandbox/loopback-server.js';
import { type LogProtocol, TestLog, type TestLogOptions } from '../../src/sandbox/test-log.js';
import { newDatabase } from './databases.js';
import { serveCaa } from './dns.js';

export const PROTOCOLS: LogProtocol[] = ['rfc6962', 'static'];
export const START = Date.UTC(2030, 0, 15);

const NEVER = new AbortController().signal;

const DEFAULTS = Object.fromEntries(
  Object.entries(SETTINGS).map(([name, { fallback }]) => [name, fallback]),
) as Settings;
export const settingsWith = (overrides: Partial<Settings>): Settings => ({
  ...DEFAULTS,
  ccadb: ['none'],
  ...overrides,
});

export const numbered = (count: number, domain = 'example.com') =>
  Array.from({ length: count }, (_, i) => `host${i}.${domain}`);

/** The logs and their CA, without an index. */
export async function newLogs(clock: () => number) {
  const server = await LoopbackServer.start();
  onTestFinished(() => server.close());
  const ca = TestAuthority.root().subordinate({ name: { C: 'US', O: 'Example, Inc.', CN: 'Example CA 1' } });
  const issue = (names: string | IssueOptions['dnsNames'], options: Partial<IssueOptions> = {}, by = ca) =>
    by.issue({ dnsNames: [names].flat(), notBefore: clock() - DAY, notAfter: clock() + 90 * DAY, ...options });
  return {
    server,
    ca,
    issue,
    addLog(protocol: LogProtocol, options: Partial<TestLogOptions> = {}) {
      const log = new TestLog({ protocol, clock, name: `${protocol}-${server.logs.length}`, ...options });
      server.logs.push(log);
      return log;
    },
    /** Logs a precertificate for each name. */
    fill(log: TestLog, names: string[]) {
      for (const name of names) log.addPrecertificate(issue(name));
    },
  };
}

export async function newWorld(context: TestContext, engine: Engine = 'sqlite') {
  const time = { now: START };
  const clock = () => time.now;
  const logs = await newLogs(clock);
  const database = await newDatabase(context, engine);
  const http = new HttpClient({ allowNet: ['127.0.0.0/8'], loopbackOnly: true });
  onTestFinished(() => http.close());
  const caa: Parameters<typeof serveCaa>[0] = {};
  const dns = { caa, ...(await serveCaa(caa, 0)) };
  const messages: string[] = [];
  const reporter = {
    info: (text: string) => void messages.push(text),
    warn: (text: string) => void messages.push(text),
  };

  type Overrides = Partial<Settings> & Partial<Omit<AppContext, 'settings'>>;
  const contextWith = (overrides: Overrides): AppContext => {
    const selection = {
      all: !overrides.watch,
      from: 'start' as const,
      logs: [logs.server.logListUrl],
      resolver: dns.resolver,
    };
    return { database, http, clock, reporter, ...overrides, settings: settingsWith({ ...selection, ...overrides }) };
  };
  const stored = async () =>
    presentIssuances(database, await issuancesAfter(database.queries, 0, 1e6), ALL_EXPANSIONS, clock());

  return {
    ...logs,
    time,
    clock,
    database,
    reporter,
    messages,
    stored,
    names: async () => (await stored()).flatMap((issuance) => issuance.dns_names ?? []),
    statusOf: async (log: TestLog) => (await listLogs(database.queries)).find((row) => row.description === log.name)!,
    /** Reads the logs once, and gives the messages of the failures. */
    async sync(overrides: Overrides = {}) {
      const indexer = await Indexer.open(contextWith(overrides), NEVER);
      const failures = await indexer.sync(NEVER);
      await indexer.sweep(NEVER);
      return failures.map(({ message }) => message);
    },
    /** All that `certwright sync` does. */
    syncAll: (overrides: Overrides = {}) => syncOnce(contextWith(overrides), NEVER),
    dns,
    /** Follows the logs as `serve` does, until the result is called or the test ends. */
    follow(overrides: Overrides = {}) {
      const stopping = new AbortController();
      const done = runForEver(contextWith({ poll: 20, revocation: false, ...overrides }), stopping.signal);
      const stop = () => {
        stopping.abort();
        return done;
      };
      onTestFinished(stop);
      return stop;
    },
  };
}

export type World = Awaited<ReturnType<typeof newWorld>>;

/** For `expect.poll`, with room for a loaded machine. */
export const PATIENTLY = { timeout: 40_000, interval: 25 };
