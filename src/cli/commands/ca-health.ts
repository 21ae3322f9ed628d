import type { Command } from 'commander';
import { createHttpClient } from '../../app/network.js';
import { sandboxFolder, withSandbox } from '../../app/sandboxed.js';
import { NETWORK_SETTINGS, type Settings, STORE_SETTINGS } from '../../app/settings.js';
import { openExistingStore, withStore } from '../../app/store.js';
import { CertwrightError } from '../../core/errors.js';
import { formatDuration, plural } from '../../core/units.js';
import type { Database } from '../../db/database.js';
import { type CaHealthJson, type HealthStatus, listCaHealth } from '../../revocation/ca-health.js';
import { sampleOcspNow } from '../../revocation/ocsp-watch.js';
import { addSettings, readSettings } from '../setting-sources.js';
import { type Terminal, table } from '../terminal.js';

const PROBLEMS_SHOWN = 10;
const WORDS: Record<HealthStatus, string> = {
  ok: 'ok',
  fault: 'FAULT',
  inconclusive: 'inconclusive',
  not_applicable: 'n/a',
  unchecked: 'unchecked',
};

export function define(command: Command, terminal: Terminal): void {
  addSettings(command, { Storage: STORE_SETTINGS, Network: NETWORK_SETTINGS })
    .description("show what is wrong with each issuer's CRLs and OCSP responder")
    .option('--faults-only', 'leave out issuers without faults')
    .option('--refresh', 'sample every OCSP responder now')
    .option('--json', 'print one object a line')
    .action(async ({ faultsOnly, refresh, json }: { faultsOnly?: boolean; refresh?: boolean; json?: boolean }) => {
      const settings = await readSettings(command);
      const issuers = await withStore(openExistingStore(settings), async (database) => {
        if (refresh) await sampleNow(settings, database, terminal);
        return listCaHealth(database, Date.now(), { faultsOnly });
      });
      if (json) return terminal.printJson(...issuers);
      if (issuers.length === 0) {
        return terminal.info(
          faultsOnly ? 'No faults are known.' : 'No issuer with unexpired certificates is known yet.',
        );
      }
      const heading = ['ISSUER', 'CRL', 'OCSP', 'FAILED', 'TIME', 'SAMPLED', 'NAME'];
      await terminal.print(...table([heading, ...issuers.map(rowOf)], [3, 4]), ...issuers.flatMap(problemLines));
      if (!refresh && issuers.some(({ ocsp }) => ocsp.status === 'unchecked')) {
        terminal.info('`certwright serve` samples OCSP responders; --refresh does it now.');
      }
    });
}

async function sampleNow(settings: Settings, database: Database, reporter: Terminal): Promise<void> {
  if (!settings.revocation) throw new CertwrightError('bad_usage', '--refresh cannot be used with revocation off');
  const sample = async (current: Settings): Promise<void> => {
    const http = createHttpClient(current);
    const context = { database, http, clock: Date.now, reporter };
    await sampleOcspNow(context, new AbortController().signal).finally(() => http.close());
  };
  if (!settings.sandbox) return sample(settings);
  // A sandbox that is not running is started for the while, or its CAs would be blamed for their silence.
  const isRunning = await (await import('../../sandbox/control.js')).remoteDesk(sandboxFolder(settings));
  return isRunning ? sample(settings) : withSandbox({ ...settings, sandboxTraffic: false }, reporter, sample);
}

function rowOf({ issuer, crl, ocsp }: CaHealthJson): string[] {
  const { checks, failures, median_response_time_ms: time } = ocsp.history;
  return [
    issuer.friendly_name,
    WORDS[crl.status],
    WORDS[ocsp.status],
    checks > 0 ? `${failures} of ${checks}` : '-',
    time === null ? '-' : `${time} ms`,
    ocsp.checked_at ? `${formatDuration(Date.now() - Date.parse(ocsp.checked_at))} ago` : '-',
    issuer.name,
  ];
}

function problemLines({ issuer, crl, ocsp }: CaHealthJson): string[] {
  const excuse = (isExcused: boolean): string => (isExcused ? ' (not held against the CA)' : '');
  const shown = crl.problems.toSorted((a, b) => Number(b.fatal) - Number(a.fatal)).slice(0, PROBLEMS_SHOWN);
  const lines = shown.map(({ url, message, local }) => `  CRL ${url}: ${message}${excuse(local)}`);
  const hidden = crl.problems.length - shown.length;
  if (hidden > 0) lines.push(`  ${plural(hidden, 'more CRL problem')}; --json lists them all`);
  if (ocsp.problem) {
    const where = ocsp.responder_url ? ` ${ocsp.responder_url}` : '';
    lines.push(`  OCSP${where}: ${ocsp.problem.message}${excuse(ocsp.status === 'inconclusive')}`);
  }
  return lines.length > 0 ? ['', `${issuer.friendly_name} (${issuer.name})`, ...lines] : [];
}
