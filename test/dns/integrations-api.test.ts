// Integrations as their users manage them: by the API and by `certwright dns`.

import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { Value } from 'typebox/value';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { createApiKey } from '../../src/accounts/api-keys.js';
import { checkDnsProviders } from '../../src/app/dns-providers.js';
import { createConnector } from '../../src/app/integrations.js';
import { createHttpClient } from '../../src/app/network.js';
import { Integrations } from '../../src/dns/integrations/integrations.js';
import { MAX_INTEGRATIONS } from '../../src/dns/integrations/store.js';
import { buildApi } from '../../src/http/server.js';
import { writeScript } from '../notify/post-office.js';
import { jsonLines, MAIN, runCommand } from '../support/command.js';
import { ENGINES, newDatabase } from '../support/databases.js';
import { scratchFolder } from '../support/scratch.js';
import { settingsWith } from '../support/world.js';
import { DIGITALOCEAN_TOKENS, startDigitalOcean } from './fakes/digitalocean.js';
import { APPLICATION } from './fakes/oauth.js';
import { signal } from './integration-world.js';
import { startBindPrimary, tsigKeygen } from './primaries.js';

const reporter = { info() {}, warn() {} };

describe.each(ENGINES)('on %s', (engine) => {
  test("an integration's life, with answers that fit the OpenAPI document", async (context) => {
    const ocean = await startDigitalOcean(Date.now);
    const settings = settingsWith({
      data: scratchFolder(),
      publicUrl: 'https://certwright.example',
      dnsEndpoint: [{ provider: 'digitalocean', origin: ocean.endpoint }],
      digitaloceanClientId: APPLICATION.clientId,
      digitaloceanClientSecret: APPLICATION.clientSecret,
    });
    const database = await newDatabase(context, engine);
    const shared = { database, settings, clock: Date.now, reporter };
    const api = await buildApi(shared);
    onTestFinished(() => api.close());
    let said = '';
    const callerFor = async (name: string) => {
      const { secret } = await createApiKey(database, await ensureAccount(database.queries, name, 0), '', 0);
      return async (request: string, payload?: object) => {
        const [method, path] = request.split(' ') as ['GET', string];
        const headers = { authorization: `Bearer ${secret}` };
        const response = await api.inject({ method, url: `/v1/dns/${path}`, payload, headers });
        said += response.body;
        return { status: response.statusCode, json: response.body && response.json() };
      };
    };
    const [call, stranger] = [await callerFor('operator'), await callerFor('stranger')];
    const { schemas } = (await api.inject('/openapi.json')).json().components;
    const misfits = (name: string, items: unknown[]) =>
      items.flatMap((item) => [...Value.Errors({ ...schemas[name], additionalProperties: false }, item)]);

    const providers = (await call('GET providers')).json;
    expect(misfits('DnsProvider', providers)).toEqual([]);
    expect(providers).toMatchObject([
      { name: 'route53', identity: true },
      { name: 'google', unavailable: expect.stringContaining('--google-key') },
      {
        name: 'cloudflare',
        fields: expect.arrayContaining([expect.objectContaining({ name: 'token', secret: true })]),
      },
      { name: 'digitalocean', oauth: true },
      { name: 'dnsimple', oauth: false },
      { name: 'rfc2136' },
      { name: 'exec', operator_only: true },
    ]);
    expect(await call('POST providers/route53/identity')).toEqual({ status: 200, json: {} });

    const add = (fields: object, provider = 'digitalocean') => call('POST integrations', { provider, fields });
    const rfc2136 = { server: ocean.endpoint.slice(7), domains: 'example.com', key: 'hmac-sha1:a:aHVzaA==' };
    for (const [attempt, code, message] of [
      [() => add({ token: DIGITALOCEAN_TOKENS.read }), 'dns_access_denied', /domain:update/],
      [() => add({ token: ' ' }), 'missing_parameter', /^"token" is required/],
      [() => add({ tokn: DIGITALOCEAN_TOKENS.edit }), 'bad_parameter', /did you mean "token"/],
      [() => add({ token: [DIGITALOCEAN_TOKENS.edit, 1] }), 'bad_parameter', /must be a string/],
      [() => add({}, 'digital-ocean'), 'bad_parameter', /did you mean "digitalocean"/],
      [() => add({ project: 'my-project' }, 'google'), 'dns_provider_unavailable', /--google-key/],
      [() => add({ program: '/bin/true', domains: 'example.com' }, 'exec'), 'operator_only', /certwright dns add/],
      [() => add(rfc2136, 'rfc2136'), 'address_refused', /loopback/],
    ] as const) {
      expect((await attempt()).json).toMatchObject({ code, message: expect.stringMatching(message) });
    }
    expect((await call('GET integrations')).json).toEqual([]);

    const added = await add({ token: `${DIGITALOCEAN_TOKENS.edit}\n` });
    expect(added).toMatchObject({ status: 201, json: { id: '1', zones: expect.arrayContaining(['example.com']) } });
    const { url } = (await call('POST providers/digitalocean/oauth')).json;
    const landed = (await fetch(url, { redirect: 'manual' })).headers.get('location')!;
    const page = await api.inject(landed.replace(settings.publicUrl!, ''));
    expect([page.statusCode, page.body]).toEqual([200, expect.stringContaining('show its address to nobody')]);
    const byOAuth = { provider: 'digitalocean', oauth_redirect: landed };
    expect((await stranger('POST integrations', byOAuth)).json.code).toBe('oauth_failed');
    expect((await call('POST integrations', byOAuth)).json).toMatchObject({ id: '2', oauth: true });

    const http = createHttpClient(settings);
    onTestFinished(() => http.close());
    const operator = new Integrations(createConnector({ ...shared, http }), { account: 1, isOperator: true });
    const exec = { provider: 'exec', fields: { program: writeScript(''), domains: 'example.net' } };
    expect(await operator.add(exec, signal)).toMatchObject({ id: '3', fields: exec.fields });
    const listed = (await call('GET integrations')).json;
    expect([listed[0], listed[2].fields, misfits('DnsIntegration', listed)]).toEqual([added.json, {}, []]);
    expect((await call('DELETE integrations/3')).json.code).toBe('operator_only');

    expect((await stranger('GET integrations')).json).toEqual([]);
    for (const request of ['GET integrations/1', 'POST integrations/1/test', 'DELETE integrations/1']) {
      expect((await stranger(request)).status).toBe(404);
    }
    ocean.intercept = ({ headers }) => ({ status: 401, body: { message: `not ${headers.authorization}` } });
    expect((await call('POST integrations/1/test')).json.last_error).toContain('not Bearer [');
    expect([(await call('DELETE integrations/1')).status, (await call('GET integrations/1')).status]).toEqual([
      204, 404,
    ]);
    expect(said).not.toMatch(/do[opr]_v1_|the-client-secret|hook /);

    for (let count = 2; count < MAX_INTEGRATIONS; count++) await operator.add(exec, signal);
    expect((await add({ token: DIGITALOCEAN_TOKENS.edit })).json.code).toBe('too_many_integrations');
  });
});

