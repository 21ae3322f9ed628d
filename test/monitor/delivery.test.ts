import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Frontier, leafHash } from '../../src/pki/ct/merkle.js';
import { treeHeadJson } from '../../src/pki/ct/tree-head.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { notFound } from '../../src/sandbox/answer.js';
import { TestLog } from '../../src/sandbox/test-log.js';
import { succeed } from '../support/command.js';
import { numbered, PATIENTLY } from '../support/world.js';
import { type Bench, filesIn, newBench } from './bench.js';

const subjects = (bench: Bench) =>
  bench.events().map((event) => event.SUBJECT_DN?.replace(/^CN=|\.example\.com$/g, ''));
const marker = (hash: string) => `state/certs/${hash.slice(0, 2)}/.${hash}.notified`;

test.for([
  ['a hook that fails', 'echo "no\x1bluck" >&2; exit 3', /90-trouble exited with code 3: no\\x1bluck\n$/, 1],
  ['kill -9', 'kill -9 $PPID', /^/, null],
  ['SIGTERM during a hook', 'kill $PPID; exec sleep 60', /^/, 0],
] as const)('%s loses nothing, and repeats only the notice that it cut short', async ([, trouble, message, code]) => {
  const bench = await newBench();
  bench.fill(bench.addLog('rfc6962'), numbered(3));
  const hook = bench.script('config/hooks.d/90-trouble', `[ "$ENTRY_INDEX" != 1 ] && exit 0\n${trouble}`);
  expect(await bench.start().done).toMatchObject({ code, stderr: expect.stringMatching(message) });
  rmSync(hook);
  await bench.run();
  expect(subjects(bench)).toEqual(['host0', 'host1', 'host1', 'host2']);
});

test('failing mail, a missing script and a closed standard output each end the run with nothing lost', async () => {
  const bench = await newBench();
  bench.fill(bench.addLog('static'), numbered(1));
  const refused = await bench.start(['-email', 'root'], { env: { SENDMAIL_PATH: bench.script('refuse', 'exit 75') } })
    .done;
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('refuse exited with code 75') });
  const missing = await bench.start(['-script', bench.path('absent')]).done;
  expect(missing).toMatchObject({ code: 1, stderr: expect.stringContaining('absent cannot be run') });
  const unread = bench.start(['-stdout']);
  unread.child.stdout.destroy();
  expect(await unread.done).toMatchObject({ code: 1, stderr: expect.stringContaining('cannot write the output') });
  await bench.run();
  expect(subjects(bench)).toEqual(['host0']);
});

test('copies in several logs make one notice, and a marker written meanwhile is honoured', async () => {
  const bench = await newBench();
  const logs = [bench.addLog('rfc6962'), bench.addLog('static'), bench.addLog('static')];
  const logEverywhere = (name: string, mark = (_tbs: string, _certificate: string) => '') => {
    const issuance = bench.issue(`${name}.example.com`);
    const path = mark(issuance.tbsSha256, sha256Hex(issuance.precertificate));
    if (path) bench.write(path, '');
    for (const log of logs) log.addPrecertificate(issuance);
  };
  logEverywhere('first');
  const monitor = bench.start();
  await bench.caughtUp(monitor);
  logEverywhere('authorized', marker);
  logEverywhere('marked-by-0-16', (_, hash) => marker(hash));
  logEverywhere('saved-by-0-14', (_, hash) => `state/certs/${hash.slice(0, 2)}/${hash}.precert.pem`);
  logEverywhere('second');
  await bench.caughtUp(monitor);
  expect(subjects(bench)).toEqual(['first', 'second']);
});

test('an entry that is not under the signed head is not announced, but the trouble is', async () => {
  const bench = await newBench();
  const log = bench.addLog('rfc6962');
  const forged = new TestLog({ protocol: 'rfc6962', clock: Date.now });
  bench.fill(log, ['example.org']);
  bench.fill(forged, ['forged.example.com']);
  bench.server.intercept = ({ path, query }) =>
    path.endsWith('get-entries') ? forged.respond(path, query) : undefined;
  const monitor = bench.start(['-healthcheck', '300ms']);
  const summary = `Backlog of size 1 from ${bench.server.urlOf(log)}`;
  await expect.poll(() => Object.values(filesIn(bench.path('state/logs'))).join(), PATIENTLY).toContain('do not match');
  await expect.poll(() => bench.events().at(-1)?.SUMMARY, PATIENTLY).toBe(summary);
  await monitor.stop();
  expect(new Set(bench.events().map((event) => event.EVENT))).toEqual(new Set(['error']));
  expect(bench.events().at(-1)?.TEXT_FILENAME).toMatch(
    new RegExp(`${bench.logFolder(log)}/healthchecks/[\\dT:-]+Z\\.txt$`),
  );
  const { stdout } = await succeed('status', '--evidence', '--data', bench.path('state/certwright-monitor'));
  expect(stdout).toContain('log_altered_entries');
});

