// Times the opening of a search for a large domain beside small ones, in an index that `sync` has filled.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { chromium } from 'playwright-core';
import { operatorAccount } from '../dist/accounts/accounts.js';
import { hashPassword, storePassword } from '../dist/accounts/passwords.js';
import { openStore, withStore } from '../dist/app/store.js';
import { DAY } from '../dist/core/time.js';
import { formatCount } from '../dist/core/units.js';
import { TestAuthority } from '../dist/sandbox/authority.js';
import { buildCrl } from '../dist/sandbox/crl-builder.js';
import { answerFrom, startDns } from '../dist/sandbox/dns-server.js';
import { LoopbackServer } from '../dist/sandbox/loopback-server.js';
import { TestLog } from '../dist/sandbox/test-log.js';
import { COMMAND, inScratchFolder, median, timeNode } from './measure.mjs';

/** The first fills one page of the console, and the second one summary. */
const SMALL_SIZES = [50, 1000];
const HOSTS = 2000;
const SIGN_IN = { name: 'operator', password: randomUUID() };

const domainOf = (size) => `has-${size}.example`;

/** The small domains' issuances are spread evenly among the large one's. */
function fill(server, sizes) {
  const now = Date.now();
  const ca = TestAuthority.root().subordinate();
  const crl = buildCrl(ca, { thisUpdate: now, nextUpdate: now + 7 * DAY, entries: [] });
  const crlUrl = server.route('ca.crl', () => ({ status: 200, headers: {}, body: crl }));
  const largest = Math.max(...sizes);
  for (let step = 0; step < largest; step++) {
    for (const size of sizes.filter((each) => (step * each) % largest < each)) {
      const n = Math.floor((step * size) / largest);
      const notBefore = now - ((n * 7919) % 40) * DAY;
      const dnsNames = [`host-${n % HOSTS}.${domainOf(size)}`, domainOf(size)];
      server.logs[0].addPrecertificate(ca.issue({ dnsNames, notBefore, notAfter: notBefore + 90 * DAY, crlUrl }));
    }
  }
}

async function whileServing(flags, work) {
  const child = spawn(process.execPath, [COMMAND, 'serve', '--listen', '127.0.0.1:0', ...flags], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const closed = once(child, 'close');
  try {
    for await (const line of createInterface(child.stderr)) {
      const url = /^Serving .*?at (http:[^\s,]+)/.exec(line)?.[1];
      if (url) return await work(url);
    }
    throw new Error('serve did not start');
  } finally {
    child.kill('SIGKILL');
    await closed;
  }
}

/** The sizes take turns, so that a busy spell slows them alike. The first turn only warms up. */
async function compare(label, sizes, turns, open) {
  const times = sizes.map(() => []);
  for (let turn = 0; turn <= turns; turn++) {
    for (let place = 0; place < sizes.length; place++) {
      const i = (turn + place) % sizes.length;
      const began = performance.now();
      await open(sizes[i]);
      if (turn > 0) times[i].push(performance.now() - began);
    }
  }
  const medians = times.map(median);
  const ratios = SMALL_SIZES.map((size, i) => `${(medians.at(-1) / medians[i]).toFixed(2)}x of ${formatCount(size)}`);
  console.log(
    `  ${label.padEnd(14)}${medians.map((ms) => `${ms.toFixed(1)} ms`.padStart(12)).join('')}  ${ratios.join(', ')}`,
  );
}

async function timeApi(url, headers, sizes, turns) {
  const get = async (route, size) =>
    (await fetch(`${url}${route}q=${domainOf(size)}&include_subdomains=1&match_wildcards=1`, { headers })).json();
  await compare('first page', sizes, turns, async (size) => {
    const { results } = await get('/v1/search?limit=50&', size);
    if (
      results.length !== Math.min(size, 50) ||
      !results.every(({ verdict, issuance }) => verdict && issuance.revoked === false)
    )
      throw new Error(`the page of ${size} is not whole`);
  });
  await compare('summary', sizes, turns, async (size) => {
    if ((await get('/v1/search/summary?', size)).count !== Math.min(size, 1000))
      throw new Error(`the summary of ${size} is not whole`);
  });
}

/** Runs in the page. Playwright's own waits back off, which would round the time up. */
async function untilDrawn() {
  while (!document.querySelector('main:has(tbody tr):has(.tallies)')) {
    if (performance.now() > 60_000) throw new Error(`the page did not open: ${document.body.textContent}`);
    await new Promise(requestAnimationFrame);
  }
}

async function setPassword(data) {
  await withStore(openStore({ data }), async ({ queries }) =>
    storePassword(queries, await operatorAccount(queries, 0), await hashPassword(SIGN_IN.password), 0),
  );
}

async function timeBrowser(url, sizes, turns) {
  const executablePath = process.env.PATH.split(delimiter)
    .map((folder) => join(folder, 'chromium'))
    .find(existsSync);
  if (!executablePath)
    return console.log('  chromium is missing (apt-get install chromium), so the page is not timed.');
  const browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
  try {
    const page = await browser.newPage();
    await page.request.post(`${url}/v1/session`, {
      data: SIGN_IN,
      headers: { 'certwright-console': '1' },
      failOnStatusCode: true,
    });
    await compare('in Chromium', sizes, turns, async (size) => {
      await page.goto(`${url}/search?q=${domainOf(size)}`, { waitUntil: 'commit' });
      await page.evaluate(untilDrawn);
    });
  } finally {
    await browser.close();
  }
}

export async function run({ issuances, rounds }) {
  const sizes = [...SMALL_SIZES, Math.max(issuances, SMALL_SIZES.at(-1) + 1)];
  const log = new TestLog({ protocol: 'rfc6962', clock: Date.now, name: 'one', pageSize: 1000 });
  const server = await LoopbackServer.start({ logs: [log] });
  const dns = await startDns(answerFrom(() => []));
  try {
    fill(server, sizes);
    await inScratchFolder(async (data) => {
      const flags = [
        ...['--data', data, '--logs', server.logListUrl, '--from', 'start', '--ccadb', 'none'],
        ...['--allow-net', '127.0.0.1', '--resolver', `127.0.0.1:${dns.address.port}`],
        ...sizes.flatMap((size) => ['--watch', domainOf(size)]),
      ];
      const stored = JSON.parse((await timeNode([COMMAND, 'sync', '--json', ...flags])).stdout).new_issuances;
      if (stored !== sizes.reduce((sum, size) => sum + size)) throw new Error(`stored ${stored} issuances`);
      await setPassword(data);
      const key = (await timeNode([COMMAND, 'keys', 'create', 'bench', '--data', data])).stdout.trim();
      const headers = { authorization: `Bearer ${key}` };
      console.log(`Search: domains of ${sizes.map(formatCount).join(' / ')} issuances, medians`);
      await whileServing(flags, async (url) => {
        await timeApi(url, headers, sizes, 50 * rounds);
        await timeBrowser(url, sizes, 10 * rounds);
      });
    });
  } finally {
    await Promise.all([server.close(), dns.close()]);
  }
}
