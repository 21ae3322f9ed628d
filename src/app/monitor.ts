// Sets up `certwright monitor` from Cert Spotter's flags, variables and files.
import { existsSync, lstatSync } from 'node:fs';
import { join } from 'node:path';
import { CertwrightError } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import type { Reporter } from '../core/reporter.js';
import type { LogListing } from '../logs/log-directory.js';
import { PUBLIC_LOG_LISTS } from '../logs/public-lists.js';
import type { Channels } from '../monitor/announcer.js';
import { type Folders, findFolders } from '../monitor/folders.js';
import { parseRecipients } from '../monitor/mail.js';
import { Monitor, type MonitorPlan } from '../monitor/monitor.js';
import { StateDirectory } from '../monitor/state-directory.js';
import { Watchlist } from '../monitor/watchlist.js';
import { readPkiFile } from '../pki/pki-file.js';
import { createHttpClient } from './network.js';
import type { Settings } from './settings.js';
import { openStore, withStore } from './store.js';

/** Cert Spotter's flags, as it spells them. `-logs` is among the settings. */
export interface MonitorFlags {
  watchlist?: string;
  state_dir?: string;
  start_at_end?: boolean;
  no_save?: boolean;
  email?: string[];
  script?: string;
  stdout?: boolean;
  /** In milliseconds. */
  healthcheck: number;
  verbose?: boolean;
}

export interface MonitorHost {
  environment: NodeJS.ProcessEnv;
  pid: number;
  reporter: Reporter;
  print(text: string): Promise<void>;
  /** Called once the files are read, so that a wait for standard input can still be interrupted at once. */
  stopSignal(): AbortSignal;
}

/** A link that leads nowhere counts, so that it is reported and not passed over. */
const isPresent = (path: string): boolean => {
  try {
    return existsSync(path) || lstatSync(path).isSymbolicLink();
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'ENOENT';
  }
};

export async function runMonitor(flags: MonitorFlags, settings: Settings, host: MonitorHost): Promise<void> {
  if (settings.sandbox) throw new CertwrightError('bad_usage', 'the monitor has no sandbox; unset that setting');
  const { reporter } = host;
  const folders = findFolders(host.environment, host.pid);
  const watchlistPath = flags.watchlist || join(folders.config, 'watchlist');
  if (!flags.watchlist && !isPresent(watchlistPath)) {
    throw new CertwrightError(
      'bad_usage',
      `there is no watchlist: create ${watchlistPath}, or name one with -watchlist`,
    );
  }
  const channels = await findChannels(flags, folders, host);
  const watchlist = new Watchlist(
    await readUserFile(watchlistPath),
    watchlistPath === '-' ? 'standard input' : watchlistPath,
  );
  for (const warning of watchlist.warnings) reporter.warn(warning);
  if (flags.verbose) for (const item of watchlist.items) reporter.info(`Watching ${item}`);
  if (flags.verbose) for (const recipient of channels.mail.to) reporter.info(`Mailing ${recipient}`);

  const plan: MonitorPlan = {
    watchlist,
    channels,
    listing: await listingOf(settings, reporter),
    from: flags.start_at_end ? 'end' : 'start',
    savesCertificates: !flags.no_save,
    poll: settings.poll,
    healthCheckInterval: flags.healthcheck,
    isVerbose: flags.verbose === true,
  };
  const stop = host.stopSignal();
  const directory = await StateDirectory.open(flags.state_dir || folders.state);
  await withStore(openStore({ data: directory.ownFolder, database: undefined, sandbox: false }), (database) => {
    const http = createHttpClient(settings);
    const monitor = new Monitor(plan, { directory, database, http, clock: Date.now, reporter }, stop);
    return monitor.run().finally(() => http.close());
  });
}

async function findChannels(
  flags: MonitorFlags,
  folders: Folders,
  { environment, print, reporter }: MonitorHost,
): Promise<Channels> {
  const { email = [], script, stdout } = flags;
  const recipientsPath = join(folders.config, 'email_recipients');
  const hookFolder = join(folders.config, 'hooks.d');
  const listed = isPresent(recipientsPath) && parseRecipients(await readUserFile(recipientsPath), recipientsPath);
  const to = [...email, ...(listed || [])];
  if (to.length === 0 && !script && !stdout && !isPresent(hookFolder)) {
    const problem = `nobody would be told: give -stdout, -email or -script, list addresses in ${recipientsPath}, or put programs in ${hookFolder}`;
    // Cert Spotter starts with an empty list of recipients, and still saves certificates.
    if (!listed) throw new CertwrightError('bad_usage', problem);
    reporter.warn(problem);
  }
  return {
    print: stdout ? print : undefined,
    mail: { from: environment.EMAIL || undefined, to },
    sendmail: environment.SENDMAIL_PATH || '/usr/sbin/sendmail',
    script,
    hookFolder,
    environment: folders.inherited,
  };
}

async function listingOf(
  { logs, logsKey, onlyLog, skipLog, contact }: Settings,
  reporter: Reporter,
): Promise<LogListing> {
  const isDefault = logs === PUBLIC_LOG_LISTS;
  if (isDefault && !contact)
    reporter.warn('give an e-mail address or URL with --contact, or some logs will throttle you');
  const key = logsKey === undefined ? undefined : readPkiFile(await readUserFile(logsKey), 'public key')[0];
  // Cert Spotter follows all of a list that it is given. The browsers' lists also hold logs that are long dead.
  return { sources: logs, key, only: onlyLog, skip: skipLog, isEveryLogUseful: !isDefault };
}
