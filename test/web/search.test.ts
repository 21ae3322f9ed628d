import { execFile } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { parse } from 'csv-parse/sync';
import type { Browser, Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, type TestContext, test } from 'vitest';
import { createApiKey } from '../../src/accounts/api-keys.js';
import { DAY } from '../../src/core/time.js';
import { buildApi, listen } from '../../src/http/server.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { distinguishedName } from '../../src/sandbox/certificate-fields.js';
import { launchBrowser, openTab, PHONE, seriousFindings, sidewaysScroll } from '../support/browser.js';
import { needProgram } from '../support/needs.js';
import { accountWithPassword } from '../support/passwords.js';
import { numbered, PATIENTLY, settingsWith } from '../support/world.js';
import { newWatchWorld } from '../watch/watch-world.js';

let browser: Browser | undefined;
beforeAll(async () => {
  browser = await launchBrowser();
}, 60_000);
afterAll(() => browser?.close());

/** A signed-in tab on an index that the test fills, since the sandbox's CAs refuse odd names. */
async function newScene(context: TestContext) {
  needProgram(context, 'chromium');
  const w = await newWatchWorld(context);
  w.time.now = Date.now();
  const api = await buildApi({ ...w, settings: settingsWith(w.settings) });
  onTestFinished(() => api.close());
  const tab = await openTab(browser!, await listen(api, { host: '127.0.0.1', port: 0 }));
  onTestFinished(tab.close);
  await accountWithPassword(w.database.queries, 'operator', 'correct horse');
  await tab.call('POST', '/v1/session', { name: 'operator', password: 'correct horse' });
  const shows = (text: string) => tab.page.getByText(text).first().waitFor();
  return { w, ...tab, shows };
}

async function download(page: Page, name: string) {
  const [file] = await Promise.all([page.waitForEvent('download'), page.getByRole('link', { name }).click()]);
  return readFileSync(await file.path());
}

test('markup in names and subjects is shown as text, and a formula stays text in the CSV', async (context) => {
  const { w, page, visit, problems, shows } = await newScene(context);
  const markup = '<img src=x onerror=alert(1)>';
  const ca = TestAuthority.root({ name: { O: '<u>CA</u>;=2+2', CN: '<script>alert(2)</script>\u202e' } });
  await w.watch('example.com');
  w.logged(['=1+1.example.com'], ca);
  w.logged([`${markup}.example.com`, `${'w'.repeat(200)}.example.com`], ca, {
    subject: distinguishedName({ O: `<b>bold</b>\u202e${markup}` }),
    crlUrl: 'javascript:alert(3)',
    notAfter: Date.UTC(9999, 0),
  });
  await w.run();

  async function staysText(...texts: string[]) {
    for (const text of texts) await shows(text);
    expect(await page.locator('main :is(img, script, b, u, [href^="javascript" i])').count()).toBe(0);
    expect(await seriousFindings(page)).toEqual([]);
    expect(await sidewaysScroll(page)).toBe(0);
  }
  await page.setViewportSize(PHONE);
  await visit('/search?q=example.com');
  await page.getByRole('table').waitFor();
  expect(await page.locator('.tallies').allInnerTexts()).toEqual([
    expect.stringContaining('<u>CA</u>'),
    expect.stringContaining(markup),
  ]);
  await staysText('Unverified: <u>CA</u>');

  const rows = parse(await download(page, 'Export CSV'), { columns: true, bom: true });
  expect(rows).toMatchObject([
    { dns_names: expect.stringContaining(markup) },
    { dns_names: "'=1+1.example.com", ca: "Unverified: <u>CA</u>;'=2+2" },
  ]);
  const exported = JSON.parse(String(await download(page, 'Export JSON')));
  expect(exported[1].issuance.dns_names).toEqual(['=1+1.example.com']);

  await page.getByRole('table').getByRole('link', { name: markup }).click();
  await page.getByRole('heading', { level: 1, name: markup }).waitFor();
  await staysText(`<b>bold</b>\\u202e${markup}`, '<script>alert(2)</script>', 'javascript:alert(3)', 'Not a known CA');

  await visit('/alerts/1');
  await staysText('<script>alert(2)</script>\\u202e');
  expect(problems).toEqual([]);
});

