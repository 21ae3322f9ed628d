import type { Command } from 'commander';
import { HOW_TO_BEGIN, hasWork } from '../../app/beginning.js';
import { syncOnce } from '../../app/duties.js';
import { createHttpClient } from '../../app/network.js';
import { withSandbox } from '../../app/sandboxed.js';
import {
  INDEX_SETTINGS,
  MESSAGE_SETTINGS,
  NETWORK_SETTINGS,
  readsLogs,
  type Settings,
  STORE_SETTINGS,
} from '../../app/settings.js';
import { openStore, storeExists, withStore } from '../../app/store.js';
import { CertwrightError } from '../../core/errors.js';
import { formatDuration, plural } from '../../core/units.js';
import type { Database } from '../../db/database.js';
import { listLogs } from '../../logs/log-status.js';
import { countOpenAlerts } from '../../watch/alerts.js';
import { interruptSignal } from '../interrupt.js';
import { addSettings, readSettings } from '../setting-sources.js';
import { SyncProgress } from '../sync-progress.js';
import type { Terminal } from '../terminal.js';

export function define(command: Command, terminal: Terminal): void {
  addSettings(command, {
    'What to index': INDEX_SETTINGS,
    Storage: STORE_SETTINGS,
    Alerts: MESSAGE_SETTINGS,
    Network: NETWORK_SETTINGS,
  })
    .description("catch up with each log's current head, refresh issuers and CRLs, send alerts, and exit")
    .option('--json', 'print a summary as JSON')
    .addHelpText('after', '\nExample:\n  certwright sync --watch example.com --contact you@example.com')
    .action(async ({ json }: { json?: boolean }) => {
      const given = await readSettings(command);
      if (!storeExists(given) && !(await hasWork(given))) throw new CertwrightError('bad_usage', HOW_TO_BEGIN);
      await withSandbox(given, terminal, (settings) =>
        withStore(openStore(settings), (database) => sync(settings, database, terminal, json === true)),
      );
    });
}

async function sync(settings: Settings, database: Database, terminal: Terminal, json: boolean): Promise<void> {
  if (!(await hasWork(settings, database.queries))) throw new CertwrightError('bad_usage', HOW_TO_BEGIN);
  const began = performance.now();
  const signal = interruptSignal();
  const http = createHttpClient(settings);
  const progress = new SyncProgress(terminal);
  const total = { added: 0, malformed: 0 };
  const context = { settings, database, http, clock: Date.now, reporter: terminal, mayUseThreads: true };
  const failures = await syncOnce(
    {
      ...context,
      onProgress: (update) => progress.update(update),
      onStored: ({ added, malformed }) => {
        total.added += added;
        total.malformed += malformed;
      },
    },
    signal,
  )
    .catch((error) => {
      throw signal.aborted
        ? new CertwrightError('sync_incomplete', 'interrupted; the next run resumes from here')
        : error;
    })
    .finally(() => http.close());

  const logs = await listLogs(database.queries);
  progress.finish((id) => logs.some((log) => log.id === id && log.error_code === null));
  const read = plural(progress.entries, 'entry', 'entries');
  terminal.info(
    `Read ${read} and found ${plural(total.added, 'new issuance')} in ${formatDuration(performance.now() - began)}.`,
  );
  if (total.malformed > 0) {
    terminal.warn(
      `${plural(total.malformed, 'entry was', 'entries were')} malformed; \`certwright status --malformed\` lists them`,
    );
  }
  if (
    progress.entries === 0 &&
    failures.length === 0 &&
    settings.from === 'end' &&
    readsLogs(settings) &&
    logs.every((log) => log.position === log.start_index)
  ) {
    terminal.info('The logs were begun at their ends. Later runs find what is logged from now on.');
  }
  const open = await countOpenAlerts(database.queries);
  if (open > 0) terminal.info(`${plural(open, 'alert is', 'alerts are')} open; \`certwright alerts\` lists them.`);
  if (json)
    await terminal.printJson({
      entries: progress.entries,
      new_issuances: total.added,
      malformed_entries: total.malformed,
      failures,
    });
  const last = failures.at(-1);
  if (last === undefined) return;
  for (const failure of failures.slice(0, -1)) terminal.error(failure.message);
  throw new CertwrightError('sync_incomplete', last.message);
}
