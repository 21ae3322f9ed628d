import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DAY, HOUR, pause, SECOND } from '../../src/core/time.js';
import { tilePath, tileWidth } from '../../src/pki/ct/tiles.js';
import { Journal } from '../../src/sandbox/journal.js';
import { Ledger } from '../../src/sandbox/ledger.js';
import { loadKeys } from '../../src/sandbox/sandbox-keys.js';
import { waitBefore } from '../../src/sandbox/traffic.js';
import { scratchFolder } from '../support/scratch.js';
import { download, headOf, listedLogs, openSandbox, readIssuances, readLog, rootOf } from './monitor.js';
import { opensslIn } from './peers.js';

const patiently = { timeout: 50 * SECOND };
const statesOf = async (logListUrl: string) =>
  (await Promise.all((await listedLogs(logListUrl)).map(headOf))).map(({ size, root }) => ({ size, root }));
const journalLines = (directory: string) => readFileSync(join(directory, 'journal'), 'latin1').split('\n').length - 1;
const unavailable = (message: RegExp) => ({ code: 'sandbox_unavailable', message: expect.stringMatching(message) });

async function expectToExtend(logListUrl: string, earlier: { size: number; root: Buffer }[]) {
  for (const [n, log] of (await listedLogs(logListUrl)).entries()) {
    expect(rootOf((await readLog(log)).slice(0, earlier[n]!.size))).toEqual(earlier[n]!.root);
  }
}

test('a restart gives the same URL and the same logs, from files that only the owner can read', async () => {
  const first = await openSandbox({ directory: join(scratchFolder(), 'new', 'folder') });
  const before = await statesOf(first.logListUrl);
  await first.close();
  const { directory, url, logListUrl } = await openSandbox({ directory: first.directory });
  expect(url).toBe(first.url);
  expect(Number(new URL(url).port)).toBeLessThan(32768);
  expect(await statesOf(logListUrl)).toEqual(before);
  const modes = readdirSync(directory).map((name) => [name, statSync(join(directory, name)).mode & 0o777]);
  expect(Object.fromEntries(modes)).toEqual({ journal: 0o600, 'keys.json': 0o600, port: 0o600, token: 0o600 });
});

test('it keeps issuing and revoking, and all of that is there after a restart', async (context) => {
  const openssl = opensslIn(context);
  const now = Date.now();
  const quiet = await openSandbox({ clock: () => now });
  const { directory, logListUrl } = quiet;
  const crlUrls = new Set((await readIssuances(logListUrl)).map(({ tbs }) => tbs.crlUrls[0]!));
  const readCrls = async () => {
    const crls: { number: number; count: number }[] = [];
    for (const url of crlUrls) {
      const text = await openssl('crl -inform DER -noout -text -in crl', { crl: await download(url) });
      crls.push({ number: Number(/CRL Number: *\s+(\d+)/.exec(text)![1]), count: text.split('Serial Number').length });
    }
    return crls;
  };
  const [before, crlsBefore] = [await statesOf(logListUrl), await readCrls()];
  await quiet.close();

  const busy = await openSandbox({ directory, clock: () => now, issueEveryMs: 1 });
  await vi.waitUntil(() => journalLines(directory) > 25, patiently);
  const midway = await statesOf(logListUrl);
  await busy.close();
  expect(busy.warnings).toEqual([]);

  await openSandbox({ directory, clock: () => now });
  await expectToExtend(logListUrl, before);
  await expectToExtend(logListUrl, midway);
  expect(await readIssuances(logListUrl)).toHaveLength(300 + journalLines(directory) - 1);
  const grown = (await readCrls()).flatMap(({ number, count }, n) =>
    count > crlsBefore[n]!.count ? [number > crlsBefore[n]!.number] : [],
  );
  expect(new Set(grown)).toEqual(new Set([true]));

  // A monitor that saw a head before the restart can still fetch that head's partial tile, or else the full one.
  const tiled = (await listedLogs(logListUrl))[1]!;
  const index = Math.floor(before[1]!.size / 256);
  const full = (await headOf(tiled)).size >= (index + 1) * 256;
  await download(tiled.url + tilePath('data', index, full ? 256 : tileWidth(0, index, before[1]!.size)));
});

test('after months away there is more than a page of valid certificates again', async () => {
  const first = await openSandbox();
  const before = await statesOf(first.logListUrl);
  await first.close();
  const later = Date.now() + 250 * DAY;
  const { logListUrl } = await openSandbox({ directory: first.directory, clock: () => later });
  const valid = (await readIssuances(logListUrl)).filter(
    ({ names, tbs }) => names.includes('example.com') && tbs.notAfter > later,
  );
  expect(valid.length).toBeGreaterThan(100);
  await expectToExtend(logListUrl, before);
});

