import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { notFound } from '../../src/sandbox/answer.js';
import { filesIn, newBench } from './bench.js';

test('mistakes end it with the exit codes of Cert Spotter', async () => {
  const bench = await newBench();
  bench.addLog('static');
  const ends = async (flags: string[], code: number, message: string) =>
    expect(await bench.start(flags).done).toMatchObject({ code, stderr: expect.stringContaining(message) });
  await ends(['-stdot'], 2, 'did you mean "-stdout"?');
  await ends(['-healthcheck', 'daily'], 2, 'Expected a duration');
  await ends(['-watchlist', bench.path('absent')], 1, 'there is no such file');
  await ends(
    ['-watchlist', bench.write('bad', '# ours\n\na.example b.example\n')],
    1,
    'bad, line 3: unexpected "b.example"',
  );
  await ends(['-logs', bench.path('absent')], 1, 'cannot load the log list');
  await ends(['-logs', bench.server.route('gone.json', notFound)], 1, 'HTTP 404');
  await ends(['-state_dir', bench.path('bad')], 1, 'cannot read');
  rmSync(bench.path('config/hooks.d'), { recursive: true });
  await ends(['-stdout', '-stdout=false'], 2, 'nobody would be told');
  bench.write('config/email_recipients', '');
  await ends(['-logs', bench.path('absent')], 1, 'warning: nobody would be told');
  rmSync(bench.path('config/watchlist'));
  await ends(['-stdout'], 2, 'there is no watchlist');
  expect(await bench.start(['-version']).done).toMatchObject({ code: 0, stdout: expect.stringMatching(/version \d/) });
  expect(await bench.start(['-help']).done).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('--start_at_end'),
  });
});

test('the watchlist can come from standard input, and the state go anywhere', async () => {
  const bench = await newBench();
  bench.fill(bench.addLog('static'), ['example.com', 'example.org']);
  await bench.run(['-watchlist', '-', `--state-dir=${bench.path('other')}`], { input: 'example.org' });
  expect(bench.events()).toMatchObject([{ WATCH_ITEM: 'example.org' }]);
  expect(filesIn(bench.path('other'))).toHaveProperty('version', '2\n');
});

test('every log of a given list is followed, whatever its state', async () => {
  const bench = await newBench();
  const listing = { state: { retired: {} }, temporal_interval: { end_exclusive: '2020-01-01T00:00:00Z' } };
  bench.fill(bench.addLog('rfc6962', { listing }), ['example.com']);
  await bench.run();
  expect(bench.events()).toHaveLength(1);
});

test('a list from a URL reaches a private log only with --allow-net', async () => {
  const bench = await newBench();
  bench.fill(bench.addLog('rfc6962'), ['example.com']);
  let requests = 0;
  bench.server.intercept = ({ log }) => void (log && requests++);
  const guarded = bench.start(['-logs', bench.server.logListUrl]);
  await guarded.said(/refused 127\.0\.0\.1.*--allow-net/);
  await guarded.stop();
  expect(requests).toBe(0);

  const agents = new Set<string | undefined>();
  bench.server.intercept = ({ request }) => void agents.add(request.headers['user-agent']);
  await bench.run(['-logs', bench.server.logListUrl, '--allow-net', '127.0.0.1', '-contact', 'me@example.com']);
  expect(bench.events()).toHaveLength(1);
  expect([...agents]).toEqual([expect.stringContaining('me@example.com')]);
});
