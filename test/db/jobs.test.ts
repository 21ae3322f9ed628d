import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, type TestContext, test } from 'vitest';
import { HOUR, MINUTE, pause, SECOND } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import {
  backoff,
  cancelJob,
  createJobTables,
  ensureJobs,
  type JobHandler,
  type JobRequest,
  type RunningJob,
  scheduleJobs,
} from '../../src/db/jobs.js';
import { livenessOf, processOwner } from '../../src/db/jobs-owner.js';
import { drainJobs, type JobRunnerOptions, runJobs } from '../../src/db/jobs-runner.js';
import { migrate } from '../../src/db/migrate.js';
import { readProperty, writeProperty } from '../../src/db/properties.js';
import { ENGINES, newDatabaseOpener } from '../support/databases.js';

const START = Date.UTC(2030, 0, 15);
const PATIENTLY = { timeout: 40_000, interval: 10 };
const ELSEWHERE = JSON.stringify(['another machine', 1, '1']);

async function newQueue(context: TestContext, engine: Engine) {
  const open = await newDatabaseOpener(context, engine);
  const database = open();
  await migrate(database, [createJobTables]);
  const time = { now: START };
  const warnings: string[] = [];
  const reporter = { info() {}, warn: (text: string) => void warnings.push(text) };
  type Extra = Partial<JobRunnerOptions & JobHandler>;
  const optionsFor = (run: (job: RunningJob) => unknown, extra: Extra): JobRunnerOptions => ({
    ...{ database, reporter, clock: () => time.now, pollMs: 5, ...extra },
    handlers: [{ kind: 'test', ...extra, run: async (job) => (await run(job)) as undefined }],
  });
  return {
    open,
    database,
    time,
    warnings,
    rows: () => database.queries.selectFrom('jobs').selectAll().orderBy('key').execute(),
    schedule: (...requests: Partial<JobRequest>[]) =>
      scheduleJobs(
        database.queries,
        requests.map((request) => ({ kind: 'test', key: 'a', at: time.now, ...request })),
      ),
    drain: (run: (job: RunningJob) => unknown, extra: Extra = {}) =>
      drainJobs(optionsFor(run, extra), new AbortController().signal),
    start(run: (job: RunningJob) => unknown, extra: Extra = {}) {
      const stopping = new AbortController();
      const done = runJobs(optionsFor(run, extra), stopping.signal);
      const stop = () => {
        stopping.abort();
        return done;
      };
      onTestFinished(stop);
      return stop;
    },
  };
}

const untilAborted = async ({ signal }: RunningJob) => {
  if (!signal.aborted) await once(signal, 'abort');
  throw signal.reason;
};
const keys = (count: number, more: Partial<JobRequest> = {}) =>
  Array.from({ length: count }, (_, i) => ({ key: `${more.lane ?? ''}${i}`, ...more }));

/** The name of a process that was then killed. */
async function killedOwner() {
  const module = pathToFileURL(join(import.meta.dirname, '../../dist/db/jobs-owner.js'));
  const script = `console.log((await import('${module}')).processOwner()); setInterval(() => {}, 1000)`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', script]);
  onTestFinished(() => void child.kill('SIGKILL'));
  const owner = String((await once(child.stdout, 'data'))[0]).trim();
  expect(livenessOf(owner)).not.toBe('dead');
  child.kill('SIGKILL');
  await once(child, 'exit');
  return owner;
}