test('kill -9 loses nothing that a head has covered', async () => {
  const directory = scratchFolder();
  const script = `
    const { startSandbox } = await import(${JSON.stringify(new URL('../../dist/sandbox/sandbox.js', import.meta.url))});
    const sandbox = await startSandbox({ directory: process.argv[1], clock: Date.now, reporter: console, issueEveryMs: 1 });
    console.log(sandbox.logListUrl);`;
  const published: Awaited<ReturnType<typeof statesOf>>[] = [];
  for (const delay of [0, 17, 43]) {
    const child = spawn(process.execPath, ['--input-type=module', '-e', script, directory], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    const exited = once(child, 'exit');
    onTestFinished(() => void child.kill('SIGKILL'));
    const [logListUrl] = await once(createInterface(child.stdout), 'line');
    const lines = journalLines(directory);
    await vi.waitUntil(() => journalLines(directory) > lines + 1, patiently);
    await pause(delay);
    published.push(await statesOf(logListUrl));
    child.kill('SIGKILL');
    await exited;
  }
  appendFileSync(join(directory, 'journal'), '0123456789abcdef {"at":17');
  const { logListUrl } = await openSandbox({ directory });
  expect(published[2]![0]!.size).toBeGreaterThan(published[0]![0]!.size);
  for (const states of published) await expectToExtend(logListUrl, states);
});

test('what could not be saved is never published', async () => {
  const first = await openSandbox();
  const before = await statesOf(first.logListUrl);
  await first.close();
  let fail = (_: Error) => {};
  const append = vi
    .spyOn(Journal.prototype, 'append')
    .mockImplementation(() => new Promise((_, reject) => (fail = reject)));
  onTestFinished(() => append.mockRestore());
  const { logListUrl, warnings } = await openSandbox({ directory: first.directory, issueEveryMs: 1 });
  await vi.waitUntil(() => append.mock.calls.length > 0, patiently);
  const whileWriting = await statesOf(logListUrl);
  fail(new Error('no space left on device'));
  await vi.waitUntil(() => warnings.length > 0, patiently);
  expect(warnings).toEqual([expect.stringContaining('no space left on device')]);
  expect([whileWriting, await statesOf(logListUrl)]).toEqual([before, before]);
});

test('a change that fails leaves the journal fit to start from', async () => {
  const { directory, url, close } = await openSandbox({ clock: () => Date.now() + 0.5 });
  await close();
  const path = join(directory, 'journal');
  const ledger = await Ledger.open(path, await loadKeys(join(directory, 'keys.json'), path, url), Date.now);
  const order = { ca: 'alder', dnsNames: ['example.com'], notBefore: 0, notAfter: DAY } as const;
  const change = ledger.change((draft) => {
    draft.logCertificate(draft.issue(order), ['static']);
    draft.logCertificate(draft.issue({ ...order, dnsNames: ['a'.repeat(2 ** 24)], commonName: 'huge' }), ['static']);
  });
  await expect(change).rejects.toThrow(RangeError);
  const { size, root } = ledger.logs.static.head();
  await ledger.close();
  const { logListUrl } = await openSandbox({ directory });
  expect((await statesOf(logListUrl))[1]).toEqual({ size, root });
});

test('a journal cut anywhere keeps its whole records and takes more', async () => {
  const path = join(scratchFolder(), 'journal');
  const reopen = async (...more: string[]) => {
    const records: string[] = [];
    const journal = await Journal.open<string>(path, (record) => records.push(record));
    for (const record of more) await journal.append(record);
    await journal.close();
    return records;
  };
  const written = ['one', 'two\nlines', '', 'twé'];
  await reopen(...written);
  const whole = readFileSync(path);
  await fc.assert(
    fc.asyncProperty(fc.nat(whole.length), async (length) => {
      writeFileSync(path, whole.subarray(0, length));
      const kept = written.slice(0, whole.subarray(0, length).filter((byte) => byte === 0x0a).length);
      expect(await reopen('next')).toEqual(kept);
      expect(await reopen()).toEqual([...kept, 'next']);
    }),
    { numRuns: 30 },
  );
});

test('only one sandbox runs on a folder, even if two begin at once', async () => {
  const directory = scratchFolder();
  const outcomes = await Promise.allSettled([openSandbox({ directory }), openSandbox({ directory })]);
  expect(outcomes.filter(({ status }) => status === 'rejected')).toMatchObject([
    { reason: unavailable(/probably already running/) },
  ]);
  // To the running sandbox this could be an append in progress, which a second one must not cut off.
  appendFileSync(join(directory, 'journal'), 'half a line');
  await expect(openSandbox({ directory })).rejects.toMatchObject(unavailable(/probably already running/));
  expect(readFileSync(join(directory, 'journal'), 'latin1').endsWith('half a line')).toBe(true);
});

test('damaged state is refused with a remedy, and works again once it is mended', async () => {
  const { directory, close } = await openSandbox();
  await close();
  for (const [name, damage, message] of [
    ['journal', (text: string) => text.replace('"body":"M', '"body":"N'), /journal is damaged at line 1: delete /],
    ['journal', undefined, /journal is missing/],
    ['keys.json', (text: string) => text.slice(0, 500), /keys.json is damaged: delete /],
    ['keys.json', undefined, /keys.json is missing/],
    ['port', () => '99999', /does not hold a port number/],
    ['keys.json', (text: string) => text.replace('127.0.0.1:2', '127.0.0.1:1'), /was made for http/],
  ] as const) {
    const path = join(directory, name);
    const sound = readFileSync(path, 'utf8');
    if (damage) writeFileSync(path, damage(sound));
    else rmSync(path);
    await expect(openSandbox({ directory })).rejects.toMatchObject(unavailable(message));
    writeFileSync(path, sound);
  }
  await expect(openSandbox({ directory: join(directory, 'port') })).rejects.toMatchObject(
    unavailable(/not a directory/),
  );
  expect(await readIssuances((await openSandbox({ directory })).logListUrl)).toHaveLength(300);
});

test('left running for a year, it issues under ten thousand certificates', () => {
  let count = 0;
  for (let elapsed = 0; elapsed < 365 * DAY; ) elapsed += waitBefore(++count, 3 * SECOND);
  expect(count).toBeLessThan(10_000);
  expect([1, 300, count].map((n) => waitBefore(n, 3 * SECOND))).toEqual([3 * SECOND, 3 * SECOND, HOUR]);
  expect([waitBefore(count, DAY), waitBefore(1, 100 * DAY)]).toEqual([DAY, 2 ** 31 - 1]);
});
