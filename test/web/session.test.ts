// What a tab shows when the session changes under it. The server has no logs to read, so this is quick.
import type { Browser, Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, type TestContext, test } from 'vitest';
import { offerFirstRun } from '../../src/accounts/first-run.js';
import { listen } from '../../src/http/server.js';
import { newSite, PASSWORD } from '../accounts/site.js';
import { launchBrowser, openTab } from '../support/browser.js';
import { needProgram } from '../support/needs.js';
import { userOf } from './user.js';

let browser: Browser | undefined;
beforeAll(async () => {
  browser = await launchBrowser();
});
afterAll(() => browser?.close());

async function newSandbox(context: TestContext) {
  needProgram(context, 'chromium');
  const site = await newSite(context, 'sqlite', { sandbox: true });
  const tab = await openTab(browser!, await listen(site.api, { host: '127.0.0.1', port: 0 }));
  onTestFinished(tab.close);
  return { site, ...userOf(tab) };
}

const signedInAs = (page: Page, name: string) => page.getByText(`Signed in as ${name}`).waitFor();

test('signing out of the sandbox leads to its other accounts, and every tab follows', async (context) => {
  const { site, page, visit, click, fill, see } = await newSandbox(context);
  await site.account('sam');
  await visit('/account');
  const other = await page.context().newPage();
  await other.goto('/account');
  await signedInAs(other, 'operator');
  await page.route('**/v1/session', (route) => route.abort(), { times: 1 });
  await click('Sign out');
  await see('The server cannot be reached.');

  // Each action ends by reading the session again.
  let reads = 0;
  const readAgain = page.waitForResponse(
    (it) => it.url().endsWith('/v1/session') && it.status() === 200 && ++reads > 1,
  );
  await click('Sign out');
  await readAgain;
  await other.getByRole('button', { name: 'Enter the sandbox' }).waitFor();
  await fill('Account', 'sam');
  await fill('Password', PASSWORD);
  expect(await page.context().cookies()).toEqual([]);
  await click('Sign in');
  await Promise.all([signedInAs(page, 'sam'), signedInAs(other, 'sam')]);
  expect(await page.getByText('The server cannot be reached.').count()).toBe(0);
});

test("a sandbox's first-run link sets the password from its own machine too", async (context) => {
  const { site, visit, click, fill, see } = await newSandbox(context);
  await visit(`/first-run#${await offerFirstRun(site.database, site.time.now)}`);
  for (const label of ['Password', 'The same again']) await fill(label, PASSWORD);
  await click('Create the account');
  await see('Which domains are yours?');
  expect((await site.browser()('POST /v1/session', { name: 'operator', password: PASSWORD })).status).toBe(200);
});
