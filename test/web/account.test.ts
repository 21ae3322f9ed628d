// A server that is not the sandbox, from its first run on. The tests share it, and each builds on the one before.
import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { startDns } from '../../src/sandbox/dns-server.js';
import { LoopbackServer } from '../../src/sandbox/loopback-server.js';
import { sandboxDns } from '../../src/sandbox/sandbox-zone.js';
import { TestLog } from '../../src/sandbox/test-log.js';
import {
  launchBrowser,
  openTab,
  type RunningConsole,
  seriousFindings,
  settled,
  startConsole,
  type Tab,
} from '../support/browser.js';
import { needProgram } from '../support/needs.js';

const PASSWORD = 'correct horse battery';

let browser: Browser | undefined;
let server: RunningConsole;
let tab: Tab;
let stopPeers: () => unknown;

beforeAll(async () => {
  browser = await launchBrowser();
  if (!browser) return;
  const dns = await startDns(sandboxDns);
  const logs = await LoopbackServer.start();
  logs.logs.push(new TestLog({ protocol: 'static', clock: Date.now, name: 'quiet' }));
  stopPeers = () => Promise.all([dns.close(), logs.close()]);
  const resolver = `${dns.address.host}:${dns.address.port}`;
  const loopback = ['--logs', logs.logListUrl, '--ccadb', 'none', '--resolver', resolver, '--allow-net', '127.0.0.0/8'];
  server = await startConsole([...loopback, '--watch', 'example.org']);
  tab = await openTab(browser, server.url);
}, 120_000);
afterAll(() => Promise.all([browser?.close(), server?.stop(), stopPeers?.()]));
beforeEach((context) => void needProgram(context, 'chromium'));

const press = (name: string) => tab.page.getByRole('button', { name, exact: true }).click();
const fill = (label: string, text: string) => tab.page.getByLabel(label, { exact: true }).fill(text);
const see = (text: string | RegExp) => tab.page.getByText(text).first().waitFor();
const heading = (name: string) => tab.page.getByRole('heading', { name, exact: true }).waitFor();

async function expectAccessible() {
  for (const colorScheme of ['dark', 'light'] as const) {
    await tab.page.emulateMedia({ colorScheme, reducedMotion: 'reduce' });
    expect(await seriousFindings(tab.page)).toEqual([]);
  }
}

/** Chromium logs each refusal as an error. */
const takeProblems = () => tab.problems.splice(0).map((problem) => /status of (\d+)/.exec(problem)?.[1] ?? problem);

test('the printed link makes the administrator, who owns --watch and adds domains', async () => {
  const { page } = tab;
  const link = await server.said(/(http:\S+\/first-run#\S+)\n/);
  const sent: string[] = [];
  page.on('request', (request) => sent.push(`${request.url().split('#')[0]} ${request.headers().referer}`));
  await tab.visit('/watches');
  await see('This server has no administrator yet');

  await tab.visit(link);
  await fill('Password', PASSWORD);
  await fill('The same again', `${PASSWORD}?`);
  await press('Create the account');
  await see('The two passwords differ.');
  await expectAccessible();
  await fill('The same again', PASSWORD);
  await press('Create the account');
  await see('Already watched: example.org');
  expect(page.url()).toBe(`${server.url}/first-run`);

  await fill('Domains', '# none yet');
  await press('Watch these domains');
  await see('That holds no domain.');
  await fill('Domains', 'example.com\nco.uk');
  await press('Watch these domains');
  await see(/Line 2: .*co\.uk/);
  await expectAccessible();
  await fill('Domains', 'example.com\nexample.net');
  await press('Watch these domains');
  await heading('Overview');
  expect(await tab.call('GET', '/v1/watches')).toMatchObject(
    ['example.org', 'example.com', 'example.net'].map((domain) => ({ domain, include_subdomains: true })),
  );
  expect(sent.join('\n')).toContain('/v1/first-run');
  expect(sent.join('\n')).not.toContain(link.split('#')[1]);
  expect(await page.context().cookies()).toMatchObject([{ httpOnly: true, sameSite: 'Strict' }]);

  await press('Sign out');
  await heading('Sign in');
  await tab.visit(link);
  await see('This server is set up');
  expect(takeProblems()).toEqual([]);
});

test('signing in leads to the page that was asked for, where a key is shown once and revoked', async () => {
  const { page } = tab;
  await tab.visit('/account/keys');
  await fill('Account', 'operator');
  await fill('Password', 'not the password');
  await press('Sign in');
  await see('The account name or the password is wrong.');
  await expectAccessible();
  await fill('Password', PASSWORD);
  await page.keyboard.press('Enter');

  await press('New key');
  await fill('Name', '<b>dashboard</b>');
  await page.getByLabel('Read-only').check();
  await press('Make the key');
  const key = await page.getByText(/^1_[\da-f]{48}$/).innerText();
  await expectAccessible();
  await press('Done');
  await page.getByRole('cell', { name: 'Read-only' }).waitFor();
  expect(await page.content()).not.toContain(key);
  const statusOf = async (method: string) =>
    (await fetch(`${server.url}/v1/watches`, { method, headers: { authorization: `Bearer ${key}` } })).status;
  expect([await statusOf('GET'), await statusOf('POST')]).toEqual([200, 403]);

  await press('Revoke <b>dashboard</b>');
  await press('Revoke');
  await see('No API keys');
  expect(await statusOf('GET')).toBe(401);

  await page.getByRole('link', { name: 'Audit trail' }).click();
  await see('read-only key 1 (<b>dashboard</b>)');
  await see('--watch example.org');
  expect(takeProblems()).toEqual(['401']);
});

test('the administrator makes an account and changes its own password, and an ended session asks to sign in', async () => {
  const { page } = tab;
  await page.getByRole('link', { name: 'Accounts' }).click();
  await press('New account');
  await fill('Name', 'Sam@example.com');
  for (const label of ['Password', 'The same again']) await fill(label, PASSWORD);
  await press('Make the account');
  await page.getByRole('button', { name: 'Lock sam@example.com' }).waitFor();

  await page.getByRole('link', { name: 'Password' }).click();
  await fill('Current password', PASSWORD);
  for (const label of ['New password', 'The same again']) await fill(label, `${PASSWORD} staple`);
  await press('Change the password');
  await see('Your password is changed.');

  await page.getByRole('link', { name: 'API reference' }).click();
  await page.getByLabel('Find a route').fill('post add a watch');
  await page.getByText('Add a watch', { exact: true }).click();
  await see(`curl -X POST '${server.url}/v1/watches'`);
  await settled(page);
  await expectAccessible();
  expect(takeProblems()).toEqual([]);

  await page.context().clearCookies();
  await page.getByRole('link', { name: 'Account', exact: true }).click();
  await heading('Sign in');
  await fill('Account', 'sam@example.com');
  await fill('Password', PASSWORD);
  await press('Sign in');
  await see('No API keys');
  expect(await page.getByRole('link', { name: 'Accounts' }).count()).toBe(0);
});