test('a log that never answers is an error event', async () => {
  const bench = await newBench();
  const log = bench.addLog('static');
  bench.server.intercept = () => notFound();
  bench.start(['-healthcheck=.2s']);
  await expect
    .poll(() => bench.events()[0], PATIENTLY)
    .toMatchObject({ EVENT: 'error', SUMMARY: `Unable to contact ${bench.server.urlOf(log)} since never` });
});

test('-start_at_end passes over what a new log holds, and a restart resumes', async () => {
  const bench = await newBench();
  const log = bench.addLog('static');
  bench.fill(log, ['before.example.com']);
  let polls = 0;
  bench.server.intercept = ({ path }) => void (path === 'checkpoint' && polls++);
  const monitor = bench.start(['-start_at_end', '-no_save']);
  await expect.poll(() => polls, PATIENTLY).toBeGreaterThan(1);
  bench.fill(log, ['during.example.com']);
  await bench.caughtUp(monitor);
  await monitor.stop('SIGINT');
  bench.fill(log, ['between.example.com']);
  await bench.run(['-start_at_end', '-no_save']);
  expect(subjects(bench)).toEqual(['during', 'between']);
});

/** A log of three watched entries and a malformed one, with the parts of a state file for any of its sizes. */
async function withHistory() {
  const bench = await newBench();
  const log = bench.addLog('static');
  const receipts = numbered(3).map((name) => log.addPrecertificate(bench.issue(name)));
  receipts.push(log.add({ body: Buffer.of(0) }));
  const tree = (size: number) => {
    const frontier = new Frontier();
    for (const { leafInput } of receipts.slice(0, size)) frontier.append(leafHash(leafInput));
    const nodes = frontier.hashes.toString('hex').match(/.{64}/g) ?? [];
    return { nodes: nodes.map((node) => Buffer.from(node, 'hex').toString('base64')), size };
  };
  const head = (size: number) => treeHeadJson(log.signHead({ size, root: log.tree.root(size), timestamp: 1 }));
  const save = (name: string, value: unknown) => bench.write(`${bench.logFolder(log)}/${name}`, JSON.stringify(value));
  return { bench, tree, head, save };
}

test('the verified position is taken over, and what was announced beyond it is not repeated', async () => {
  const { bench, tree, head, save } = await withHistory();
  save('state.json', { download_position: tree(4), verified_position: tree(2), verified_sth: head(2) });
  save('malformed_entries/3.txt', 'theirs');
  const before = filesIn(bench.path('state'));
  await bench.run(['-start_at_end']);
  expect(subjects(bench)).toEqual(['host2']);
  expect(filesIn(bench.path('state'))).toMatchObject(before);
});

test('a log that was begun but never verified is read from its start', async () => {
  const { bench, tree, save } = await withHistory();
  save('state.json', { download_position: tree(1), verified_position: tree(0), verified_sth: null });
  await bench.run(['-start_at_end']);
  expect(bench.events()).toHaveLength(4);
});

test('the layout from before 0.15 is taken over, and not converted', async () => {
  const { bench, tree, head, save } = await withHistory();
  bench.write('state/version', '1\n');
  save('tree.json', tree(3));
  save('sth.json', head(3));
  await bench.run();
  expect(bench.events()).toMatchObject([{ ENTRY_INDEX: '3' }]);
  expect(bench.read('state/version')).toBe('1\n');
});

test('a position that cannot be proven, or an unknown layout, is refused', async () => {
  const { bench, tree, head, save } = await withHistory();
  const refusal = async (message: string) =>
    expect(await bench.start().done).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
  save('state.json', { verified_position: { ...tree(1), size: 2 }, verified_sth: head(2) });
  await refusal('does not give the root');
  save('state.json', { verified_position: tree(2), verified_sth: { ...head(2), timestamp: 2 } });
  await refusal('no good signature');
  bench.write('state/version', '3\n');
  await refusal('its layout is not');
  expect(bench.events()).toEqual([]);
});
