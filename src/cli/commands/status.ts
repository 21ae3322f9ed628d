import { type Command, Option } from 'commander';
import { STORE_SETTINGS } from '../../app/settings.js';
import { type IndexStatus, type LogStatusJson, readStatus } from '../../app/status.js';
import { openExistingStore, withStore } from '../../app/store.js';
import { formatTime } from '../../core/time.js';
import { formatCount, formatDuration, plural } from '../../core/units.js';
import type { Database } from '../../db/database.js';
import { coverageJson, describeCoverage } from '../../issuances/coverage.js';
import { listMalformed } from '../../issuances/inventory.js';
import { listEvidence, listLogs } from '../../logs/log-status.js';
import { addSettings, readSettings } from '../setting-sources.js';
import { type Terminal, table } from '../terminal.js';

const SCOPES_SHOWN = 20;

export function define(command: Command, terminal: Terminal): void {
  addSettings(command, { Storage: STORE_SETTINGS })
    .description('show what the index holds and covers, and how far each log has been read')
    .option('--json', 'print the same as JSON')
    .addOption(
      new Option('--evidence', 'print the evidence against logs that lied, as JSON lines').conflicts('malformed'),
    )
    .option('--malformed', 'print the entries that could not be read cleanly, as JSON lines')
    .action(async (options: { json?: boolean; evidence?: boolean; malformed?: boolean }) => {
      await withStore(openExistingStore(await readSettings(command)), async (database) => {
        if (options.evidence) return printEvidence(database, terminal);
        if (options.malformed) return printMalformed(database, terminal);
        const status = await readStatus(database, Date.now());
        return options.json ? terminal.printJson(statusJson(status)) : terminal.print(...statusLines(status));
      });
    });
}

function statusJson({ issuances, open_alerts, scopes, logs }: IndexStatus): object {
  const coverage = scopes.map(({ domain, coverage }) => ({
    domain: domain || null,
    ...coverageJson(coverage),
  }));
  return { issuances, open_alerts, coverage, logs };
}

function statusLines({ issuances, open_alerts, scopes, logs }: IndexStatus): string[] {
  const followed = logs.filter((log) => log.followed);
  const lines = [
    `${plural(issuances, 'issuance')} stored.${open_alerts > 0 ? ` ${plural(open_alerts, 'open alert')}; see \`certwright alerts\`.` : ''}`,
  ];
  lines.push(...scopes.slice(0, SCOPES_SHOWN).map(({ domain, coverage }) => describeCoverage(coverage, domain)));
  if (scopes.length > SCOPES_SHOWN)
    lines.push(`${plural(scopes.length - SCOPES_SHOWN, 'more domain')}; --json lists them all.`);
  if (scopes.length === 0) lines.push('Nothing is watched. Begin with `certwright serve --watch yourdomain.com`.');
  if (followed.length > 0)
    lines.push(
      '',
      ...table([['LOG', 'PROTOCOL', 'POSITION', 'BACKLOG', 'CAUGHT UP', 'STATE'], ...followed.map(rowOf)], [2, 3]),
    );

  const notes = logs.flatMap(({ description, followed, error, lies, malformed_entries }) => [
    ...(followed && error ? [`${description}: ${error.message} (${error.time})`] : []),
    ...(lies > 0 ? [`${description}: ${plural(lies, 'lie')} on record; see --evidence`] : []),
    ...(malformed_entries > 0
      ? [`${description}: ${plural(malformed_entries, 'malformed entry', 'malformed entries')}; see --malformed`]
      : []),
  ]);
  return notes.length > 0 ? [...lines, '', ...notes] : lines;
}

function rowOf({ description, protocol, position, tree_size, read_through, behind, error }: LogStatusJson): string[] {
  return [
    description,
    protocol,
    position === null ? '-' : formatCount(position),
    position === null || tree_size === null ? '-' : formatCount(tree_size - position),
    read_through === null ? 'never' : `${formatDuration(Date.now() - Date.parse(read_through))} ago`,
    error ? 'FAILING' : behind ? 'behind' : 'ok',
  ];
}

async function printEvidence({ queries }: Database, terminal: Terminal): Promise<void> {
  for (const { log_id, url, code, message, first_seen, last_seen, times_seen, evidence } of await listEvidence(
    queries,
  )) {
    const seen = { first_seen: formatTime(first_seen), last_seen: formatTime(last_seen), times_seen };
    await terminal.printJson({ log_id, url, code, message, ...seen, evidence: JSON.parse(evidence) });
  }
}

async function printMalformed({ queries }: Database, terminal: Terminal): Promise<void> {
  for (const { id, log_id, url } of await listLogs(queries)) {
    for (let after: number | undefined = -1; after !== undefined; ) {
      const page = await listMalformed(queries, id, after);
      for (const { log_index, reason, found_at, leaf_input } of page) {
        await terminal.printJson({
          log_id,
          url,
          index: log_index,
          reason,
          found_at: formatTime(found_at),
          leaf_input: leaf_input.toString('base64'),
        });
      }
      after = page.at(-1)?.log_index;
    }
  }
}
