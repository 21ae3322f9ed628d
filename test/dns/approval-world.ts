// Two accounts, our DNS server and a real resolver, in one process.
import { execFile } from 'node:child_process';
import { hash } from 'node:crypto';
import { promisify } from 'node:util';
import { onTestFinished, type TestContext } from 'vitest';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { createApprovals } from '../../src/app/approvals.js';
import type { Settings } from '../../src/app/settings.js';
import type { Engine } from '../../src/db/database.js';
import type { DnsPublisher } from '../../src/dns/publisher.js';
import { challengeServer } from '../../src/dns/server.js';
import { textsOf } from '../../src/dns/zone-reader.js';
import { DnsClient } from '../../src/net/dns-client.js';
import { DnsListener } from '../../src/net/dns-listener.js';
import type { DnsServer } from '../../src/net/dns-transport.js';
import { newDatabase } from '../support/databases.js';
import { APPROVAL_DOMAIN, type RigOptions, startDnsRig } from '../support/dns-rig.js';
import { needProgram } from '../support/needs.js';
import { START, settingsWith } from '../support/world.js';

export const NEVER = new AbortController().signal;

export function challengeFor(holder: string, token = holder) {
  const keyAuthorization = `${token}.thumbprint`;
  return { holder, token, keyAuthorization, value: hash('sha256', keyAuthorization, 'base64url') };
}

export async function dig(context: TestContext, { host, port }: DnsServer, ...args: string[]) {
  const program = needProgram(context, 'dig', 'bind9-dnsutils');
  const { stdout } = await promisify(execFile)(program, ['-r', `@${host}`, '-p', String(port), '+timeout=20', ...args]);
  return stdout.replace(/[ \t]+/g, ' ');
}

export async function newAccounts(context: TestContext, engine: Engine = 'sqlite') {
  const database = await newDatabase(context, engine);
  const time = { now: START };
  const warnings: string[] = [];
  const reporter = { info() {}, warn: (text: string) => void warnings.push(text) };
  const alice = await ensureAccount(database.queries, 'alice', START);
  const bob = await ensureAccount(database.queries, 'bob', START);
  return { database, time, clock: () => time.now, warnings, reporter, alice, bob };
}

export async function newApprovalWorld(context: TestContext, options: RigOptions & { engine?: Engine } = {}) {
  const rig = await startDnsRig(context, { resolver: 'bind', ...options });
  const world = await newAccounts(context, options.engine);
  const zones = { ...world, queries: world.database.queries, domain: APPROVAL_DOMAIN, addresses: [rig.dnsListen.host] };
  const handler = challengeServer(zones);
  const heard: Buffer[] = [];
  const listener = await DnsListener.start(rig.dnsListen, {
    ...handler,
    answer(query, transport) {
      heard.push(query);
      return handler.answer(query, transport);
    },
  });
  onTestFinished(() => listener.close());
  const approvalsWith = (overrides: Partial<Settings> = {}, publisher?: DnsPublisher) => {
    const base = { resolver: rig.resolver, allowNet: ['127.0.0.0/8'], approvalDomain: APPROVAL_DOMAIN };
    const settings = settingsWith({ ...base, ...overrides });
    return createApprovals({ ...world, settings, ports: { dns: rig.dnsPort } }, publisher);
  };
  const resolver = new DnsClient({ resolver: rig.resolver, timeoutMs: 10_000 });
  /** What a CA would find. */
  const seen = async (name: string) => textsOf(await resolver.query(`_acme-challenge.${name}`, 'TXT'));
  return { ...world, rig, heard, listener, seen, approvalsWith, approvals: approvalsWith() };
}
