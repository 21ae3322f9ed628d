// Pebble, Let's Encrypt's test CA, on loopback. It validates challenges for real and refuses some good nonces.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type TestContext, vi } from 'vitest';
import { DAY } from '../../src/core/time.js';
import { HttpClient } from '../../src/net/http-client.js';
import { element, sequence } from '../../src/pki/der-writer.js';
import { encodePem } from '../../src/pki/pem.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { extension } from '../../src/sandbox/certificate-fields.js';
import { SigningKey } from '../../src/sandbox/keys.js';
import { needProgram } from './needs.js';
import { freePort } from './postgres-server.mjs';

export interface PebbleOptions {
  /** `HOST:PORT` on loopback. Pebble asks it for everything, and follows neither referrals nor aliases. */
  dnsServer: string;
  /** Where it fetches http-01 responses, in place of port 80. */
  httpPort?: number;
  env?: Record<string, string>;
  /** Further members of its configuration. */
  config?: object;
}

export type Pebble = Awaited<ReturnType<typeof startPebble>>;

/** Writes a certificate for 127.0.0.1 and its key, and returns the root above it. */
function writeIdentity(folder: string) {
  const [root, key] = [TestAuthority.root(), SigningKey.generate()];
  const address = extension('2.5.29.17', sequence(element(0x87, Buffer.of(127, 0, 0, 1))));
  const validity = { notBefore: Date.now() - DAY, notAfter: Date.now() + DAY };
  const fields = { commonName: 'Pebble', dnsNames: [], publicKey: key.publicKey, extraExtensions: [address] };
  writeFileSync(join(folder, 'cert.pem'), encodePem('CERTIFICATE', root.issue({ ...fields, ...validity }).certificate));
  writeFileSync(join(folder, 'key.pem'), key.save());
  const pem = encodePem('CERTIFICATE', root.certificate);
  writeFileSync(join(folder, 'root.pem'), pem);
  return pem;
}

/** Close it when done. Starting takes a second or two, for its RSA keys, so share one among tests. */
export async function startPebble(context: TestContext, options: PebbleOptions) {
  const program = needProgram(context, 'pebble');
  if (!options.dnsServer.startsWith('127.')) throw new Error('Pebble must use a DNS server on loopback');
  for (let attempt = 1; ; attempt++) {
    try {
      return await run(program, options);
    } catch (error) {
      if (attempt === 3 || !/address already in use/.test(String(error))) throw error;
    }
  }
}

async function run(program: string, { dnsServer, httpPort = 1, env, config }: PebbleOptions) {
  const folder = mkdtempSync(join(tmpdir(), 'certwright-pebble-'));
  const tlsRoot = writeIdentity(folder);
  const [address, management] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const listeners = { listenAddress: address, managementListenAddress: management, httpPort, tlsPort: 1 };
  const identity = { certificate: 'cert.pem', privateKey: 'key.pem', certificateValidityPeriod: 90 * 86_400 };
  writeFileSync(join(folder, 'config.json'), JSON.stringify({ pebble: { ...listeners, ...identity, ...config } }));

  const child = spawn(program, ['-config', 'config.json', '-strict', '-dnsserver', dnsServer], {
    cwd: folder,
    env: { PEBBLE_VA_NOSLEEP: '1', PEBBLE_WFE_NONCEREJECT: '15', ...env },
  });
  const exited = once(child, 'close');
  let log = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => {
      log += text;
    });
  }
  const http = new HttpClient({ loopbackOnly: true, extraRoots: [tlsRoot], userAgent: 'test' });
  const get = async (url: string) => (await http.request(url, { trusted: true })).body.toString();
  const close = async () => {
    child.kill('SIGKILL');
    await Promise.all([exited, http.close()]);
    rmSync(folder, { recursive: true, force: true });
  };
  const directoryUrl = `https://${address}/dir`;
  const root = (chain = 0) => get(`https://${management}/roots/${chain}`);
  try {
    const isUp = () => child.exitCode ?? Promise.all([get(directoryUrl), root()]);
    await vi.waitFor(isUp, { timeout: 50_000 });
    if (child.exitCode !== null) throw new Error('it ended');
  } catch (error) {
    await close();
    throw new Error(`Pebble did not start: ${error}\n${log}`);
  }
  return {
    directoryUrl,
    /** The root of its HTTPS, in PEM. */
    tlsRoot,
    tlsRootFile: join(folder, 'root.pem'),
    /** Its own key and certificate for HTTPS, so that a test can stand in front of it. */
    tlsIdentity: { key: readFileSync(join(folder, 'key.pem')), cert: readFileSync(join(folder, 'cert.pem')) },
    /** The root of what it issues, in PEM. */
    root,
    log: () => log,
    issuedCount: () => log.match(/Issued certificate serial/g)?.length ?? 0,
    /** Takes the serial number as a certificate has it. */
    status: async (serial: Buffer): Promise<{ Status: 'Valid' | 'Revoked'; Reason?: number }> =>
      JSON.parse(await get(`https://${management}/cert-status-by-serial/${serial.toString('hex')}`)),
    close,
  };
}
