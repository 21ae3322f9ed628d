// BIND on loopback. It validates nothing, notifies nobody, and knows no root server but the one it is given.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, type TestContext } from 'vitest';
import type { DnsServer } from '../../src/net/dns-transport.js';
import { startDns } from '../../src/sandbox/dns-server.js';
import { findProgram, needProgram } from './needs.js';
import { scratchFolder } from './scratch.js';

const APEX = '$TTL 60\n@ SOA ns.test. hostmaster.test. 1 3600 600 86400 60\n@ NS ns.test.\n';
const GLUE = 'ns.test. 60 A 127.0.0.1\n';

/**
 * An authoritative server, until the test ends. Each zone is given by its records, without SOA and NS, and one that
 * is null fails to load, so that it answers SERVFAIL. The zone "." is the root for `startBindResolver`.
 */
export function startBind(context: TestContext, zones: Record<string, string | null>) {
  const files: Record<string, string> = {};
  const statements = Object.entries(zones).map(([name, records], n) => {
    if (records !== null) files[`zone${n}`] = `${APEX}${name === '.' ? GLUE : ''}${records}\n`;
    return `zone "${name}" { type primary; file "zone${n}"; };`;
  });
  return runNamed(context, 'recursion no;', statements.join('\n'), files);
}

/** A recursive resolver whose whole world is `root`: it sends every query to that port, from and to 127.0.0.1. */
export function startBindResolver(context: TestContext, root: DnsServer) {
  const options = `recursion yes; allow-recursion { 127.0.0.1; }; port ${root.port}; empty-zones-enable no;`;
  return runNamed(context, options, 'zone "." { type hint; file "hints"; };', { hints: `. 60 NS ns.test.\n${GLUE}` });
}

export async function runNamed(context: TestContext, options: string, zones: string, files: Record<string, string>) {
  const named = findProgram('named', ['/usr/sbin']) ?? needProgram(context, 'named', 'bind9');
  // Newer versions refuse a set of over 100 records unless told otherwise, and older ones lack the option.
  const limitsSets = spawnSync(named, ['-C'], { encoding: 'utf8' }).stdout.includes('max-records-per-type');
  const folder = scratchFolder();
  const probe = await startDns(() => []);
  await probe.close();
  const config = `
    options {
      directory "${folder}"; pid-file none; session-keyfile none;
      listen-on port ${probe.address.port} { 127.0.0.1; }; listen-on-v6 { none; }; automatic-interface-scan no;
      query-source address 127.0.0.1; dnssec-validation no; notify no; check-names primary ignore;
      ${limitsSets ? 'max-records-per-type 0;' : ''} ${options}
    };
    controls { };
    ${zones}`;
  for (const [name, text] of Object.entries({ ...files, 'named.conf': config }))
    writeFileSync(join(folder, name), text);

  await runDaemon(named, ['-g', '-4', '-n', '1', '-c', join(folder, 'named.conf')], / running$/m);
  return probe.address;
}

/** Resolves once its log matches `ready`. It runs until the test ends. */
export async function runDaemon(program: string, args: string[], ready: RegExp) {
  const child = spawn(program, args, { stdio: 'pipe' });
  const exited = once(child, 'close');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  let log = '';
  await new Promise<void>((resolve, reject) => {
    exited.then(() => reject(new Error(`${program} ended:\n${log}`)), reject);
    child.stderr.setEncoding('utf8').on('data', (text) => {
      log += text;
      if (ready.test(log)) resolve();
    });
  });
}
