// Times `sync` beside certspotter on two RFC 6962 logs that the sandbox's CA fills.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DAY } from '../dist/core/time.js';
import { formatCount } from '../dist/core/units.js';
import { TestAuthority } from '../dist/sandbox/authority.js';
import { buildCrl } from '../dist/sandbox/crl-builder.js';
import { answerFrom, startDns } from '../dist/sandbox/dns-server.js';
import { LoopbackServer } from '../dist/sandbox/loopback-server.js';
import { TestLog } from '../dist/sandbox/test-log.js';
import { COMMAND, inScratchFolder, median, timeNode } from './measure.mjs';

const WATCHED = 'example.com';
const WATCHED_EVERY = 50;
const MANY_WATCHES = 'sync, 100,000 watches';

/** Scatters the names, so that they do not reach the index in sorted order. */
const label = (n) => (Math.imul(n + 1, 2654435761) >>> 0).toString(36);

function namesOf(n) {
  const domain = n % WATCHED_EVERY === 0 ? WATCHED : `${label(n % 3 ? n : n % 997)}-site.example`;
  const host = `app-${label(n)}.${domain}`;
  const shapes = [
    [domain, `www.${domain}`],
    [domain, `www.${domain}`],
    [`*.${domain}`, domain],
    [host],
    [host],
    [host],
  ];
  return shapes[n % 7] ?? ['mail', 'panel', 'disk', 'www'].map((prefix) => `${prefix}.${host}`);
}

/** Each issuance is a precertificate in both logs, and three in five are also a certificate in one of them. */
function fill(server, count) {
  const now = Date.now();
  const ca = TestAuthority.root({ key: 'RSA-2048' }).subordinate();
  const crl = buildCrl(ca, { thisUpdate: now, nextUpdate: now + 7 * DAY, entries: [] });
  const crlUrl = server.route('ca.crl', () => ({ status: 200, headers: {}, body: crl }));
  for (let n = 0; n < count; n++) {
    const notBefore = now - ((n * 7919) % 40) * DAY;
    const publicKey = n % 5 < 3 ? 'RSA-2048' : 'P-256';
    const issuance = ca.issue({ dnsNames: namesOf(n), notBefore, notAfter: notBefore + 90 * DAY, publicKey, crlUrl });
    // Made before it is logged, a certificate has placeholder SCTs, which saves two signatures.
    const certificate = (n * 3) % 5 < 3 && issuance.certificate;
    for (const log of server.logs) log.addPrecertificate(issuance);
    if (certificate) server.logs[n % 2].addCertificate(issuance);
  }
}

/** `moreWatches` are imported first, which is not timed. They are on domains that have no certificates. */
function timeSync({ server, resolver }, selection, expected, moreWatches = 0) {
  return inScratchFolder(async (data) => {
    if (moreWatches > 0) {
      const list = join(data, 'watchlist');
      writeFileSync(list, Array.from({ length: moreWatches }, (_, n) => `.${label(n)}-other.example\n`).join(''));
      await timeNode([COMMAND, 'watch', 'import', list, '--data', data]);
    }
    const source = [
      '--logs',
      server.logListUrl,
      '--from',
      'start',
      '--ccadb',
      'none',
      '--allow-net',
      '127.0.0.1',
      '--resolver',
      resolver,
    ];
    const result = await timeNode([COMMAND, 'sync', '--json', '--data', data, ...source, ...selection]);
    const stored = JSON.parse(result.stdout).new_issuances;
    if (expected !== undefined && stored !== expected) throw new Error(`stored ${stored} issuances, not ${expected}`);
    return { ...result, bytesEach: statSync(join(data, 'certwright.db')).size / stored };
  });
}

