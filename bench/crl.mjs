// Times a CRL of a million entries: reading it beside OpenSSL, and loading it into SQLite while searches go on.
// It also runs itself as the child processes that are measured, so each part imports only what it uses.
import { spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DAY, HOUR } from '../dist/core/time.js';
import { formatCount } from '../dist/core/units.js';
import { COMMAND, inScratchFolder, median, timeNode } from './measure.mjs';

const SELF = import.meta.filename;
const ENTRIES = 1_000_000;
const ISSUANCES = 20_000;
const CHANGES = 10;
const MAX_MEGABYTES = 300;

const CHILDREN = {
  async read(crlPath, caPath) {
    const { readCrl } = await import('../dist/exports/crl.js');
    const { readCertificates } = await import('../dist/exports/x509.js');
    const [{ subject, publicKey }] = readCertificates(readFileSync(caPath));
    let entries = 0;
    const crl = await readCrl(createReadStream(crlPath), { subject, publicKey }, { onEntry: () => entries++ });
    return { entries, faults: crl.faults };
  },

  async load(data) {
    const { sql } = await import('kysely');
    const { openStore, withStore } = await import('../dist/app/store.js');
    const { HttpClient } = await import('../dist/net/http-client.js');
    const { syncCrls } = await import('../dist/revocation/crl-upkeep.js');
    const http = new HttpClient({ allowNet: ['127.0.0.1'], loopbackOnly: true });
    const { signal } = new AbortController();
    return withStore(openStore({ data }), async (database) => {
      const context = { database, http, clock: Date.now, reporter: console };
      await syncCrls(context, signal).finally(() => http.close());
      const { rows } = await database.transaction((writer) => sql`select total_changes() as written`.execute(writer));
      return { written: rows[0].written };
    });
  },
};

async function child(...args) {
  const result = await timeNode([SELF, ...args]);
  return { ...result, ...JSON.parse(result.stdout) };
}

async function compareReading(crlPath, caPath, rounds) {
  const ours = [];
  const theirs = [];
  for (let round = 0; round < rounds; round++) {
    const result = await child('read', crlPath, caPath);
    if (result.entries !== ENTRIES || result.faults.length > 0) throw new Error(`misread the CRL: ${result.stdout}`);
    ours.push(result);
    const began = performance.now();
    const peer = spawnSync('openssl', ['crl', '-noout', '-inform', 'DER', '-in', crlPath, '-CAfile', caPath]);
    if (peer.error) continue;
    if (!peer.stderr.includes('verify OK')) throw new Error(`openssl did not verify the CRL: ${peer.stderr}`);
    theirs.push((performance.now() - began) / 1000);
  }
  const seconds = median(ours.map((result) => result.seconds));
  const peak = Math.max(...ours.map(({ megabytes }) => megabytes));
  console.log(`  read and verify     ${seconds.toFixed(2)} s, ${peak.toFixed(0)} MB peak`);
  if (theirs.length === 0) return console.log('  openssl crl -noout  skipped: openssl is not installed');
  console.log(
    `  openssl crl -noout  ${median(theirs).toFixed(2)} s, ${(median(theirs) / seconds).toFixed(1)} times as long`,
  );
  if (seconds > median(theirs)) miss('reading is slower than OpenSSL');
}

function miss(what) {
  console.log(`  MISSED: ${what}`);
  process.exitCode = 1;
}

/** Runs `serve`, which fetches no CRLs itself, and gives `work` the URL of a search. */
async function whileServing(flags, work) {
  const args = [COMMAND, 'serve', ...flags, '--listen', '127.0.0.1:0', '--anonymous-quota', '1000000'];
  const serve = spawn(process.execPath, args, { stdio: ['ignore', 'ignore', 'pipe'] });
  const closed = once(serve, 'close');
  let said = '';
  serve.stderr.on('data', (text) => {
    said += text;
  });
  try {
    for (; ; await sleep(20)) {
      const url = /Serving at (\S+),/.exec(said)?.[1];
      if (url) return await work(`${url}/v1/issuances?domain=example.com&include_subdomains=true&expand=revocation`);
      if (serve.exitCode !== null) throw new Error(`serve exited: ${said}`);
    }
  } finally {
    serve.kill();
    await closed;
  }
}

async function search(url) {
  const response = await fetch(url);
  if (!response.ok) throw new Error(`a search failed with status ${response.status}`);
  return response.json();
}

