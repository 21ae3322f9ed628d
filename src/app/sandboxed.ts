import { join } from 'node:path';
import type { Reporter } from '../core/reporter.js';
import type { Settings } from './settings.js';
import { stateFolder } from './store.js';

/** With `--sandbox`, runs the test CA and logs for as long as `work` takes, and points the settings at them. */
export async function withSandbox<T>(
  settings: Settings,
  reporter: Reporter,
  work: (settings: Settings) => Promise<T>,
): Promise<T> {
  if (!settings.sandbox) return work(settings);
  const { startSandbox } = await import('../sandbox/sandbox.js');
  const sandbox = await startSandbox({ directory: join(stateFolder(settings), 'ca'), clock: Date.now, reporter });
  return work({ ...settings, logs: [sandbox.logListUrl], ccadb: sandbox.ccadbUrls }).finally(() => sandbox.close());
}
