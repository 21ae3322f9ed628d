import type { Command } from 'commander';
import { HOW_TO_BEGIN, selectionOf, syncIndex } from '../../app/indexer.js';
import { createHttpClient } from '../../app/network.js';
import { withSandbox } from '../../app/sandboxed.js';
import { INDEX_SETTINGS, NETWORK_SETTINGS, type Settings, STORE_SETTINGS } from '../../app/settings.js';
import { openStore, withStore } from '../../app/store.js';
import { CertwrightError } from '../../core/errors.js';
import { formatDuration, plural } from '../../core/units.js';
import type { Database } from '../../db/database.js';
import { listLogs } from '../../logs/log-status.js';
import { interruptSignal } from '../interrupt.js';
import { addSettings, readSettings } from '../setting-sources.js';
import { SyncProgress } from '../sync-progress.js';
import type { Terminal } from '../terminal.js';

export function define(command: Command, terminal: Terminal): void {
  addSettings(command, { 'What to index': INDEX_SETTINGS, Storage: STORE_SETTINGS, Network: NETWORK_SETTINGS })
    .description("catch up with each log's current head, and exit")
    .option('--json', 'print a summary as JSON')
    .addHelpText('after', '\nExample:\n  certwright sync --watch example.com --contact you@example.com')
    .action(async ({ json }: { json?: boolean }) => {
      const given = await readSettings(command);
      if (selectionOf(given).isEmpty) throw new CertwrightError('bad_usage', HOW_TO_BEGIN);
      await withSandbox(given, terminal, (settings) =>
        withStore(openStore(settings), (database) => sync(settings, database, terminal, json === true)),
      );
    });
}

async function sync(settings: Settings, database: Database, terminal: Terminal, json: boolean): Promise<void> {
  const began = performance.now();
  const signal = interruptSignal();
  const http = createHttpClient(settings);
  const progress = new SyncProgress(terminal);
  const total = { added: 0, malformed: 0 };
  const context = { settings, database, http, clock: Date.now, reporter: terminal };
  const failures = await syncIndex(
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
  if (progress.entries === 0 && failures.length === 0 && logs.every((log) => log.position === log.start_index)) {
    terminal.info('The logs were begun at their ends. Later runs find what is logged from now on.');
  }
  if (json)
    await terminal.printJson({
      entries: progress.entries,
      new_issuances: total.added,
      malformed_entries: total.malformed,
      failures,
    });
  const last = failures.at(-1);
  if (last === undefined) return;
  for (const failure of failures.slice(0, -1)) terminal.error(failure);
  throw new CertwrightError('sync_incomplete', last);
}