describe.each(ENGINES)('jobs on %s', (engine) => {
  test('a job is unique, keeps its earliest time and latest payload, and runs once when due', async (context) => {
    const { schedule, drain, rows, time, database } = await newQueue(context, engine);
    await schedule({ at: START + HOUR, payload: 1 }, { at: START + MINUTE, payload: 2 }, { kind: 'other' });
    await schedule({ at: START + HOUR, payload: { n: '\0' } });
    await ensureJobs(database.queries, [{ kind: 'test', key: 'a', at: 0, payload: 4 }]);
    const seen: unknown[] = [];
    const run = ({ payload }: RunningJob) => void seen.push(payload);
    await drain(run);
    expect(seen).toEqual([]);
    time.now += MINUTE;
    await drain(run);
    expect(seen).toEqual([{ n: '\0' }]);
    expect(await rows()).toMatchObject([{ kind: 'other' }]);
  });

  test('a job goes with the transaction that scheduled it', async (context) => {
    const { database, rows } = await newQueue(context, engine);
    const failing = database.transaction(async (transaction) => {
      await scheduleJobs(transaction, [{ kind: 'test', key: 'a', at: 0 }]);
      throw new Error('no');
    });
    await expect(failing).rejects.toThrow('no');
    expect(await rows()).toEqual([]);
  });

  test('scheduling a running job makes it run again, afterwards', async (context) => {
    const { schedule, drain } = await newQueue(context, engine);
    await schedule({ payload: 1 });
    const events: string[] = [];
    await drain(async ({ payload }) => {
      events.push(`begin ${payload}`);
      if (payload === 1) await schedule({ payload: 2 }).then(() => pause(30));
      events.push(`end ${payload}`);
      return START + HOUR;
    });
    expect(events).toEqual(['begin 1', 'end 1', 'begin 2', 'end 2']);
  });

  test('a failure is recorded, backs off, and is given up when its handler says', async (context) => {
    const { schedule, drain, rows, time, warnings } = await newQueue(context, engine);
    await schedule({});
    const delay = backoff(SECOND, 3 * SECOND);
    const retryDelay = (attempt: number) => (attempt < 4 ? delay(attempt) : undefined);
    for (const [i, wait] of [1000, 2000, 3000, undefined].entries()) {
      await drain(({ attempt }) => Promise.reject(new Error(`try\0${attempt}`)), { retryDelay });
      const due_at = wait ? time.now + wait : null;
      expect(await rows()).toMatchObject([{ attempts: i + 1, due_at, last_error: `try\\x00${i + 1}`, lease: null }]);
      time.now += HOUR;
    }
    expect(warnings).toHaveLength(4);
    await schedule({});
    await drain(({ attempt }) => time.now + attempt);
    expect(await rows()).toMatchObject([{ attempts: 0, last_error: null, due_at: time.now + 1 }]);
  });

  test('a drain neither retries nor repeats, however short the delay', async (context) => {
    const { schedule, drain } = await newQueue(context, engine);
    await schedule({ key: 'fails' }, { key: 'recurs' });
    const runs: string[] = [];
    const run = async ({ key }: RunningJob) => {
      runs.push(key);
      if (key === 'recurs') return START;
      await schedule({ key });
      throw new Error('no');
    };
    await drain(run, { retryDelay: () => 0 });
    expect(runs.toSorted()).toEqual(['fails', 'recurs']);
    await drain(run, { retryDelay: () => 0 });
    expect(runs).toHaveLength(4);
  });

  test('a recurring job creates itself and keeps its interval across runners', async (context) => {
    const { drain, time } = await newQueue(context, engine);
    const runs: number[] = [];
    for (let i = 0; i < 5; i++, time.now += HOUR / 2) await drain(() => void runs.push(time.now), { every: HOUR });
    expect(runs).toEqual([START, START + HOUR, START + 2 * HOUR]);
  });

  test('a full lane holds up no other, and both limits hold', async (context) => {
    const { schedule, start } = await newQueue(context, engine);
    await schedule(...keys(300, { lane: 'slow', at: 0 }), ...keys(10, { lane: 'x' }), ...keys(10, { lane: 'y' }));
    const counts = { slow: 0, done: 0, running: 0, most: 0 };
    const run = async (job: RunningJob) => {
      counts.most = Math.max(counts.most, ++counts.running);
      if (job.key.startsWith('slow') && ++counts.slow) await untilAborted(job);
      await pause(5);
      counts.running--;
      counts.done++;
    };
    start(run, { concurrency: 5, laneConcurrency: 3 });
    await expect.poll(() => counts.done, PATIENTLY).toBe(20);
    expect(counts.slow).toBe(3);
    expect(counts.most).toBeLessThanOrEqual(5);
  });

  test('several workers run each job once', async (context) => {
    const { schedule, drain, open, rows } = await newQueue(context, engine);
    await schedule(...keys(120));
    const runs: string[] = [];
    await Promise.all([1, 2, 3].map(() => drain(({ key }) => void runs.push(key), { database: open() })));
    expect(runs.toSorted()).toEqual(
      keys(120)
        .map(({ key }) => key)
        .sort(),
    );
    expect(await rows()).toEqual([]);
  });

  test('a heartbeat keeps the lease, and stopping hands the job back', async (context) => {
    const { schedule, start, rows, time, warnings } = await newQueue(context, engine);
    await schedule({});
    const stop = start(untilAborted, { leaseMs: 40 });
    await expect.poll(rows, PATIENTLY).toMatchObject([{ due_at: START + 40 }]);
    time.now += 30;
    await expect.poll(rows, PATIENTLY).toMatchObject([{ due_at: START + 70, attempts: 1 }]);
    await stop();
    expect(await rows()).toMatchObject([{ due_at: time.now, attempts: 0, lease: null }]);
    expect(warnings).toEqual([]);
  });

  test('a worker that was taken over cannot write', async (context) => {
    const { schedule, drain, database, time, rows } = await newQueue(context, engine);
    await schedule({});
    const write = (job: RunningJob, who: string) =>
      database.transaction(async (transaction) => {
        await writeProperty(transaction, 'by', who);
        await job.finish(transaction, START + HOUR);
      });
    let refusal: unknown;
    await drain(async (job) => {
      time.now += MINUTE;
      await drain((successor) => write(successor, 'successor'));
      refusal = await write(job, 'sleeper').catch((error) => error);
    });
    expect(refusal).toMatchObject({ code: 'lease_lost' });
    expect(await readProperty(database.queries, 'by')).toBe('successor');
    expect(await rows()).toMatchObject([{ due_at: START + HOUR, attempts: 0 }]);
  });

  test('cancelling a running job aborts it', async (context) => {
    const { schedule, drain, database, rows } = await newQueue(context, engine);
    await schedule({});
    await drain((job) => cancelJob(database.queries, job).then(() => untilAborted(job)), { leaseMs: 20 });
    expect(await rows()).toEqual([]);
  });

  test("a drain takes a killed process's job at once", async (context) => {
    const { schedule, drain, database } = await newQueue(context, engine);
    await schedule({ key: 'dead' }, { key: 'alive' });
    for (const [key, owner] of Object.entries({ dead: await killedOwner(), alive: processOwner() })) {
      const lease = { owner, lease: key, due_at: START + HOUR, attempts: 1 };
      await database.queries.updateTable('jobs').set(lease).where('key', '=', key).execute();
    }
    const runs: unknown[] = [];
    await drain(({ key, attempt }) => void runs.push([key, attempt]), { leaseMs: HOUR });
    expect(runs).toEqual([['dead', 2]]);
  });

  test.for(['runs out', 'is renewed'])("a drain waits until another machine's lease %s", async (what, context) => {
    const { schedule, drain, database, time } = await newQueue(context, engine);
    await schedule({});
    const jobs = database.queries.updateTable('jobs');
    await jobs.set({ owner: ELSEWHERE, lease: 'x', due_at: START + SECOND }).execute();
    await schedule({ key: 'first' });
    const runs: string[] = [];
    const drained = drain(({ key }) => void runs.push(key), { leaseMs: HOUR });
    await expect.poll(() => runs, PATIENTLY).toEqual(['first']);
    await pause(30);
    if (what === 'runs out') time.now += SECOND;
    else await jobs.set({ due_at: START + MINUTE }).execute();
    await drained;
    expect(runs).toEqual(what === 'runs out' ? ['first', 'a'] : ['first']);
  });
});

test('a process with a reused id is not taken for the owner', (context) => {
  if (process.platform !== 'linux') context.skip('only Linux tells when a process started');
  expect(livenessOf(processOwner())).toBe('alive');
  expect(livenessOf(JSON.stringify(JSON.parse(processOwner()).with(2, '1')))).toBe('dead');
});