/** It never exits, so it is timed until its state files show every log verified to its end. */
function timeCertspotter(server) {
  return inScratchFolder(async (folder) => {
    writeFileSync(join(folder, 'watchlist'), `.${WATCHED}\n`);
    writeFileSync(join(folder, 'logs.json'), server.logList());
    const isDone = (log) => {
      const state = join(folder, 'logs', log.logId.toString('base64url'), 'state.json');
      return existsSync(state) && JSON.parse(readFileSync(state)).verified_position?.size === log.size;
    };
    const began = performance.now();
    const flags = ['-logs', 'logs.json', '-watchlist', 'watchlist', '-state_dir', '.', '-stdout'];
    const child = spawn('certspotter', flags, {
      cwd: folder,
      stdio: 'ignore',
      env: { ...process.env, CERTSPOTTER_CONFIG_DIR: folder },
    });
    while (!server.logs.every(isDone)) {
      if (child.exitCode !== null) throw new Error(`certspotter exited ${child.exitCode}`);
      await sleep(50);
    }
    const seconds = (performance.now() - began) / 1000;
    child.kill('SIGKILL');
    await once(child, 'close');
    return { seconds };
  });
}

export async function run({ issuances, rounds }) {
  const hasCertspotter = !spawnSync('certspotter', ['-version']).error;
  if (!hasCertspotter) console.log('certspotter is missing (apt-get install certspotter), so there are no ratios.');
  const logs = ['one', 'two'].map(
    (name) => new TestLog({ protocol: 'rfc6962', clock: Date.now, name, pageSize: 1000 }),
  );
  const server = await LoopbackServer.start({ logs });
  const dns = await startDns(answerFrom(() => []));
  const world = { server, resolver: `127.0.0.1:${dns.address.port}` };
  try {
    fill(server, issuances);
    const entries = logs[0].size + logs[1].size;
    console.log(
      `Ingest: ${formatCount(entries)} entries, ${formatCount(issuances)} issuances, median of ${rounds} rounds`,
    );
    const targets = JSON.stringify(logs.map((log) => ({ url: server.urlOf(log), size: log.size })));
    const watching = (more) => timeSync(world, ['--watch', WATCHED], Math.ceil(issuances / WATCHED_EVERY), more);
    const contenders = {
      ...(hasCertspotter && { certspotter: () => timeCertspotter(server) }),
      'sync, 1 watch': () => watching(0),
      [MANY_WATCHES]: () => watching(99_999),
      'sync --all': () => timeSync(world, ['--all'], issuances),
      'download alone': () => timeNode([join(import.meta.dirname, 'download-only.mjs'), targets]),
    };
    const results = [];
    for (let round = 0; round < rounds; round++) {
      results.push({});
      for (const [name, time] of Object.entries(contenders)) results[round][name] = await time();
    }
    for (const name of Object.keys(contenders)) report(name, results, entries);

    const slowdown = median(results.map((round) => round[MANY_WATCHES].seconds / round['sync, 1 watch'].seconds));
    console.log(`  100,000 watches take ${slowdown.toFixed(2)} times as long as one`);

    for (const log of logs) log.hold(Math.floor(log.size / 2));
    const [one, all] = [await timeSync(world, ['--watch', WATCHED]), await timeSync(world, ['--all'])];
    console.log(
      `  with half the backlog, peak memory is ${Math.round(one.megabytes)} MB and ${Math.round(all.megabytes)} MB`,
    );
    console.log(`  the index takes ${formatCount(results[0]['sync --all'].bytesEach)} bytes an issuance`);
  } finally {
    await Promise.all([server.close(), dns.close()]);
  }
}

function report(name, results, entries) {
  const rate = `${formatCount(entries / median(results.map((round) => round[name].seconds)))} entries/s`;
  const ratio =
    results[0].certspotter && median(results.map((round) => round.certspotter.seconds / round[name].seconds));
  const peak = name.startsWith('sync') && Math.max(...results.map((round) => round[name].megabytes));
  console.log(
    `  ${name.padEnd(22)}${rate.padStart(18)}${ratio ? `  ${ratio.toFixed(1)}x` : ''}${peak ? `  peak ${Math.round(peak)} MB` : ''}`,
  );
}
