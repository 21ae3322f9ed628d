// Approval outside the sandbox, where a name is really looked for. The CA, the resolver and the DNS host are fakes.
import { expect, onTestFinished, test } from 'vitest';
import { LoopbackServer } from '../../src/sandbox/loopback-server.js';
import { TestLog } from '../../src/sandbox/test-log.js';
import { csrOf } from '../certs/kit.js';
import { startDigitalOcean } from '../dns/fakes/digitalocean.js';
import { APPLICATION } from '../dns/fakes/oauth.js';
import { startAcmeCa } from '../support/acme-ca.js';
import { launchBrowser, openTab, startConsole } from '../support/browser.js';
import { serveCaa } from '../support/dns.js';
import { needProgram } from '../support/needs.js';
import { userOf } from './user.js';

test('an order shows what is missing, and a DNS integration that is added by OAuth supplies it', {
  timeout: 240_000,
}, async (context) => {
  needProgram(context, 'chromium');
  const [{ resolver }, ca, host] = await Promise.all([serveCaa({}), startAcmeCa({}), startDigitalOcean(Date.now)]);
  const logs = await LoopbackServer.start({ logs: [new TestLog({ protocol: 'static', clock: Date.now })] });
  onTestFinished(() => logs.close());
  const settings = [
    `--logs ${logs.logListUrl} --ccadb none --no-revocation --allow-net 127.0.0.1 --resolver ${resolver.host}:${resolver.port}`,
    `--acme-ca ${ca.directoryUrl} --acme-accept-terms --approval-domain acme.example.net`,
    `--dns-endpoint digitalocean=${host.endpoint} --digitalocean-client-id ${APPLICATION.clientId}`,
  ];
  const args = settings.join(' ').split(' ');
  const env = { CERTWRIGHT_DIGITALOCEAN_CLIENT_SECRET: APPLICATION.clientSecret };
  const server = await startConsole(args, env);
  onTestFinished(server.stop);
  const browser = await launchBrowser();
  onTestFinished(() => browser!.close());
  const { page, visit, call, go, click, fill, tick, see, submit, row, isAccessible, problems } = userOf(
    await openTab(browser!, server.url),
  );
  await call('POST', '/v1/first-run', {
    token: await server.said(/first-run#(\S+)/),
    password: 'a long and odd passphrase',
  });

  await visit('/certificates/new');
  await fill('CSR', csrOf(['example.com', 'www.example.com']));
  await click('Continue');
  await tick('A proxy line on your web server');
  expect(await page.getByLabel('A link by e-mail').isDisabled()).toBe(true);
  await click('Order');
  await see('Not seen yet');
  await see(`proxy_pass ${server.url}/http-approval/`);
  await page.getByRole('button', { name: 'Check now' }).waitFor();
  expect(await page.getByText('sandbox').count()).toBe(0);
  await isAccessible();

  await click('Change');
  await tick('A DNS record');
  await submit('Save');
  await see('_acme-challenge.www.example.com.');
  await see('_acme-challenge.example.com has no CNAME record');
  await see('2 names are not approved yet');
  await click('Cancel the order');
  await submit('Cancel the order');
  await row('Ordered').getByText('Canceled').first().waitFor();

  await go('DNS integrations');
  await click('Add an integration');
  await page.getByLabel('Provider').selectOption('exec');
  await see('Only the operator can add this');
  await page.getByLabel('Provider').selectOption('route53');
  await click('Show what to grant access to');
  await see('no identity of its own');
  await page.getByLabel('Provider').selectOption('digitalocean');
  await tick('Paste a token');
  await fill('Token', 'dop_v1_wrong');
  await click('Test and add');
  await page.getByRole('alert').getByText('DigitalOcean').waitFor();
  expect(problems.splice(0)).toEqual([expect.stringContaining('/v1/dns/integrations')]);
  await isAccessible();
  await tick('Consent at DigitalOcean');
  await click('Open DigitalOcean');
  await see('That is all.');
  await submit('Test and add');
  await row('example.com').getByText('by OAuth').waitFor();
  await click('Test');
  await see('Access works.');

  await visit('/certificates/example.com');
  await expect.poll(() => page.getByText('Ready', { exact: true }).count(), { timeout: 40_000 }).toBe(2);
  expect(problems).toEqual([]);
});
