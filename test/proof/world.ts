// The real `certwright serve` with all that surrounds it: Pebble, Unbound, BIND and the users' web server.
import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { createApiKey } from '../../src/accounts/api-keys.js';
import type { CertJson, InstanceJson } from '../../src/certs/shapes.js';
import type { Engine } from '../../src/db/database.js';
import { openPostgres } from '../../src/db/postgres.js';
import { openSqlite } from '../../src/db/sqlite.js';
import { csrPem } from '../../src/pki/csr.js';
import { createCsr } from '../../src/pki/csr-writer.js';
import { startCommand } from '../support/command.js';
import { newStoreFlags } from '../support/databases.js';
import { startDnsRig } from '../support/dns-rig.js';
import { startPebble } from '../support/pebble.js';
import { startTap } from './tap.js';

export const PATIENTLY = { timeout: 90_000, interval: 100 };

/** Port 80 of every name in the users' zone. It passes challenges on for the hosts in `proxies`. */
async function startWebServer(address: string) {
  const web = {
    proxies: new Map<string, string>(),
    /** Runs when the CA, and not our own check, comes for a challenge. */
    onValidation: async (_host: string) => {},
  };
  const server = createServer(async ({ headers, url }, response) => {
    const host = headers.host!.replace(/:80$/, '');
    const target = web.proxies.get(host);
    if (!target) return void response.writeHead(404).end();
    if (/pebble/i.test(headers['user-agent'] ?? '')) await web.onValidation(host);
    const reply = await fetch(target + url, { headers: { connection: 'close' } })
      .then(async (answer) => ({ status: answer.status, body: await answer.text() }))
      .catch(() => ({ status: 502, body: 'bad gateway' }));
    response.writeHead(reply.status).end(reply.body);
  });
  await once(server.listen(80, address), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return web;
}

export function newKey(names: string[]) {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  return { privateKey, names, csr: csrPem(createCsr({ privateKey, names })) };
}

export async function startWorld(
  context: TestContext,
  engine: Engine,
  env: Record<string, string> = {},
  servesDns = true,
  moreFlags: string[] = [],
) {
  const rig = await startDnsRig(context);
  const pebble = await startPebble(context, { dnsServer: `127.0.0.1:${rig.resolver.port}`, httpPort: 80, env });
  onTestFinished(pebble.close);
  const [tap, web] = [await startTap(pebble), await startWebServer(rig.webAddress)];
  const store = await newStoreFlags(context, engine);
  const [, folder = '', , databaseUrl] = store;
  const root = await pebble.root();
  const ca = { directory: tap.directoryUrl, tls_root: pebble.tlsRootFile, root: 'root.pem' };
  writeFileSync(join(folder, 'root.pem'), root);
  writeFileSync(join(folder, 'cas.yaml'), JSON.stringify({ cas: { pebble: ca }, types: { dv: 'pebble' } }));
  const flags = [
    // Nothing is watched, so the list is never read.
    ...['serve', ...store, '--logs', `http://${rig.webAddress}/logs.json`, '--ccadb', 'none', '--no-revocation'],
    ...['--acme-config', join(folder, 'cas.yaml'), '--acme-accept-terms', ...rig.resolverFlags],
    ...(servesDns ? rig.serverFlags : []),
    ...moreFlags,
  ];

  async function serve(listen: string) {
    const command = startCommand([...flags, '--listen', listen]);
    return { ...command, url: await command.said(/Serving at (\S+),/) };
  }
  // An address of its own, so that no other test can take the port between two starts.
  let server = await serve(`${rig.webAddress}:0`);
  const { url } = server;
  context.onTestFailed(() => console.error(server.output.stderr));
  const database = databaseUrl ? openPostgres(databaseUrl) : openSqlite(join(folder, 'certwright.db'));
  onTestFinished(() => database.close());

  /** A new account, which does everything over HTTP. */
  async function newUser(name: string) {
    const account = await ensureAccount(database.queries, name, Date.now());
    const { secret } = await createApiKey(database, account, 'test', Date.now());
    async function call(path: string, form?: Record<string, string>) {
      const response = await fetch(`${url}/api/v2/certs/${path}`, {
        method: form ? 'POST' : 'GET',
        headers: { authorization: `Basic ${btoa(`${secret}:`)}`, connection: 'close' },
        body: form && new URLSearchParams(form),
      });
      return { status: response.status, json: JSON.parse(await response.text()) };
    }
    async function succeed<Json>(path: string, form?: Record<string, string>): Promise<Json> {
      const { status, json } = await call(path, form);
      expect(status, JSON.stringify(json)).toBe(200);
      return json;
    }
    return {
      secret,
      call,
      succeed,
      create({ names: [cn, ...others], csr }: ReturnType<typeof newKey>, approval_method: 'dns' | 'http') {
        const sans = JSON.stringify(others.map((value) => ({ type: 'dns', value, approval_method })));
        return succeed<CertJson>(cn!, { csr, approval_method, sans, auto_renew: 'false' });
      },
      order: (cn: string, how = 'buy') => succeed<InstanceJson>(`${cn}/${how}`, {}),
      /** Long-polls until the order has ended. */
      async outcome(cn: string, { id }: InstanceJson) {
        const poll = () =>
          call(`${cn}/instances/${id}?poll=5`).then(({ status, json }) => (status === 412 ? json.message : 'ended'));
        await expect.poll(poll, PATIENTLY).toBe('ended');
        return succeed<InstanceJson>(`${cn}/instances/${id}?expand=crt&expand=chain&expand=root`);
      },
    };
  }

  return {
    url,
    rig,
    pebble,
    tap,
    web,
    newUser,
    stop: (signal?: NodeJS.Signals) => server.stop(signal),
    async restart() {
      server = await serve(new URL(url).host);
    },
    /** Publishes the record, or sets up the proxy, that the API asked for. A wildcard shares its base name's record. */
    async approve(cert: CertJson, type = 'NS') {
      const published = new Set<string>();
      for (const { value, dns_approval, http_approval } of [{ ...cert, value: cert.cn }, ...(cert.sans ?? [])]) {
        if (http_approval) web.proxies.set(value, http_approval.options[0]!.proxy_to);
        const record = dns_approval?.options.find((option) => option.type === type);
        if (record && !published.has(record.name)) await rig.publish(record);
        if (record) published.add(record.name);
      }
    },
    /** Checks, with none of our own code, that an instance is Pebble's certificate for this key and these names. */
    expectIssued(instance: InstanceJson, { privateKey, names }: ReturnType<typeof newKey>) {
      expect(instance, JSON.stringify(instance.failure)).toMatchObject({ state: 'active', root });
      const [leaf, ...above] = [instance.crt!, ...instance.chain!, root].map((pem) => new X509Certificate(pem));
      expect(leaf!.checkPrivateKey(privateKey)).toBe(true);
      expect(leaf!.subjectAltName!.split(', ').sort()).toEqual(names.map((name) => `DNS:${name}`).sort());
      expect([leaf!, ...above].slice(0, -1).every((each, n) => each.verify(above[n]!.publicKey))).toBe(true);
      return Buffer.from(leaf!.serialNumber, 'hex');
    },
  };
}

export type World = Awaited<ReturnType<typeof startWorld>>;
