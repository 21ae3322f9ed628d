// What a new user does in the sandbox, with nothing but a browser and openssl.
import { execFileSync } from 'node:child_process';
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, type TestContext, test } from 'vitest';
import { listen } from '../net/peers.js';
import { launchBrowser, openTab, type RunningConsole, startConsole } from '../support/browser.js';
import { needProgram } from '../support/needs.js';
import { isSignedWith, startWebhookReceiver } from '../support/receivers.js';
import { scratchFolder } from '../support/scratch.js';
import { userOf } from './user.js';

const LONG = { timeout: 240_000 };
const PATIENCE = { timeout: 40_000 };
let browser: Browser | undefined;
let server: RunningConsole;

beforeAll(async () => {
  browser = await launchBrowser();
  if (browser) server = await startConsole(['--sandbox', '--poll', '200ms']);
}, LONG.timeout);
afterAll(() => Promise.all([browser?.close(), server?.stop()]));

async function newUser(context: TestContext) {
  needProgram(context, 'chromium');
  const tab = await openTab(browser!, server.url);
  onTestFinished(tab.close);
  return userOf(tab);
}

test('from first run to a watch, a rogue certificate, its alert and its acknowledgement', LONG, async (context) => {
  const { page, visit, call, go, click, fill, tick, see, submit, row, isAccessible, problems } = await newUser(context);
  const hook = await startWebhookReceiver();
  await visit('/');
  await see('Know every certificate for your domains');

  await go('Watches');
  await see('Nothing is watched yet');
  await click('Add domains');
  await fill('Domains', 'https://Shop.example/cart\n\nnot a domain\nco.uk');
  await page.getByRole('button', { name: 'Watch', exact: true }).click();
  await see(/Line 3: .*space/);
  await see(/Line 4: .*public suffix/);
  await isAccessible();
  await fill('Domains', 'shop.example\nexample.com');
  await submit('Watch');

  await page.getByRole('link', { name: 'shop.example' }).click();
  await click('Change');
  await tick('Only the CAs that I choose');
  for (const ca of ['alder trust', 'Aldre']) {
    await fill('Another CA', ca);
    await page.keyboard.press('Enter');
  }
  await see('No known CA is called this');
  await isAccessible();
  await page.getByLabel('Aldre').uncheck();
  await submit('Save');
  expect(await call('GET', '/v1/watches/1')).toMatchObject({ domain: 'shop.example', allowed_cas: ['Alder Trust'] });

  await go('Channels');
  await click('Add a channel');
  await page.getByLabel('Kind').selectOption('Webhook');
  await fill('URL', hook.url);
  await click('Add');
  const secret = await page.getByText(/^whsec_/).innerText();
  await click('Done');
  await click('Send a test');
  await see('The test was delivered.');
  expect(isSignedWith(secret, hook.posts[0]!)).toBe(true);

  hook.answer = () => 503;
  await go('Alerts');
  await see('No open alerts');
  await click('Issue a rogue certificate');
  await submit('Issue');
  await page
    .getByRole('link', { name: 'Unauthorized certificate for login.shop.example from Elm Certification', exact: true })
    .click();
  await see('Elm TLS CA 1');
  await row('Retrying').getByText(/503/).waitFor();
  await isAccessible();
  hook.answer = () => 204;
  await click('Retry now');
  await expect.poll(() => hook.posts.map(({ json }) => json.type), PATIENCE).toContain('alert.violation');
  await click('Acknowledge');
  await see('Acknowledged.');
  expect(await call('GET', '/v1/alerts')).toMatchObject([{ type: 'violation', status: 'acknowledged' }]);

  // Of three more, one turns out to be ours, and the others are acknowledged together.
  for (const name of ['a', 'b', 'c'])
    await call('POST', '/v1/sandbox/issue', { names: [`${name}.shop.example`], rogue: true });
  await go('Alerts');
  await see('Select all 3 shown');
  await page.getByRole('link', { name: 'for b.shop.example' }).click();
  await click('Mark as ours');
  await submit('Mark as ours');
  await page.getByText('Resolved', { exact: true }).waitFor();
  await go('Alerts');
  await tick('Select all 2 shown');
  await click('Acknowledge 2');
  await see('No open alerts');
  await click('Resolved', 'link');
  await row('b.shop.example').waitFor();
  await page.getByLabel('Type').selectOption('Revoked');
  await see('No alert matches');

  await visit('/watches/1');
  await row('b.shop.example').getByText('Ours').waitFor();
  await row('login.shop.example').getByText('Violation').waitFor();
  await click('CAA records', 'link');
  await see('shop.example. IN CAA 0 issue "elm.example"');
  await page.getByLabel('Elm Certification').uncheck();
  await see('shop.example. IN CAA 0 issue ";"');
  expect(problems).toEqual([]);
});

