// What holds for every page of the console.
import { gzipSync } from 'node:zlib';
import type { Browser, Response } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, type TestContext, test } from 'vitest';
import { CONSOLE_PATHS } from '../../src/http/console-paths.js';
import { csrOf } from '../certs/kit.js';
import {
  DESKTOP,
  launchBrowser,
  openTab,
  PHONE,
  type RunningConsole,
  seriousFindings,
  sidewaysScroll,
  startConsole,
  type Tab,
} from '../support/browser.js';
import { needProgram } from '../support/needs.js';
import { PATIENTLY } from '../support/world.js';

const LONG = 240_000;
/** It has no place to break, so a layout that forgets about that scrolls sideways. */
const LONG_NAME = `${'w'.repeat(63)}.example.com`;
const LOOKS = [
  ['light', DESKTOP],
  ['dark', PHONE],
] as const;

/** Each path's addresses in a sandbox that has been used. `ROGUE` stands for an issuance's id. */
const ADDRESSES: Record<string, string[]> = {
  '/': ['/'],
  '/search': ['/search', `/search?q=${LONG_NAME}`, '/search?q=example.org'],
  '/issuances/:id': ['/issuances/ROGUE'],
  '/alerts': ['/alerts'],
  '/alerts/:id': ['/alerts/1'],
  '/watches': ['/watches', '/watches?view=ours'],
  '/watches/:id': ['/watches/1'],
  '/channels': ['/channels'],
  '/caa': ['/caa?domain=example.com'],
  '/certificates': ['/certificates'],
  '/certificates/new': ['/certificates/new'],
  '/certificates/:cn': ['/certificates/example.net', '/certificates/waiting.example'],
  '/dns': ['/dns'],
  '/health': ['/health', '/health?view=cas'],
  '/account': ['/account'],
  '/account/:section': ['/account/password', '/account/accounts', '/account/audit'],
  '/reference': ['/reference'],
};
const BEFORE_SIGN_IN = ['/sign-in', '/first-run'];

let browser: Browser | undefined;
let sandbox: RunningConsole;
let shared: Tab;
let rogueId: string;

async function useSandbox({ visit, call }: Tab) {
  await visit('/');
  await call('POST', '/v1/watches', { domain: LONG_NAME });
  await call('POST', '/v1/channels', { kind: 'webhook', target: `${sandbox.url}/${'hook'.repeat(20)}` });
  await call('POST', '/v1/keys', { name: 'deploy' });
  await call('POST', '/v1/sandbox/issue', { names: [LONG_NAME], rogue: true });
  await call('POST', '/v1/sandbox/approve', { name: 'example.net' });
  for (const cn of ['example.net', 'waiting.example']) {
    await call('POST', `/api/v2/certs/${cn}`, { csr: csrOf([cn]), approval_method: 'dns' });
    await call('POST', `/api/v2/certs/${cn}/buy`, {});
  }
  for (const deadline = Date.now() + PATIENTLY.timeout; Date.now() < deadline; ) {
    const { alerts, certificates } = await call('GET', '/v1/overview');
    if (alerts.open > 0 && certificates.active > 0 && certificates.concerning > 0)
      return alerts.newest[0].data.issuance.id;
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
  throw new Error('the sandbox gave no alert, or no certificate');
}

beforeAll(async () => {
  browser = await launchBrowser();
  if (!browser) return;
  sandbox = await startConsole(['--sandbox', '--poll', '200ms', '--allow-net', '127.0.0.1']);
  shared = await openTab(browser, sandbox.url);
  rogueId = await useSandbox(shared);
}, LONG);
afterAll(() => Promise.all([browser?.close(), sandbox?.stop()]));

async function newTab(context: TestContext, url = sandbox?.url) {
  needProgram(context, 'chromium');
  const tab = await openTab(browser!, url);
  onTestFinished(tab.close);
  return tab;
}

async function flawsOf({ page, problems }: Tab) {
  const flaws: string[] = [];
  for (const [colorScheme, viewport] of LOOKS) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize(viewport);
    flaws.push(...(await seriousFindings(page)).map((finding) => `${colorScheme}: ${finding}`));
    if ((await sidewaysScroll(page)) > 0) flaws.push(`it scrolls sideways at ${viewport.width}px`);
  }
  return [...flaws, ...problems.splice(0)];
}