test("the operator's settings must go together", async () => {
  for (const [changes, message] of [
    [{ awsAccessKeyId: 'A' }, 'go together'],
    [{ dnsimpleClientSecret: 'a' }, '--dnsimple-client-id and'],
    [{ googleKey: 'key.json', googleAmbient: true }, '--google-ambient takes the place'],
    [{ googleKey: join(scratchFolder(), 'key.json') }, 'no such file'],
  ] as const) {
    await expect(checkDnsProviders(settingsWith(changes), reporter)).rejects.toThrow(message);
  }
});

test('`certwright dns add --oauth` prints where to consent, and reads where the browser landed', async () => {
  const { endpoint } = await startDigitalOcean(Date.now);
  const env = {
    CERTWRIGHT_DIGITALOCEAN_CLIENT_ID: APPLICATION.clientId,
    CERTWRIGHT_DIGITALOCEAN_CLIENT_SECRET: APPLICATION.clientSecret,
    CERTWRIGHT_DNS_ENDPOINT: `digitalocean=${endpoint}`,
  };
  const args = ['dns', 'add', 'digitalocean', '--oauth', '--json', '--data', scratchFolder()];
  const child = spawn(process.execPath, [MAIN, ...args], { env });
  onTestFinished(() => void child.kill());
  let url = '';
  for await (const line of createInterface(child.stderr)) {
    url = line.trim();
    if (url.startsWith(endpoint)) break;
  }
  child.stdin.write(`\n${(await fetch(url, { redirect: 'manual' })).headers.get('location')}\n`);
  expect(JSON.parse(await text(child.stdout))).toMatchObject({ id: '1', oauth: true });
});

test('`certwright dns` takes secrets from files and variables, and never from arguments', async (context) => {
  const [folder, key] = [scratchFolder(), tsigKeygen(context, 'certwright')];
  const { server } = await startBindPrimary(context, key);
  const dns = (args: string[], env = {}) => runCommand(['dns', ...args, '--sandbox', '--data', folder], { env });
  const add = ['add', 'rfc2136', '--server', server, '--domains', 'Example.com.', '--domains', '*.example.org'];
  writeFileSync(join(folder, 'key'), Buffer.from(`\ufeff${key.replaceAll('\n', '\r\n')}`, 'utf16le'));
  expect(await dns([...add, '--key-file', join(folder, 'key')])).toEqual({
    code: 0,
    stdout: '',
    stderr: 'Added DNS integration 1, which reaches example.com, example.org.\n',
  });
  const [fromVariable, inArgument, without, tested, twoWays] = await Promise.all([
    dns([...add, '--json'], { CERTWRIGHT_DNS_KEY: key }),
    dns([...add, '--key=hush']),
    dns(add),
    dns(['test', '1']),
    dns(['add', 'dnsimple', '--oauth', '--token-file', join(folder, 'key')]),
  ]);
  expect(jsonLines(fromVariable.stdout)).toMatchObject([{ id: '2', fields: { server } }]);
  for (const refused of [inArgument, without]) {
    expect(refused).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--key-file FILE, or set CERTWRIGHT_DNS_KEY'),
    });
  }
  expect(twoWays).toMatchObject({ code: 2, stderr: expect.stringContaining('cannot be used with') });
  expect([inArgument.stderr.includes('hush'), tested.code]).toEqual([false, 0]);
  expect((await dns(['remove', '1'])).code).toBe(0);
  expect((await dns(['list'])).stdout).toMatch(/^ID .*\n 2 {2}rfc2136 +example\.com, example\.org {2}worked \S+\n$/);
});