test('from a CSR to a downloaded certificate that search then shows as ours', LONG, async (context) => {
  needProgram(context, 'openssl');
  const { page, visit, call, go, click, fill, tick, see, submit, row, isAccessible, problems } = await newUser(context);
  const sent: string[] = [];
  page.on('request', (request) => sent.push(request.url() + request.postData()));
  await visit('/');
  await go('Your certificates');
  await click('Order a certificate', 'link');

  await fill('Names to certify', 'Mine.example *.mine.example');
  const command = await page.getByText('DNS:mine.example,DNS:*.mine.example').innerText();
  const cwd = scratchFolder();
  const csr = execFileSync('sh', ['-c', command], { cwd, stdio: 'pipe' }).toString();
  const keyFile = join(cwd, readdirSync(cwd)[0]!);
  const key = readFileSync(keyFile, 'utf8');

  await fill('CSR', key + csr);
  await see('That holds a private key');
  expect(await page.getByLabel('CSR', { exact: true }).inputValue()).toBe('');
  await isAccessible();
  await fill('CSR', key.split('\n').slice(2).join('\n').replace(/-.*/g, ''));
  await click('Continue');
  await see('That is not a whole CSR');
  await page.getByLabel('CSR, from a file').setInputFiles(keyFile);
  await see('That holds a private key');
  await fill('CSR', csr);
  await click('Continue');
  await see('mine.example, *.mine.example');
  expect(await page.getByLabel('A proxy line on your web server').isDisabled()).toBe(true);
  await isAccessible();
  await click('Order');

  await see('_acme-challenge.mine.example.');
  await see('The record for mine.example covers this too.');
  await page.getByRole('button', { name: 'Approve in the sandbox' }).waitFor();
  await isAccessible();
  await click('Approve in the sandbox');
  const [download] = await Promise.all([page.waitForEvent('download'), click('Download with chain')]);
  expect(download.suggestedFilename()).toBe('mine.example.chained.crt');
  const cert = readFileSync(await download.path(), 'utf8');
  const [leaf, issuer] = cert.split(/(?=-----BEGIN)/).map((pem) => new X509Certificate(pem));
  expect(leaf!.subjectAltName!.split(', ').sort()).toEqual(['DNS:*.mine.example', 'DNS:mine.example']);
  expect([leaf!.checkPrivateKey(createPrivateKey(key)), leaf!.verify(issuer!.publicKey)]).toEqual([true, true]);
  expect(sent.filter((request) => request.includes(key.split('\n')[2]!))).toEqual([]);

  const { port } = await listen(createServer({ key, cert }), 'https');
  await fill('Hosts (optional)', '127.0.0.1');
  await fill('Port', String(port));
  await click('Test');
  await row('127.0.0.1').getByText('Installed').waitFor();
  await isAccessible();

  await expect.poll(async () => (await call('GET', '/v1/search?q=mine.example')).results.length, PATIENCE).toBe(1);
  await click('Find it in the logs', 'link');
  await row('mine.example').getByText('Ours').waitFor();
  await visit('/search?q=mine.example');
  await row('mine.example').getByText('Ours').waitFor();

  // Renew, change the key and drop a name, then revoke what came before.
  await visit('/certificates/mine.example');
  await page.getByLabel('Renew automatically').uncheck();
  await see('Renew it yourself');
  await click('Renew now');
  await submit('Order');
  await see('Replaced, still valid');
  await click('Change key or names', 'link');
  await expect.poll(() => page.getByLabel('Names to certify').inputValue(), PATIENCE).toContain('*.mine.example');
  await fill('Names to certify', 'mine.example');
  await click('Use a sample CSR');
  await see('The new certificate will not cover *.mine.example.');
  await tick('A proxy line on your web server');
  await click('Order');
  await row('Reissued').getByText('Active').waitFor();
  await click('Revoke');
  await tick('Only the earlier ones');
  await submit('Revoke');
  await see('Revoked 2 certificates.');
  const { data } = await call('GET', '/api/v2/certs/mine.example/instances');
  expect(data).toMatchObject([
    { state: 'active', approval_method: 'http' },
    { state: 'revoked' },
    { state: 'revoked' },
  ]);
  expect(await call('GET', '/api/v2/certs/mine.example')).toMatchObject({ auto_renew: false });
  expect(problems).toEqual([]);
});

test('an order by e-mail needs no mailbox here, and what was set up can be undone', LONG, async (context) => {
  const { page, visit, call, click, fill, tick, see, submit, row, problems } = await newUser(context);
  await visit('/certificates/new');
  await fill('Names to certify', 'post.example other.example');
  await click('Use a sample CSR');
  await tick('A link by e-mail');
  await page.getByLabel('Approver of other.example').selectOption('webmaster@other.example');
  await page.getByLabel('Approver of post.example').waitFor();
  await click('Order');
  await see('a link is sent to webmaster@other.example');
  await click('Approve in the sandbox');
  await see('cannot renew by itself');

  const { id } = await call('POST', '/v1/watches', { domain: 'gone.example' });
  const { pem, tbs_sha256, serial } = await call('POST', '/v1/sandbox/issue', { names: ['gone.example'], ca: 'birch' });
  const revoked = await call('POST', '/v1/sandbox/revoke', { hash: tbs_sha256, reason: 'superseded' });
  expect(revoked).toMatchObject({ serial, reason: 'superseded' });
  await expect(call('POST', '/v1/sandbox/issue', { names: ['a.example'], ca: 'oak' })).rejects.toThrow(/400.*not a CA/);

  await visit('/watches?view=ours');
  await click('Mark as ours');
  await fill('Certificate, CSR or public key', pem);
  await submit('Mark as ours');
  await row(tbs_sha256.slice(0, 20)).getByRole('button', { name: 'Take back' }).click();
  await submit('Take back');
  expect(JSON.stringify(await call('GET', '/v1/authorizations'))).not.toContain(tbs_sha256);
  await visit(`/watches/${id}`);
  await click('Stop watching');
  await submit('Stop watching');
  expect(await call('GET', '/v1/watches?contains=gone')).toEqual([]);
  expect(problems).toEqual([]);
});
