import { describe, expect, test } from 'vitest';
import { operatorAccount } from '../../src/accounts/accounts.js';
import { FIRST_RUN_LIFETIME, offerFirstRun } from '../../src/accounts/first-run.js';
import { removePassword, stampOf, storePassword } from '../../src/accounts/passwords.js';
import {
  MAX_SESSIONS,
  resumeSession,
  SESSION_IDLE_LIMIT,
  SESSION_LIFETIME,
  startSession,
} from '../../src/accounts/sessions.js';
import { FAILURE_LIMITS, FAILURE_WINDOW } from '../../src/accounts/sign-in.js';
import { HOUR } from '../../src/core/time.js';
import { addWatches } from '../../src/watch/watch-store.js';
import { ENGINES } from '../support/databases.js';
import { cheapHash } from '../support/passwords.js';
import { START } from '../support/world.js';
import { CONSOLE, newSite, PASSWORD } from './site.js';

const WATCH = { domain: 'example.com' };
const ALICE = { name: 'alice', password: PASSWORD };

describe.each(ENGINES)('on %s', (engine) => {
  test('a session reaches both APIs, is stored hashed, and ends at sign-out', async (context) => {
    const { account, database, caller } = await newSite(context, engine);
    const alice = await account('alice');
    const [tab, other] = [await alice.signIn(), await alice.signIn()];
    expect((await tab('POST /v1/watches', WATCH)).status).toBe(201);
    expect((await tab('GET /api/v2/certs')).body).toEqual({ data: [] });
    const { cookie } = tab.jar;
    const secret = cookie.split('=')[1]!;
    const cells = (await database.queries.selectFrom('sessions').selectAll().execute()).flatMap(Object.values);
    expect(cells).toHaveLength(10);
    for (const cell of cells)
      expect([String(cell), cell.toString(Buffer.isBuffer(cell) ? 'base64url' : 10)]).not.toContain(secret);

    expect((await tab('DELETE /v1/session')).headers['set-cookie']).toContain('=; Path=/; Max-Age=0');
    for (const path of ['/v1/watches', '/api/v2/certs', '/v1/issuances?domain=example.com']) {
      expect(await caller({ ...CONSOLE, cookie })(`GET ${path}`)).toMatchObject({
        status: 401,
        headers: { 'www-authenticate': 'Bearer realm="Certwright"' },
      });
    }
    expect(await other.who()).toBe('alice');
  });

  test('a session ends when idle, and after a week however busy', async (context) => {
    const { account, time } = await newSite(context, engine);
    const alice = await account('alice');
    const [idle, busy] = [await alice.signIn(), await alice.signIn()];
    time.now += SESSION_IDLE_LIMIT - 1;
    expect(await busy.who()).toBe('alice');
    time.now += 1;
    expect(await idle.who()).toBeUndefined();
    for (; time.now < START + SESSION_LIFETIME; time.now += 6 * HOUR) expect(await busy.who()).toBe('alice');
    expect(await busy.who()).toBeUndefined();
  });

  test('a new password or none ends the sessions, even one whose sign-in was under way', async (context) => {
    const { account, database } = await newSite(context, engine);
    const alice = await account('alice');
    const { queries } = database;
    const tab = await alice.signIn();
    const hash = cheapHash('another password');
    await storePassword(queries, alice.id, hash, START);
    expect(await tab.who()).toBeUndefined();
    const late = await startSession(queries, alice.id, stampOf(cheapHash(PASSWORD)), START);
    const current = await startSession(queries, alice.id, stampOf(hash), START);
    expect(await resumeSession(queries, late, START)).toBeUndefined();
    expect(await resumeSession(queries, current, START)).toBe(alice.id);
    await removePassword(queries, alice.id);
    expect(await resumeSession(queries, current, START)).toBeUndefined();
  });

  test("an account's least used session makes room, and no other account's", async (context) => {
    const { account, database } = await newSite(context, engine);
    const [alice, bob] = [await account('alice'), await account('bob')];
    const [first, bobs] = [await alice.signIn(), await bob.signIn()];
    for (let i = 1; i < MAX_SESSIONS; i++) await startSession(database.queries, alice.id, stampOf(''), START + i);
    expect(await first.who()).toBe('alice');
    await alice.signIn();
    expect([await first.who(), await bobs.who()]).toEqual([undefined, 'bob']);
  });

  test('wrong passwords at sign-in and over Basic share one throttle', async (context) => {
    const { account, browser, caller, time } = await newSite(context, engine);
    await account('alice');
    const tab = browser();
    expect((await caller({ authorization: `Basic ${btoa('alice:wrong')}` })('GET /v1/keys')).status).toBe(401);
    for (let i = 1; i < FAILURE_LIMITS.nameAndClient; i++) {
      expect((await tab('POST /v1/session', { ...ALICE, password: 'wrong' })).code).toBe('bad_password');
    }
    expect(await tab('POST /v1/session', ALICE)).toMatchObject({ status: 429, headers: { 'retry-after': '900' } });
    expect(tab.jar.cookie).toBe('');
    time.now += FAILURE_WINDOW;
    expect((await tab('POST /v1/session', ALICE)).body.account).toMatchObject({ name: 'alice', administrator: false });
  });

  test("the first-run link works once, and gives what the operator's commands made", async (context) => {
    const { browser, database, time } = await newSite(context, engine);
    const operator = await operatorAccount(database.queries, START);
    await addWatches(database, operator, [{ ...WATCH, includeSubdomains: true }], START);
    const [tab, rival] = [browser(), browser()];
    const use = (token?: string, password = PASSWORD, by = tab) => by('POST /v1/first-run', { token, password });
    expect((await tab('GET /v1/session')).body).toEqual({ account: null, sandbox: false, sign_in: 'first_run' });
    expect((await tab('POST /v1/session', {})).code).toBe('missing_parameter');
    expect((await use('')).code).toBe('bad_first_run_link');

    const replaced = await offerFirstRun(database, time.now);
    const expired = await offerFirstRun(database, time.now);
    expect((await use(replaced)).code).toBe('bad_first_run_link');
    time.now += FIRST_RUN_LIFETIME;
    expect((await use(expired)).code).toBe('bad_first_run_link');

    const token = await offerFirstRun(database, time.now);
    expect((await use(token, 'short')).body).toMatchObject({ code: 'bad_parameter', field: 'password' });
    const both = await Promise.all([use(token), use(token, `${PASSWORD}!`, rival)]);
    expect(both.map(({ status }) => status).sort()).toEqual([200, 403]);
    const winner = both[0].status === 200 ? tab : rival;
    expect((await winner('GET /v1/session')).body).toMatchObject({
      account: { name: 'operator', administrator: true },
      sign_in: 'password',
    });
    expect((await winner('GET /v1/watches')).body).toMatchObject([WATCH]);
    expect(await offerFirstRun(database, time.now)).toBeUndefined();
  });
});