async function loadWhileSearching(label, data, url, expectedRevoked) {
  await search(url);
  const latencies = [];
  let isLoading = true;
  const searching = (async () => {
    for (; isLoading; await sleep(20)) {
      const began = performance.now();
      await search(url);
      latencies.push(performance.now() - began);
    }
  })();
  const loading = child('load', data).finally(() => {
    isLoading = false;
  });
  const [result] = await Promise.all([loading, searching]);
  console.log(
    `  ${label.padEnd(18)}  ${result.seconds.toFixed(2)} s, ${result.megabytes.toFixed(0)} MB peak, ` +
      `${formatCount(result.written)} rows written; ${latencies.length} searches, ` +
      `median ${median(latencies).toFixed(0)} ms, worst ${Math.max(...latencies).toFixed(0)} ms`,
  );
  if (result.megabytes >= MAX_MEGABYTES) miss(`the load took ${MAX_MEGABYTES} MB or more`);
  const page = await search(url);
  if (!page.every(({ revoked }, n) => revoked === n < expectedRevoked)) miss('a search gave the wrong status');
}

export async function run({ rounds = 3 } = {}) {
  const { encodePem } = await import('../dist/pki/pem.js');
  const { fileAnswer } = await import('../dist/sandbox/answer.js');
  const { TestAuthority } = await import('../dist/sandbox/authority.js');
  const { buildCrl } = await import('../dist/sandbox/crl-builder.js');
  const { LoopbackServer } = await import('../dist/sandbox/loopback-server.js');
  const { TestLog } = await import('../dist/sandbox/test-log.js');

  const now = Date.now();
  const ca = TestAuthority.root();
  const log = new TestLog({ protocol: 'rfc6962', name: 'log', clock: Date.now });
  const server = await LoopbackServer.start({ logs: [log] });
  let published;
  const crlUrl = server.route('ca.crl', () => published);

  // The first edition lacks the last few of these serials, and the second a few in the middle.
  const serials = randomBytes(16 * (ENTRIES + CHANGES));
  const serialOf = (n) => serials.subarray(16 * n, 16 * n + 16).fill(1 + (n % 127), 0, 1);
  function publish(number, skipFrom) {
    function* entries() {
      for (let n = 0; n < ENTRIES + CHANGES; n++) {
        if (n >= skipFrom && n < skipFrom + CHANGES) continue;
        yield { serial: serialOf(n), revokedAt: now - (n % 7_000_000) * 1000, reason: n % 10 ? undefined : 4 };
      }
    }
    const dates = { thisUpdate: now - HOUR + number * 1000, nextUpdate: now + DAY };
    published = fileAnswer('application/pkix-crl', buildCrl(ca, { ...dates, number, entries: entries() }));
  }
  for (let n = 0; n < ISSUANCES; n++) {
    // The first few are on both editions, and the next few on the second only.
    const serial = n < CHANGES ? serialOf(n) : n < 2 * CHANGES ? serialOf(ENTRIES + n - CHANGES) : undefined;
    const validity = { notBefore: now - DAY, notAfter: now + 90 * DAY };
    log.addPrecertificate(ca.issue({ dnsNames: [`host${n}.example.com`], ...validity, serial, crlUrl }));
  }
  publish(1, ENTRIES);
  console.log(`A CRL of ${formatCount(ENTRIES)} entries, ${(published.body.length / 1e6).toFixed(0)} MB`);

  await inScratchFolder(async (data) => {
    const [crlPath, caPath] = [join(data, 'ca.crl'), join(data, 'ca.pem')];
    writeFileSync(crlPath, published.body);
    writeFileSync(caPath, encodePem('CERTIFICATE', ca.certificate));
    await compareReading(crlPath, caPath, rounds);

    const source = ['--logs', server.logListUrl, '--from', 'start', '--ccadb', 'none', '--allow-net', '127.0.0.1'];
    const flags = ['--data', data, '--all', '--no-revocation', ...source];
    await timeNode([COMMAND, 'sync', ...flags]);
    await whileServing(flags, async (url) => {
      await loadWhileSearching('first load', data, url, CHANGES);
      publish(2, ENTRIES / 2);
      await loadWhileSearching(`${2 * CHANGES} changes`, data, url, 2 * CHANGES);
      await loadWhileSearching('unchanged', data, url, 2 * CHANGES);
    });
  }).finally(() => server.close());
}

if (process.argv[1] === SELF) {
  const [name, ...args] = process.argv.slice(2);
  if (name) console.log(JSON.stringify(await CHILDREN[name](...args)));
  else await run();
}