test('the address holds the search, its curl line gives the same, and an empty answer says why', async (context) => {
  needProgram(context, 'curl');
  const { w, page, visit, problems, shows } = await newScene(context);
  const domain = 'xn--bcher-kva.example';
  await w.watch(domain);
  w.logged(domain, w.birch, { notAfter: w.clock() + 5 * DAY });
  w.fill(w.log, numbered(60, domain));
  await w.run();
  const box = page.getByRole('searchbox');
  const rows = () => expect.poll(() => page.locator('tbody tr').count(), PATIENTLY);
  const query = () => new URL(page.url()).searchParams;
  async function search(text: string) {
    await box.fill(text);
    await box.press('Enter');
  }

  await visit('/');
  await search('Bücher.example/reset?token=secret');
  await shows(`61 certificates for ${domain}`);
  expect(page.url()).not.toContain('secret');

  await visit('/search');
  await search('https://me:secret@Bücher.example/reset?token=secret');
  await shows(`61 certificates for ${domain}`);
  await shows('2 CAs in 61 certificates');
  expect(query().get('q')).toBe('Bücher.example');
  expect(await page.locator('.timeline rect').count()).toBe(50);
  await page.getByRole('link', { name: 'Older' }).click();
  await rows().toBe(11);
  await page.getByLabel('Include subdomains').click();
  await shows(`1 certificate for ${domain}`);
  await page.reload();
  await rows().toBe(1);
  expect(await box.inputValue()).toBe('Bücher.example');

  const env = { PATH: process.env.PATH, CERTWRIGHT_API_KEY: (await createApiKey(w.database, w.account, '', 0)).secret };
  const { stdout } = await promisify(execFile)('sh', ['-c', await page.locator('.code-block pre').innerText()], {
    env,
  });
  expect(JSON.parse(stdout).results).toMatchObject([{ issuance: { dns_names: [domain] } }]);
  await page.goBack();
  await rows().toBe(11);
  expect(await page.getByLabel('Include subdomains').isChecked()).toBe(true);

  await search('example.org');
  await shows('The index does not cover example.org');
  await shows('That does not mean that there are none');
  expect(problems).toEqual([]);
  await search('co.uk');
  expect(await page.getByRole('alert').filter({ hasText: 'public suffix' }).innerText()).toContain('co.uk');
  expect(await box.getAttribute('aria-invalid')).toBe('true');

  await page.route('**/v1/search?*', async (route) => {
    const json = await (await route.fetch()).json();
    Object.assign(json.coverage, { logs: 0, history_through: '2026-01-31T12:00:00Z' });
    await route.fulfill({ json });
  });
  await search(domain);
  await shows('The index rests on a history source, read up to 2026-01-31 12:00 UTC');
});

test('a certificate is found by its hash, downloaded, marked as ours and taken back', async (context) => {
  const { w, page, visit, problems, shows } = await newScene(context);
  await w.watch('example.com', { allowedCas: ['Birch'] });
  const issued = w.logged(['example.com', 'xn--bcher-kva.example.com']);
  w.log.addCertificate(issued);
  await w.run();
  const certificate = new X509Certificate(issued.certificate);
  await visit(`/search?q=${certificate.fingerprint256}`);
  await page.getByRole('table').getByRole('link').click();
  for (const text of ['Verdict: violation', '(bücher.example.com)', 'Write to revoke@alder.example', w.log.name])
    await shows(text);
  const card = (name: string) => page.locator('section', { has: page.getByRole('heading', { name }) }).innerText();
  expect(await card('Who really issued it')).toMatch(/CA\s+Alder/);
  expect(await card('What its issuer field claims')).toMatch(/Organization\s+Example, Inc\./);
  expect(await card('Revocation')).toMatch(/Status\s+Unknown/);
  expect(String(await download(page, 'Download PEM'))).toBe(certificate.toString());

  await page.getByRole('button', { name: 'Mark as ours' }).click();
  await page.getByLabel('Every certificate for its key').check();
  expect(await seriousFindings(page)).toEqual([]);
  await page.getByLabel('Note').fill('The shop');
  await page.keyboard.press('Enter');
  for (const text of ['Verdict: ours', 'Its key was declared as yours', 'The shop']) await shows(text);
  await page.getByRole('button', { name: 'Take back' }).click();
  await page.getByRole('dialog').getByRole('button', { name: 'Take back' }).click();
  await shows('Verdict: violation');
  expect(problems).toEqual([]);
});
