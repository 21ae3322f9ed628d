#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { VERSION } from '../app/version.js';
import { CertwrightError, exitCodeOf } from '../core/errors.js';
import { Terminal } from './terminal.js';

type CommandModule = { define(command: Command, terminal: Terminal): void };

/** In the order of the help. A module is loaded only when it is needed, which keeps each command quick to start. */
const COMMANDS: Record<string, () => Promise<CommandModule>> = {
  serve: () => import('./commands/serve.js'),
  sync: () => import('./commands/sync.js'),
  status: () => import('./commands/status.js'),
  search: () => import('./commands/search.js'),
  export: () => import('./commands/export.js'),
  watch: () => import('./commands/watch.js'),
  authorize: () => import('./commands/authorize.js'),
  alerts: () => import('./commands/alerts.js'),
  channel: () => import('./commands/channel.js'),
  dns: () => import('./commands/dns.js'),
  cert: () => import('./commands/cert.js'),
  req: () => import('./commands/req.js'),
  accounts: () => import('./commands/accounts.js'),
  keys: () => import('./commands/keys.js'),
  audit: () => import('./commands/audit.js'),
  caa: () => import('./commands/caa.js'),
  sandbox: () => import('./commands/sandbox.js'),
  monitor: () => import('./commands/monitor.js'),
  inspect: () => import('./commands/inspect.js'),
  'ca-health': () => import('./commands/ca-health.js'),
  p12: () => import('./commands/p12.js'),
  checkcrl: () => import('./commands/checkcrl.js'),
  evalocsp: () => import('./commands/evalocsp.js'),
  tlshello: () => import('./commands/tlshello.js'),
  'sni-proxy': () => import('./commands/sni-proxy.js'),
  'ssh-access': () => import('./commands/ssh-access.js'),
};

async function run(terminal: Terminal): Promise<void> {
  const program = new Command('certwright')
    .description('Follows and verifies the Certificate Transparency logs, and serves what they hold.')
    .version(VERSION)
    .enablePositionalOptions()
    .exitOverride()
    .addHelpText('after', '\nTo try it with no network:\n  certwright serve --sandbox');
  const chosen = Object.entries(COMMANDS).filter(([name]) => name === process.argv[2]);
  for (const [name, load] of chosen.length > 0 ? chosen : Object.entries(COMMANDS)) {
    (await load()).define(program.command(name), terminal);
  }
  await program.parseAsync();
}

// A reader such as `head` has all that it wants.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') process.stderr.write(`error: cannot write the output: ${error.message}\n`);
  process.exit(error.code === 'EPIPE' ? 0 : 1);
});

const terminal = new Terminal();
try {
  await run(terminal);
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : exitCodeOf('bad_usage');
  } else if (error instanceof CertwrightError) {
    terminal.error(error.message);
    process.exitCode = exitCodeOf(error.code);
  } else {
    throw error;
  }
}