test('the link is void once the administrator has a password from elsewhere', async (context) => {
  const { browser, database, account } = await newSite(context);
  const token = await offerFirstRun(database, START);
  const operator = await account('operator');
  expect((await browser()('POST /v1/first-run', { token, password: `${PASSWORD}!` })).code).toBe('bad_first_run_link');
  await operator.signIn();
});

test('the cookie is HttpOnly and SameSite, Secure over HTTPS, and new at each sign-in', async (context) => {
  const { account, browser, caller } = await newSite(context, 'sqlite', { trustProxy: ['127.0.0.1/32'] });
  await account('alice');
  const cookieFor = async (headers: Record<string, string>) => {
    const tab = browser(headers);
    const cookie = String((await tab('POST /v1/session', ALICE)).headers['set-cookie']);
    expect(await tab.who()).toBe('alice');
    return cookie.replace(/=[\w-]{43};/, '=…;');
  };
  const attributes = 'Path=/; Max-Age=604800; HttpOnly; SameSite=Strict';
  const secure = `__Host-certwright-session=…; ${attributes}; Secure`;
  const host = 'ct.example.com';
  expect(await cookieFor({ host: 'localhost:8080' })).toBe(`certwright-session-8080=…; ${attributes}`);
  expect(await cookieFor({ host, 'x-forwarded-proto': 'https' })).toBe(secure);
  expect(await cookieFor({ host, origin: `https://${host}`, 'sec-fetch-site': 'same-origin' })).toBe(secure);

  const tab = browser({ host });
  await tab('POST /v1/session', ALICE);
  const { cookie } = tab.jar;
  // A sibling domain can plant a cookie without the prefix.
  expect((await caller({ host, cookie, 'x-forwarded-proto': 'https' })('GET /v1/watches')).status).toBe(401);
  expect((await caller({ host, cookie: `a=b; ${cookie}; c` })('GET /v1/watches')).status).toBe(200);
  await tab('POST /v1/session', ALICE);
  expect((await caller({ host, cookie })('GET /v1/watches')).status).toBe(401);
});

