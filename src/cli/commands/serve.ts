import type { Command } from 'commander';
import { offerFirstRun } from '../../accounts/first-run.js';
import { runInBackground } from '../../app/background.js';
import { HOW_TO_BEGIN, hasWork } from '../../app/beginning.js';
import { withSandbox } from '../../app/sandboxed.js';
import {
  APPROVAL_SETTINGS,
  CA_SETTINGS,
  DNS_PROVIDER_SETTINGS,
  INDEX_SETTINGS,
  MESSAGE_SETTINGS,
  NETWORK_SETTINGS,
  publicUrlOf,
  SERVER_SETTINGS,
  type Settings,
  STORE_SETTINGS,
} from '../../app/settings.js';
import { openStore, stateFolder, withStore } from '../../app/store.js';
import { pause } from '../../core/time.js';
import type { Database } from '../../db/database.js';
import { hasCcadb } from '../../issuers/issuer-lookup.js';
import { listLogs } from '../../logs/log-status.js';
import { interruptSignal } from '../interrupt.js';
import { addSettings, readSettings } from '../setting-sources.js';
import type { Terminal } from '../terminal.js';

export function define(command: Command, terminal: Terminal): void {
  const groups = {
    'What to index': INDEX_SETTINGS,
    Server: SERVER_SETTINGS,
    'Certificate authorities': CA_SETTINGS,
    Approval: APPROVAL_SETTINGS,
    'DNS providers': DNS_PROVIDER_SETTINGS,
    Storage: STORE_SETTINGS,
    Alerts: MESSAGE_SETTINGS,
    Network: NETWORK_SETTINGS,
  };
  addSettings(command, groups)
    .description('follow the logs, send alerts and serve the API')
    .addHelpText(
      'after',
      '\nExamples:\n  certwright serve --sandbox\n  certwright serve --watch example.com --contact you@example.com',
    )
    .action(async () => {
      await withSandbox(await readSettings(command), terminal, (settings) =>
        withStore(openStore(settings), (database) => withDnsServer(settings, database, terminal)),
      );
    });
}

async function withDnsServer(settings: Settings, database: Database, terminal: Terminal): Promise<void> {
  if (settings.dnsListen.length === 0) return serve(settings, database, terminal);
  const { startDnsService } = await import('../../app/dns-service.js');
  const stop = await startDnsService({ settings, database, clock: Date.now, reporter: terminal });
  await serve(settings, database, terminal).finally(stop);
}

async function serve(settings: Settings, database: Database, terminal: Terminal): Promise<void> {
  const signal = interruptSignal();
  const startedAt = Date.now();
  const { buildApi, listen } = await import('../../http/server.js');
  const api = await buildApi({ database, clock: Date.now, reporter: terminal, settings });
  const url = await listen(api, settings.listen);
  // Only now is the port known, if the system chose it.
  settings.publicUrl ??= url;
  const place = settings.database ? 'PostgreSQL' : stateFolder(settings);
  terminal.info(`Serving ${settings.sandbox ? 'the sandbox ' : ''}at ${url}, with data in ${place}.`);
  terminal.info(await invitation(settings, database));

  async function suggestSearch(): Promise<void> {
    if (!(await hasWork(settings, database.queries))) return terminal.warn(HOW_TO_BEGIN);
    if (settings.sandbox) await untilRead(database, startedAt, signal);
    else if (settings.from === 'end' && !settings.historyFrom)
      terminal.info(
        'A new log is begun at its end, so certificates show as they are logged from then on. --history-from adds older ones.',
      );
    const query = `domain=${settings.watch[0] ?? 'example.com'}&include_subdomains=true&expand=dns_names&expand=issuer`;
    if (!signal.aborted) terminal.info(`Try: curl '${url}/v1/issuances?${query}'`);
  }
  // The hint is a courtesy, and its failure must not stop the server.
  suggestSearch().catch(() => {});

  try {
    await runInBackground(settings, terminal, signal);
  } finally {
    await api.close();
  }
}

/** The secret is in the fragment, which a browser sends to no server, proxy or other site. */
async function invitation(settings: Settings, database: Database): Promise<string> {
  const { isLocalInstall } = await import('../../http/origins.js');
  const address = publicUrlOf(settings);
  if (settings.sandbox && isLocalInstall(settings)) return `Open ${address}/ for the console. It needs no sign-in.`;
  const secret = await offerFirstRun(database, Date.now());
  if (secret === undefined) return `Open ${address}/ for the console.`;
  return `To choose the administrator's password, open this link. It works once, for a day: ${address}/first-run#${secret}`;
}

/** Resolves once every log has been read up to some time after `time`, and the CAs have their names. */
async function untilRead(database: Database, time: number, signal: AbortSignal): Promise<void> {
  for (; !signal.aborted; await pause(50, signal)) {
    const logs = (await listLogs(database.queries)).filter((log) => log.followed);
    if (logs.length > 0 && logs.every((log) => (log.read_through ?? 0) >= time) && (await hasCcadb(database.queries)))
      return;
  }
}
