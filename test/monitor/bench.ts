// Logs on loopback, a home folder with a recording hook, and both monitors to run on them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, type TestContext } from 'vitest';
import type { TestLog } from '../../src/sandbox/test-log.js';
import { startCommand } from '../support/command.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { newLogs, PATIENTLY } from '../support/world.js';

export type Variables = Record<string, string>;

/** Every file below a folder, by its relative path. */
export function filesIn(folder: string): Record<string, string> {
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' }).sort();
  const files = names.filter((name) => statSync(join(folder, name)).isFile());
  return Object.fromEntries(files.map((name) => [name, readFileSync(join(folder, name), 'utf8')]));
}

export async function newBench(watchlist = '.example.com\n') {
  const logs = await newLogs(Date.now);
  const home = scratchFolder();
  const path = (name: string) => join(home, name);
  const read = (name: string) => (existsSync(path(name)) ? readFileSync(path(name), 'utf8') : '');
  const write = (name: string, content: string | Buffer, mode = 0o644) => {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), content, { mode });
    return path(name);
  };
  const script = (name: string, body: string) => write(name, `#!/bin/sh\n${body}\n`, 0o755);
  const env = {
    HOME: home,
    TMPDIR: path('tmp'),
    CERTSPOTTER_CONFIG_DIR: path('config'),
    CERTSPOTTER_STATE_DIR: path('state'),
    CERTSPOTTER_CACHE_DIR: path('cache'),
    SENDMAIL_PATH: script(
      'sendmail',
      'printf "%s\\n" "$@" >> "$HOME/sendmail-arguments"; cat /dev/stdin >> "$HOME/mail"',
    ),
    EMAIL: '',
  };
  mkdirSync(env.TMPDIR);
  write('config/watchlist', watchlist);
  // One write for each event, so that a reader never sees half of one.
  script(
    'config/hooks.d/50-record',
    `exec awk 'BEGIN { for (name in ENVIRON) all = all name "=" ENVIRON[name] "\\037"; printf "%s\\036", all }' >> "$HOME/events"`,
  );
  const listFlags = () => ['-logs', write('logs.json', logs.server.logList())];

  const start = (flags: string[] = [], options: { env?: Variables; input?: string } = {}) =>
    startCommand(['monitor', ...listFlags(), '-verbose', '-poll=100ms', ...flags], {
      ...options,
      env: { ...env, ...options.env },
    });
  const caughtUp = async (monitor: ReturnType<typeof start>, which = logs.server.logs) => {
    for (const log of which) await monitor.said(new RegExp(`/${log.name}/ up to position ${log.size}\\.`));
  };
  const logFolder = (log: TestLog) => `state/logs/${log.logId.toString('base64url')}`;

  return {
    ...logs,
    env,
    path,
    read,
    write,
    script,
    start,
    caughtUp,
    logFolder,
    /** What the hook was given, each time that it ran. */
    events: (): Variables[] =>
      read('events')
        .split('\x1e')
        .slice(0, -1)
        .map((event) => event.split('\x1f').slice(0, -1))
        .map((pairs) => Object.fromEntries(pairs.map((pair) => pair.split(/=(.*)/s, 2)))),
    /** Runs our monitor until it has read the logs to their ends, each of which must have something new. */
    async run(flags: string[] = [], options: Parameters<typeof start>[1] = {}) {
      const monitor = start(flags, options);
      await caughtUp(monitor);
      const result = await monitor.stop();
      expect(result.code, result.stderr).toBe(0);
      return result;
    },
    /** Runs Cert Spotter likewise, and gives its standard output. */
    async runCertspotter(context: TestContext, flags: string[] = []) {
      const child = spawn(needProgram(context, 'certspotter'), [...listFlags(), ...flags], {
        env: { ...env, PATH: process.env.PATH },
      });
      const closed = once(child, 'close');
      onTestFinished(() => void child.kill('SIGKILL'));
      const output = { stdout: '', stderr: '' };
      child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
      child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
      for (const log of logs.server.logs) {
        const position = () => JSON.parse(read(`${logFolder(log)}/state.json`) || '{}').verified_position?.size;
        await expect.poll(() => position() ?? output.stderr, PATIENTLY).toBe(log.size);
      }
      child.kill();
      expect(await closed, output.stderr).toEqual([0, null]);
      return output.stdout;
    },
  };
}

export type Bench = Awaited<ReturnType<typeof newBench>>;
