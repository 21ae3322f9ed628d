import { type Command, InvalidArgumentError, Option } from 'commander';
import { type MonitorFlags, runMonitor } from '../../app/monitor.js';
import { NETWORK_SETTINGS } from '../../app/settings.js';
import { VERSION } from '../../app/version.js';
import { CertwrightError } from '../../core/errors.js';
import { DAY } from '../../core/time.js';
import { parseDuration } from '../../core/units.js';
import { acceptGoFlags } from '../go-flags.js';
import { interruptSignal } from '../interrupt.js';
import { addSettings, readSettings } from '../setting-sources.js';
import type { Terminal } from '../terminal.js';

const HELP = `
Flags take one dash or two. The watchlist, email_recipients and hooks.d are read from
$CERTSPOTTER_CONFIG_DIR or ~/.certspotter.

Example:
  echo .example.com | certwright monitor -watchlist - -start_at_end -stdout`;

export function define(command: Command, terminal: Terminal): void {
  command
    .description('watch the logs for your domains with no server, in place of certspotter')
    .option('--watchlist <FILE>', 'the domains to watch, or - for standard input')
    .option('--stdout', 'print each event')
    .option('--email <ADDRESS>', 'mail each event by sendmail (repeatable)', (address, all: string[] = []) => [
      ...all,
      address,
    ])
    .option('--script <PROGRAM>', 'run this for each event')
    .option('--state_dir <DIR>', 'where positions and certificates are kept (default: ~/.certspotter)')
    .option('--start_at_end', 'begin a new log at its end, which saves terabytes')
    .option('--no_save', 'keep no certificates, and so tell of every copy of one')
    .addOption(
      new Option('--healthcheck <DURATION>', 'how often to report lasting trouble')
        .argParser(interval)
        .default(DAY, '24h'),
    )
    .option('--logs <FILE|URL>', "the log list (default: Chrome's and Apple's)")
    .option('--verbose', 'report progress on standard error')
    .option('--version', 'print the version')
    // Cert Spotter dropped this in 0.20. Page sizes adapt to each log.
    .addOption(new Option('--batch_size <N>').hideHelp());
  addSettings(command, { Logs: ['logsKey', 'onlyLog', 'skipLog', 'poll'], Network: NETWORK_SETTINGS });
  acceptGoFlags(command);
  command.addHelpText('after', HELP).action(async (flags: MonitorFlags & { version?: boolean }) => {
    if (flags.version) return terminal.print(`certwright version ${VERSION}`);
    // A reader that has gone is a failure here, which `print` reports.
    process.stdout.removeAllListeners('error').on('error', () => {});
    const host = { environment: process.env, pid: process.pid, reporter: terminal, print, stopSignal: interruptSignal };
    await runMonitor(flags, await readSettings(command), host);
  });
}

function interval(text: string): number {
  const duration = parseDuration(text.replace(/^\+/, '').replace(/(?<!\d)\./g, '0.'));
  if (!duration) throw new InvalidArgumentError('Expected a duration such as 24h or 1h30m.');
  return duration;
}

/** Waits until the text has left this process, since its certificate is then marked as notified. */
function print(text: string): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (cause) => {
      if (!cause) return resolve();
      reject(new CertwrightError('notification_failed', `cannot write the output: ${cause.message}`, { cause }));
    });
  });
}
