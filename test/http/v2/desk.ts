// The API and its jobs in this process, under the sandbox's rules of approval and with a fake CA.
import { generateKeyPairSync } from 'node:crypto';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { ensureAccount } from '../../../src/accounts/accounts.js';
import { createApiKey } from '../../../src/accounts/api-keys.js';
import type { KeyScope } from '../../../src/accounts/tables.js';
import { certificateHandlers, openCertificates } from '../../../src/app/certificates.js';
import { MIGRATIONS } from '../../../src/app/schema.js';
import type { Settings } from '../../../src/app/settings.js';
import { approveInSandbox } from '../../../src/certs/sandbox-approval.js';
import type { Engine } from '../../../src/db/database.js';
import { runJobs } from '../../../src/db/jobs-runner.js';
import { migrate } from '../../../src/db/migrate.js';
import { buildApi } from '../../../src/http/server.js';
import { csrPem } from '../../../src/pki/csr.js';
import { createCsr } from '../../../src/pki/csr-writer.js';
import { startAcmeCa } from '../../support/acme-ca.js';
import { newDatabaseOpener } from '../../support/databases.js';
import { serveCaa } from '../../support/dns.js';
import { scratchFolder } from '../../support/scratch.js';
import { PATIENTLY, settingsWith } from '../../support/world.js';

export const PUBLIC_URL = 'https://certs.example';
export const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
export const basic = (user: string, password = '') => ({
  authorization: `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`,
});

/** A new key, and a CSR with only a common name, as the spec's openssl command makes. */
export function newRequest(cn: string) {
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  return {
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }) as string,
    spki: publicKey.export({ type: 'spki', format: 'der' }),
    csr: csrPem(createCsr({ privateKey, names: [cn], altNames: false })),
  };
}

export async function newDesk(context: TestContext, engine: Engine = 'sqlite', overrides: Partial<Settings> = {}) {
  const time = { ahead: 0 };
  const clock = () => Date.now() + time.ahead;
  const ca = await startAcmeCa({ clock, names: 'order', challenges: false });
  onTestFinished(() => ca.close());
  const open = await newDatabaseOpener(context, engine);
  const database = open();
  await migrate(database, MIGRATIONS);
  const messages: string[] = [];
  const warnings: string[] = [];
  const reporter = {
    info: (text: string) => void messages.push(text),
    warn: (text: string) => void warnings.push(text),
  };
  const settings = settingsWith({
    data: scratchFolder(),
    sandbox: true,
    sandboxAcme: { url: ca.directoryUrl, root: ca.root },
    resolver: (await serveCaa({ 'forbidden.example': ['0 issue other.example'] })).resolver,
    publicUrl: PUBLIC_URL,
    approvalDomain: 'approval.certs.example',
    ...overrides,
  });
  const app = { database, clock, reporter, settings };
  const api = await buildApi(app);
  onTestFinished(() => api.close());

  // The jobs have a connection of their own, as another process would.
  const worker = { ...app, database: open() };
  const certs = await openCertificates(worker);
  const stopping = new AbortController();
  const jobs = runJobs({ ...worker, handlers: certificateHandlers(certs.context), pollMs: 20 }, stopping.signal);
  onTestFinished(async () => {
    stopping.abort();
    await jobs.finally(() => certs.close());
  });

  /** Takes `METHOD /path`, under /api/v2 unless the path has a version. A string is a form, and an object JSON. */
  async function send(request: string, payload?: string | object, headers: Record<string, string> = {}) {
    const [method, path] = request.split(' ') as ['GET', string];
    const url = /^\/(v1\/|api\/|approve\/|openapi|http-|\?|$)/.test(path) ? path : `/api/v2${path}`;
    const type = typeof payload === 'string' ? FORM : {};
    const response = await api.inject({ method, url, payload, headers: { ...type, ...headers } });
    const isJson = response.body !== '' && String(response.headers['content-type']).includes('json');
    return {
      status: response.statusCode,
      headers: response.headers,
      text: response.body,
      json: isJson && response.json(),
    };
  }

  async function userNamed(name: string, scope: KeyScope = 'write') {
    const account = await ensureAccount(database.queries, name, 0);
    const { secret } = await createApiKey(database, account, '', 0, scope);
    const call = (request: string, payload?: string | object, headers = {}) =>
      send(request, payload, { ...basic(secret), ...headers });
    const ok = async (request: string, payload?: string | object) => {
      const { status, headers, json } = await call(request, payload);
      expect([status, headers['content-type']], `${request}: ${json.message}`).toEqual([200, 'application/json']);
      return json;
    };
    const create = async (cn: string, fields: object = { approval_method: 'dns' }) => {
      const request = newRequest(cn);
      return { ...request, cert: await ok(`POST /certs/${cn}`, { csr: request.csr, ...fields }) };
    };
    /** Polls as the spec says, and gives the first answer that is not a 412. */
    const outcomeOf = async (cn: string, id: number) => {
      for (;;) {
        const answer = await call(`GET /certs/${cn}/instances/${id}?poll=60&expand=crt&expand=chain&expand=root`);
        if (answer.status !== 412) return answer;
      }
    };
    const obtain = async (cn: string, action = 'buy') => {
      const { json, status } = await outcomeOf(cn, (await ok(`POST /certs/${cn}/${action}`)).id);
      expect(status, json.message).toBe(200);
      return json;
    };
    const approve = (domain: string) => approveInSandbox(database, account, domain, clock());
    return { account, secret, call, ok, create, outcomeOf, obtain, approve };
  }

  /** The path of the approval link with this number, once it has been sent. */
  async function link(position = 0) {
    const links = () => messages.flatMap((text) => /\/approve\/\S+/.exec(text) ?? []);
    await expect.poll(() => links().length, PATIENTLY).toBeGreaterThan(position);
    return links()[position]!;
  }

  return { ...app, api, ca, time, warnings, send, userNamed, link, alice: await userNamed('alice') };
}
