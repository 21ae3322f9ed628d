// The API with a clock that the test sets, and browsers that keep its cookies.
import type { InjectOptions } from 'fastify';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { createApiKey } from '../../src/accounts/api-keys.js';
import { listEvents } from '../../src/accounts/audit.js';
import { storePassword } from '../../src/accounts/passwords.js';
import type { KeyScope } from '../../src/accounts/tables.js';
import type { Settings } from '../../src/app/settings.js';
import type { Engine } from '../../src/db/database.js';
import { buildApi } from '../../src/http/server.js';
import { newDatabase } from '../support/databases.js';
import { cheapHash } from '../support/passwords.js';
import { scratchFolder } from '../support/scratch.js';
import { START, settingsWith } from '../support/world.js';

export const PASSWORD = 'correct horse battery';
export const CONSOLE = { 'certwright-console': '1' };

type Headers = Record<string, string>;

export async function newSite(context: TestContext, engine: Engine = 'sqlite', overrides: Partial<Settings> = {}) {
  const database = await newDatabase(context, engine);
  const time = { now: START };
  const warnings: string[] = [];
  const reporter = { info() {}, warn: (message: string) => void warnings.push(message) };
  const settings = settingsWith({ data: scratchFolder(), logs: ['none'], ...overrides });
  const api = await buildApi({ database, clock: () => time.now, reporter, settings });
  onTestFinished(() => api.close());

  const caller =
    (base: Headers = {}, options: InjectOptions = {}) =>
    async (request: string, payload?: object, headers: Headers = {}) => {
      const [method, url] = request.split(' ') as ['GET', string];
      const response = await api.inject({ ...options, method, url, payload, headers: { ...base, ...headers } });
      const body = response.body ? response.json() : undefined;
      return { status: response.statusCode, body, code: body?.code ?? body?.reason, headers: response.headers };
    };

  function browser(base: Headers = {}, options: InjectOptions = {}) {
    const jar = { cookie: '' };
    const call = async (request: string, payload?: object, headers: Headers = {}) => {
      const response = await caller({ ...CONSOLE, ...base, ...jar }, options)(request, payload, headers);
      jar.cookie = String(response.headers['set-cookie'] ?? jar.cookie).split(';')[0]!;
      return response;
    };
    return Object.assign(call, { jar, who: async () => (await call('GET /v1/session')).body.account?.name });
  }

  async function account(name: string) {
    const id = await ensureAccount(database.queries, name, time.now);
    await storePassword(database.queries, id, cheapHash(PASSWORD), time.now);
    return {
      id,
      withPassword: caller({ authorization: `Basic ${btoa(`${name}:${PASSWORD}`)}` }),
      async signIn(base?: Headers) {
        const tab = browser(base);
        expect((await tab('POST /v1/session', { name, password: PASSWORD })).status).toBe(200);
        return tab;
      },
      async key(scope: KeyScope = 'write') {
        const key = await createApiKey(database, id, `${scope} key`, time.now, scope);
        return Object.assign(caller({ authorization: `Bearer ${key.secret}` }), { id: key.id, secret: key.secret });
      },
      trail: () => listEvents(database.queries, id, { limit: 1000 }),
    };
  }
  return { api, database, time, warnings, caller, browser, account };
}
