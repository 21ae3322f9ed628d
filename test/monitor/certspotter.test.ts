// Against the real Cert Spotter. Each allowance here is a difference that docs/monitor.md lists.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, type TestContext, test } from 'vitest';
import { decodePem } from '../../src/pki/pem.js';
import { needProgram, samplePath } from '../support/needs.js';
import { type Bench, filesIn, newBench, type Variables } from './bench.js';
import { logOddities, WATCHLIST } from './oddities.js';

/** Error messages and the sentence about a malformed entry are in each program's own words. */
const withoutProse = (text: string) =>
  text
    .replace(/\[unable to parse: .*\]$/gm, '[unable to parse]')
    .replace(/^.*\n(\t +Log Entry = .*\n\t +Leaf Hash = .*\n\t +Error = ).*/gm, '$1');

function outcome(bench: Bench, stdout: string, before: Variables) {
  const own = (event: Variables) =>
    Object.entries(event)
      .filter(([name]) => !(name in before) && !['PWD', 'AWKPATH', 'AWKLIBPATH'].includes(name))
      .map(([name, value]) => [name, name.endsWith('PARSE_ERROR') && value ? 'an error' : value]);
  const saved = Object.entries(filesIn(bench.path('state'))).filter(([name]) =>
    /^version|^certs\/..\/\w|malformed/.test(name),
  );
  return {
    events: bench.events().map((event): Variables => Object.fromEntries(own(event))),
    files: Object.fromEntries(saved.map(([name, content]) => [name, withoutProse(content)])),
    stdout: withoutProse(stdout),
  };
}

async function runBoth(context: TestContext, bench: Bench) {
  const flags = ['-stdout', '-batch_size', '7'];
  const inherited = { ...process.env, ...bench.env } as Variables;
  const theirs = outcome(bench, await bench.runCertspotter(context, flags), inherited);
  const theirMarkers = Object.keys(filesIn(bench.path('state/certs'))).filter((name) => name.endsWith('.notified'));
  for (const name of ['state', 'events']) rmSync(bench.path(name), { recursive: true });
  return { theirs, theirMarkers, ours: outcome(bench, (await bench.run(flags)).stdout, inherited) };
}

test('hooks, saved files and standard output get the same as from Cert Spotter', async (context) => {
  needProgram(context, 'certspotter');
  const bench = await newBench(WATCHLIST);
  const cases = logOddities(bench, bench.addLog('rfc6962'));
  const { theirs, theirMarkers, ours } = await runBoth(context, bench);

  const silent = cases.filter((_, index) => !theirs.events.some((event) => event.ENTRY_INDEX === String(index)));
  expect(new Set(silent)).toEqual(new Set(['unwatched', 'hostAsMailbox']));
  // Before 0.24.2, it escaped nothing in a name, and showed only the first attribute of each part.
  for (const event of theirs.events) {
    if (event.SUBJECT_DN !== 'O=A, B\\C\n\x1b\u00a0\u202e\u{e0001}, OU=x') continue;
    event.SUBJECT_DN = String.raw`O=A\, B\\C\x0a\x1b\xa0\u202e\U000e0001, OU=x+ST=y`;
  }
  expect(ours.events).toEqual(theirs.events);
  expect(ours.files).toEqual(theirs.files);
  expect(ours.stdout).toBe(theirs.stdout);
  expect(Object.keys(filesIn(bench.path('state/certs')))).toEqual(expect.arrayContaining(theirMarkers));
});

test('odd certificates from the wild give the same events as from Cert Spotter', async (context) => {
  const folder = samplePath(context, 'ct/odd');
  const bench = await newBench('.');
  const log = bench.addLog('rfc6962');
  // These two are malformed to Cert Spotter. We can read them, and they have no DNS names.
  const names = readdirSync(folder).filter((name) => !/^(asn1_indefinite|matrixssl)/.test(name));
  for (const name of names) log.add({ body: decodePem(readFileSync(join(folder, name), 'utf8'))[0]!.der });
  const { theirs, ours } = await runBoth(context, bench);
  // Before 0.24.2, it did not escape commas.
  const byName = ({ events }: typeof ours) =>
    Object.fromEntries(
      events.map((event) => [
        names[Number(event.ENTRY_INDEX)],
        JSON.parse(JSON.stringify(event).replaceAll('\\\\,', ',')),
      ]),
    );
  expect(theirs.events.length).toBeGreaterThan(10);
  expect(byName(ours)).toEqual(byName(theirs));
});

test("Cert Spotter's state is taken over unharmed, and it can take it back", async (context) => {
  const bench = await newBench();
  const [first, second] = [bench.addLog('rfc6962'), bench.addLog('rfc6962')];
  const announced = () => bench.events().map((event) => `${event.LOG_URI?.split('/')[3]} ${event.ENTRY_INDEX}`);
  const old = bench.issue('old.example.com');
  first.addPrecertificate(old);
  first.add({ body: Buffer.from('no certificate') });
  bench.fill(first, ['a.example.org', 'b.example.org', 'c.example.org']);
  bench.fill(second, ['d.example.org']);
  await bench.runCertspotter(context);
  expect(announced()).toEqual(['rfc6962-0 0', 'rfc6962-0 1']);
  const theirFiles = filesIn(bench.path('state'));

  bench.fill(first, ['new.example.com']);
  second.addPrecertificate(old);
  const starts: string[] = [];
  bench.server.intercept = ({ log, query }) =>
    void (query.has('start') && starts.push(`${log?.name} ${query.get('start')}`));
  await bench.run(['-start_at_end']);
  expect(starts.sort()).toEqual(['rfc6962-0 5', 'rfc6962-1 1']);
  expect(announced().slice(2)).toEqual(['rfc6962-0 5']);
  expect(filesIn(bench.path('state'))).toMatchObject(theirFiles);

  bench.fill(first, ['newer.example.com']);
  bench.fill(second, ['e.example.org']);
  await bench.runCertspotter(context);
  expect(announced().slice(3)).toEqual(['rfc6962-0 6']);

  starts.length = 0;
  bench.fill(first, ['newest.example.com']);
  bench.fill(second, ['f.example.org']);
  await bench.run();
  expect(starts.sort()).toEqual(['rfc6962-0 7', 'rfc6962-1 3']);
  expect(announced().slice(4)).toEqual(['rfc6962-0 7']);
});

test('Cert Spotter runs on a state directory that we made, and repeats no certificate', async (context) => {
  needProgram(context, 'certspotter');
  const bench = await newBench();
  bench.fill(bench.addLog('rfc6962'), ['a.example.com', 'b.example.com']);
  await bench.run();
  await bench.runCertspotter(context);
  expect(bench.events().map((event) => event.ENTRY_INDEX)).toEqual(['0', '1']);
});
