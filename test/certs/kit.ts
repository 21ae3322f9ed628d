// The real facade, jobs and ACME client against fake CAs, on a stepped clock. Only the domains are make-believe.
import { generateKeyPairSync, hash, type KeyObject } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { certificateHandlers, openCertificates } from '../../src/app/certificates.js';
import { SETTINGS, type Settings } from '../../src/app/settings.js';
import type { CertContext } from '../../src/certs/context.js';
import type { CertPatch } from '../../src/certs/shapes.js';
import { DAY } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import type { JobHandler } from '../../src/db/jobs.js';
import { drainJobs } from '../../src/db/jobs-runner.js';
import { type Approvals, type CaaRequest, type Challenge, notReady, READY } from '../../src/dns/approval.js';
import { csrPem } from '../../src/pki/csr.js';
import { createCsr } from '../../src/pki/csr-writer.js';
import { type AcmeCaOptions, startAcmeCa } from '../support/acme-ca.js';
import { newDatabase } from '../support/databases.js';
import { scratchFolder } from '../support/scratch.js';

export const newKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
const usualKey = newKey();

export const csrOf = (names: string[], privateKey: KeyObject = usualKey) => csrPem(createCsr({ privateKey, names }));
/** As the stock client makes them. */
export const cnOnlyCsr = (cn: string) => csrPem(createCsr({ privateKey: usualKey, names: [cn], altNames: false }));
export const expand = (...paths: string[]) => new Set(paths);
export const NAMES = ['example.com', 'www.example.com'];

/** Who controls which domain, and what is on show there. */
class Domains implements Approvals {
  readonly owners = new Map<string, number>();
  readonly presented = new Map<string, Set<string>>();
  readonly proofs: string[] = [];
  /** Our own checks see nothing, as with split DNS. */
  isHidden = false;
  caa: (name: string, request: CaaRequest) => Awaited<ReturnType<Approvals['checkCaa']>> = () => READY;

  dns = this.method((name) => ({ name: `_acme-challenge.${name}.`, type: 'NS' as const, value: 'ns.test.' }));
  http = this.method((host) => ({ host, path: '/.well-known/acme-challenge/', target: 'http://proxy.test' }));
  checkCaa = async (name: string, request: CaaRequest) => this.caa(name, request);
  release = async (_: unknown, holder: string) => void this.presented.delete(holder);

  shows = (expected: string) =>
    [...this.presented.values()].some((answers) =>
      [...answers].some((answer) => answer === expected || hash('sha256', answer, 'base64url') === expected),
    );

  private method<Option>(option: (name: string) => Option) {
    const owns = (account: number, name: string) => this.owners.get(name.split('.').slice(-2).join('.')) === account;
    const check = (account: number, name: string) =>
      owns(account, name) && !this.isHidden ? READY : notReady(`${name} has no record`);
    return {
      options: async (_: number, name: string) => [option(name)],
      status: async (account: number, name: string) => ({ ...check(account, name), integrated: false }),
      present: async (account: number, name: string, { holder, keyAuthorization }: Challenge) => {
        if (owns(account, name)) this.presented.set(holder, new Set(this.presented.get(holder)).add(keyAuthorization));
        return this.isHidden ? READY : check(account, name);
      },
      prove: async (account: number, name: string) => {
        this.proofs.push(name);
        return check(account, name);
      },
    };
  }
}

export interface ShopOptions {
  /** The first choice and the fallbacks. `config` holds further settings for the CA's entry in the file. */
  cas?: (AcmeCaOptions & { config?: object })[];
  /** By default `dv` has them all. They are called `ca1`, `ca2` and so on. */
  types?: Record<string, string[]>;
  settings?: Partial<Settings>;
  /** The jobs that `run` runs, if not just orders and revocations. */
  handlers?: (context: CertContext) => JobHandler[];
}

export const DEFAULTS = Object.fromEntries(
  Object.entries(SETTINGS).map(([name, { fallback }]) => [name, fallback]),
) as unknown as Settings;

export async function openShop(context: TestContext, engine: Engine, options: ShopOptions = {}) {
  const database = await newDatabase(context, engine);
  const time = { now: Date.now() };
  const clock = () => time.now;
  const domains = new Domains();
  const data = scratchFolder();
  const entries: Record<string, object> = {};
  const cas = [];
  for (const [at, { config, ...rest }] of (options.cas ?? [{}]).entries()) {
    const ca = await startAcmeCa({
      clock,
      validate: ({ expected }) => domains.shows(expected) || 'no TXT record',
      ...rest,
    });
    onTestFinished(() => ca.close());
    writeFileSync(join(data, `root${at}.pem`), ca.root);
    entries[`ca${at + 1}`] = { directory: ca.directoryUrl, root: `root${at}.pem`, ...config };
    cas.push(ca);
  }
  const acmeConfig = join(data, 'cas.json');
  writeFileSync(acmeConfig, JSON.stringify({ cas: entries, types: options.types ?? { dv: Object.keys(entries) } }));
  const resolver = { host: '127.0.0.1', port: 9 };
  const settings = { ...DEFAULTS, data, acmeConfig, resolver, publicUrl: 'https://cw.test', ...options.settings };
  const said: string[] = [];
  const reporter = { info: (line: string) => said.push(line), warn: (line: string) => said.push(line) };
  const certs = await openCertificates({ settings, database, clock, reporter });
  onTestFinished(() => certs.close());
  certs.context.approvals = domains;
  const [alice, bob] = [
    await ensureAccount(database.queries, 'alice', clock()),
    await ensureAccount(database.queries, 'bob', clock()),
  ];
  domains.owners.set('example.com', alice);

  const isUsual = ({ kind }: JobHandler) => kind === 'order-cert' || kind === 'revoke-cert';
  const handlers = options.handlers?.(certs.context) ?? certificateHandlers(certs.context).filter(isUsual);
  const kinds = handlers.map(({ kind }) => kind);
  /** Runs the jobs that fall due within `span`, stepping the clock to each. Aborting is like a crash. */
  async function run(span = 10_000, signal = new AbortController().signal) {
    for (const end = time.now + span; ; ) {
      await drainJobs({ database, clock, reporter, handlers, pollMs: 20, leaseMs: 30 * DAY }, signal);
      if (signal.aborted) return;
      const jobs = database.queries.selectFrom('jobs').select(['due_at', 'last_error']).where('kind', 'in', kinds);
      const next = await jobs.where('due_at', '<=', end).orderBy('due_at').executeTakeFirst();
      time.now = Math.max(time.now, next?.due_at ?? end);
      if (!next) return;
    }
  }
  const create = (patch: CertPatch = {}, cn = 'example.com', account = alice) =>
    certs.update(account, cn, { csr: csrOf(NAMES), approvalMethod: 'dns', ...patch }, expand());
  const look = (id: number, cn = 'example.com', account = alice) =>
    certs.instance(account, cn, { id }, expand('crt', 'chain', 'root'));
  /** Creates the object, buys it and lets ten seconds pass. */
  async function order(patch: CertPatch = {}, cn = 'example.com', account = alice) {
    await create(patch, cn, account);
    const { id } = await certs.buy(account, cn, expand());
    await run();
    return look(id, cn, account);
  }
  async function obtain(...request: Parameters<typeof order>) {
    const instance = await order(...request);
    expect(instance, said.join('\n')).toMatchObject({ state: 'active' });
    return instance;
  }
  const world = { database, settings, time, clock, reporter, said, domains, cas, ca: cas[0]! };
  return { ...world, certs, handlers, alice, bob, run, create, look, order, obtain };
}