test('another origin can neither use a session nor begin or end one', async (context) => {
  const { account, caller } = await newSite(context, 'sqlite', { publicUrl: 'http://ct.example.com' });
  const alice = await account('alice');
  const tab = await alice.signIn();
  const send = caller(tab.jar);
  const forged: Record<string, string>[] = [
    {},
    { 'sec-fetch-site': 'same-origin' },
    { ...CONSOLE, 'sec-fetch-site': 'same-site' },
    { ...CONSOLE, 'sec-fetch-site': 'cross-site' },
    { ...CONSOLE, origin: 'http://localhost:81' },
    { ...CONSOLE, origin: 'null' },
  ];
  const writes = [
    'POST /v1/watches',
    'POST /api/v2/certs/example.com',
    'POST /v1/session',
    'DELETE /v1/session',
    'POST /v1/first-run',
  ];
  for (const headers of forged) {
    for (const request of writes) expect((await send(request, WATCH, headers)).code, request).toBe('origin_refused');
  }
  const preflight = await send('OPTIONS /v1/watches', undefined, { origin: 'http://localhost:81' });
  expect(Object.keys(preflight.headers).join()).not.toContain('access-control');
  expect((await send('GET /v1/watches', undefined, { 'sec-fetch-site': 'same-site' })).status).toBe(401);
  // The one GET that changes something.
  expect((await send('GET /api/v2/api_credentials')).code).toBe('password_required');
  // A download is a plain link, and a proxy may have rewritten the host.
  expect((await send('GET /v1/watches', undefined, { 'sec-fetch-site': 'same-origin' })).body).toEqual([]);
  expect((await tab('POST /v1/watches', WATCH, { origin: 'http://ct.example.com' })).status).toBe(201);
});

test('the console acts for its session, whatever Basic credentials the browser remembers', async (context) => {
  const { account } = await newSite(context);
  const { secret } = await (await account('bob')).key();
  const tab = await (await account('alice')).signIn({ authorization: `Basic ${btoa(`${secret}:`)}` });
  expect(await tab.who()).toBe('alice');
});

describe('the sandbox', () => {
  const enter = async (tab: ReturnType<Awaited<ReturnType<typeof newSite>>['browser']>) => {
    const { sign_in } = (await tab('GET /v1/session')).body;
    await tab('POST /v1/session', {});
    return [sign_in, await tab.who()];
  };
  const SHUT = ['first_run', undefined];

  test('needs no password from this machine, and is shut to all else', async (context) => {
    const { browser } = await newSite(context, 'sqlite', { sandbox: true });
    for (const host of ['localhost:8080', '127.0.0.1:8080', '[::1]:8080']) {
      expect(await enter(browser({ host }))).toEqual(['open', 'operator']);
    }
    for (const host of ['rebound.example.com', '127.0.0.1.example.com', 'localhost.example.com', '192.0.2.1']) {
      expect(await enter(browser({ host })), host).toEqual(SHUT);
    }
    expect(await enter(browser({}, { remoteAddress: '192.0.2.1' }))).toEqual(SHUT);
    expect(await enter(browser({ 'x-forwarded-for': '192.0.2.1' }))).toEqual(SHUT);
    expect(await enter(browser({ 'sec-fetch-site': 'cross-site' }))).toEqual(['open', undefined]);
  });

  test.for([{ publicUrl: 'https://ct.example.com' }, { trustProxy: ['127.0.0.1/32'] }])(
    'is shut behind a proxy, with %o',
    async (settings, context) => {
      const { browser } = await newSite(context, 'sqlite', { sandbox: true, ...settings });
      expect(await enter(browser())).toEqual(SHUT);
    },
  );
});