test('no page is left out here', () => {
  expect([...Object.keys(ADDRESSES), ...BEFORE_SIGN_IN].sort()).toEqual(CONSOLE_PATHS.toSorted());
});

test.for(Object.values(ADDRESSES).flat())(
  '%s is flawless in both themes and at phone width',
  { timeout: LONG },
  async (address, context) => {
    needProgram(context, 'chromium');
    await shared.visit(address.replace('ROGUE', rogueId));
    expect(await shared.page.getByRole('alert').allTextContents()).toEqual([]);
    expect(await flawsOf(shared)).toEqual([]);
  },
);

test('so are the first run, signing in, and a new installation', { timeout: LONG }, async (context) => {
  needProgram(context, 'chromium');
  const server = await startConsole([
    '--logs',
    'none',
    '--ccadb',
    'none',
    '--resolver',
    '127.0.0.1:9',
    '--history-from',
    sandbox.url,
  ]);
  onTestFinished(server.stop);
  const tab = await newTab(context, server.url);
  const token = await server.said(/first-run#(\S+)/);
  const check = async (address: string, text: string) => {
    await tab.visit(address);
    await tab.page.getByText(text).first().waitFor();
    expect([address, await flawsOf(tab)]).toEqual([address, []]);
  };
  await check(`/first-run#${token}`, 'password');
  await tab.call('POST', '/v1/first-run', { token, password: 'a long enough password' });
  await check('/', 'Know every certificate for your domains');
  expect(await tab.page.getByText('This is the sandbox').count()).toBe(0);
  await check('/health', 'Nothing is downloaded until a domain is watched');
  await tab.call('DELETE', '/v1/session');
  await check('/sign-in', 'Password');
});

test('so are the overview and the health pages when things go wrong', { timeout: LONG }, async (context) => {
  const tab = await newTab(context);
  const error = {
    code: 'log_unreachable',
    message: `https://${LONG_NAME}/ct/v1/get-sth answered 503`,
    time: new Date().toJSON(),
  };
  await tab.visit('/');
  // The sandbox's logs and CAs never fail, so its answers are altered on their way.
  const [log, other] = await tab.call('GET', '/v1/logs');
  const troubled = [
    { ...log, error, lies: 1 },
    { ...other, behind: true, position: 1_876_543_210, lag: 23_456_789, rate: 1234.5 },
  ];
  const overview = await tab.call('GET', '/v1/overview');
  const [issuer] = await tab.call('GET', '/v1/ca-health');
  const crl = {
    ...issuer.crl,
    status: 'fault',
    problems: [{ url: `http://${LONG_NAME}/1.crl`, message: 'it is stale' }],
  };
  const answers = {
    '/v1/logs': troubled,
    '/v1/overview': { ...overview, logs: { ...overview.logs, troubled } },
    '/v1/ca-health': [{ ...issuer, has_faults: true, crl }],
  };
  for (const [path, json] of Object.entries(answers))
    await tab.page.route(`**${path}`, (route) => route.fulfill({ json }));
  for (const [address, text] of [
    ['/', `${other.description} is behind`],
    ['/health', 'answered 503'],
    ['/health?view=cas', 'It is stale.'],
  ] as const) {
    await tab.visit(address);
    await tab.page.getByText(text).waitFor();
    expect([address, await flawsOf(tab)]).toEqual([address, []]);
  }
});

test('the checks notice what they are for, and the policy stops markup', { timeout: LONG }, async (context) => {
  const tab = await newTab(context);
  await tab.visit('/dns');
  await expect(tab.page.evaluate("document.body.innerHTML = '<b>'")).rejects.toThrow('TrustedHTML');
  await tab.page.evaluate(`
    const line = document.querySelector('main').appendChild(document.createElement('p'));
    line.textContent = 'Readable only by day';
    Object.assign(line.style, { color: 'black', width: '500px' });
  `);
  expect(await flawsOf(tab)).toEqual([
    expect.stringMatching(/^dark: color-contrast/),
    'it scrolls sideways at 360px',
    expect.stringContaining('TrustedHTML'),
  ]);
});

test('the first load is under 150 kB gzipped', { timeout: LONG }, async (context) => {
  const { page, visit } = await newTab(context);
  const responses: Response[] = [];
  page.on('response', (response) => responses.push(response));
  await visit('/');
  const sizes = await Promise.all(responses.map(async (response) => gzipSync(await response.body()).length));
  expect(responses.map((response) => response.url())).toContainEqual(expect.stringMatching(/assets\/overview-/));
  const total = sizes.reduce((sum, size) => sum + size);
  await context.annotate(`${total} bytes`);
  expect(total).toBeLessThan(150_000);
});

test('the keyboard, the history and the theme work across pages', { timeout: LONG }, async (context) => {
  const { page, visit, problems } = await newTab(context);
  const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
  await visit('/');
  await page.getByText('This is the sandbox').waitFor();
  await page.keyboard.press('Tab');
  expect(await page.locator(':focus').textContent()).toBe('Skip to the content');
  await page.evaluate('window.isSameDocument = true');
  await page.getByRole('navigation').getByRole('link', { name: 'Health' }).press('Enter');
  await page.locator('main:focus h1', { hasText: 'Health' }).waitFor();
  await page.goBack();
  await page.getByRole('heading', { name: 'Overview' }).waitFor();
  expect(await page.evaluate('window.isSameDocument')).toBe(true);

  const light = await background();
  for (const name of ['Switch to light', 'Switch to dark']) await page.getByRole('button', { name }).click();
  await visit('/');
  expect(await background()).not.toBe(light);

  await page.setViewportSize(PHONE);
  await page.getByRole('button', { name: 'Menu' }).click();
  await page.getByRole('navigation').getByRole('link', { name: 'Channels' }).click();
  await page.getByRole('navigation', { name: 'Main' }).waitFor({ state: 'hidden' });
  expect(problems).toEqual([]);
  await visit('/nowhere');
  expect(await page.getByRole('heading', { level: 1 }).textContent()).toBe('Not found');
});

test('the overview leads a new user to an alert, and says that all is well only while it knows', {
  timeout: LONG,
}, async (context) => {
  const { page, visit, call, problems } = await newTab(context);
  const newcomer = { name: 'newcomer', password: 'a long enough password' };
  await shared.call('POST', '/v1/accounts', newcomer);
  await call('POST', '/v1/session', newcomer);
  const allIsWell = page.getByRole('heading', { name: 'All is well' });
  await page.clock.install();
  await visit('/');
  expect(await allIsWell.count()).toBe(0);
  await page.getByRole('button', { name: 'Watch example.com' }).click();
  await allIsWell.waitFor();
  expect(problems).toEqual([]);

  await page.context().setOffline(true);
  await page.getByRole('alert').getByText('The server cannot be reached').waitFor();
  expect(await allIsWell.count()).toBe(0);
  await page.context().setOffline(false);
  await allIsWell.waitFor();

  await page.getByRole('button', { name: 'Issue a rogue certificate' }).click();
  await page.getByRole('heading', { name: '1 thing needs attention' }).waitFor();
  await page.getByRole('link', { name: 'Alerts 1 open' }).waitFor();
  expect(await page.locator('a[href^="/alerts/"]').textContent()).toContain('login.example.com');

  await page.locator('a[href^="/alerts/"]').click();
  await page.getByRole('button', { name: 'Acknowledge' }).click();
  await page.getByText('Acknowledged.').waitFor();
  await page.goBack();
  await allIsWell.waitFor();
  await page.getByRole('listitem').filter({ hasText: 'Catch a rogue certificate' }).getByText('Done').waitFor();

  // The server takes requests and never answers them.
  await new Promise((isHeld) => void page.route('**/v1/overview', isHeld));
  await page.clock.fastForward(20_000);
  await page.getByRole('alert').getByText('The server does not answer').waitFor();
  expect(await allIsWell.count()).toBe(0);
});
