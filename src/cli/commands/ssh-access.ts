import { isIPv6 } from 'node:net';
import { type Command, Option } from 'commander';
import { createHttpClient, reach } from '../../app/network.js';
import { duration, hostPort } from '../../app/setting-kinds.js';
import { CertwrightError, messageOf } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import { DAY, SECOND } from '../../core/time.js';
import { plural } from '../../core/units.js';
import { hostAndPort } from '../../net/name-resolver.js';
import { type AccessReport, auditAccess, type SshAccount } from '../../tools/ssh-access.js';
import { type KeySource, readKeySource } from '../../tools/ssh-key-source.js';
import { addSettings, readSettings } from '../setting-sources.js';
import type { Terminal } from '../terminal.js';

interface Options {
  timeout: string;
  githubUrl: string;
  exempt?: boolean;
  json?: boolean;
}

/** The exit codes of whoarethey. */
const EXIT = { accepted: 0, refused: 1, unsure: 4 };

const EXAMPLES = `
It prints each source that has an accepted key. The exit code is 0 if there is one, 1 if every key was refused,
and 4 if none was accepted but some could not be tested.

Examples:
  certwright ssh-access server.example deploy alice.pub bob.pub
  certwright ssh-access server.example:2222 root github:alice --json`;

export function define(command: Command, terminal: Terminal): void {
  addSettings(command, { Network: ['sourceAddress', 'resolver'] })
    .description('say which public keys your SSH server would accept, without logging in')
    .argument('<HOST[:PORT]>', 'a server that you run')
    .argument('<USER>', 'the account on it')
    .argument('<SOURCE...>', 'a file of public keys, - for standard input, or github:NAME')
    .option('--timeout <DURATION>', 'the limit for the whole check', '5m')
    .addOption(
      new Option('--github-url <URL>', 'where github:NAME is looked up')
        .env('CERTWRIGHT_GITHUB_URL')
        .default('https://github.com'),
    )
    .option('--exempt', "reconnect without pausing: this address is exempt from the server's penalties")
    .option('--json', "print one object, with each key's fingerprint and result")
    .addHelpText('after', EXAMPLES)
    .action(async (server: string, user: string, names: string[], options: Options) => {
      const account = accountOf(server, user);
      const timeout = timeoutOf(options);
      const url = githubUrlOf(options);
      const settings = await readSettings(command);
      const http = createHttpClient(settings);
      const limit = new AbortController();
      const { signal } = limit;
      const expired = new CertwrightError('timeout', `the time limit of ${options.timeout} passed (see --timeout)`);
      const timer = setTimeout(() => limit.abort(expired), timeout);
      try {
        const sources: KeySource[] = [];
        for (const name of new Set(names)) sources.push(await readKeySource(name, { url, http, signal }));
        const keys = sources.flatMap((source) => source.keys);
        const network = { ...reach(settings), sourceAddresses: settings.sourceAddress };
        const report = await auditAccess(account, keys, {
          network,
          signal,
          reporter: terminal,
          exempt: options.exempt,
        });
        await show(account, sources, report, options, terminal);
      } finally {
        clearTimeout(timer);
        await http.close();
      }
    });
}

function accountOf(server: string, user: string): SshAccount {
  if (!user) throw new CertwrightError('bad_usage', 'the user name is empty');
  try {
    const withPort = isIPv6(server) ? `[${server}]:22` : /:\d+$/.test(server) ? server : `${server}:22`;
    const { host, port } = hostPort(withPort);
    if (port === 0) throw new Error('no server has the port 0');
    return { host, port, user };
  } catch (cause) {
    const message = `expected one HOST or HOST:PORT, such as server.example:22, not ${quote(server)}`;
    throw new CertwrightError('bad_usage', message, { cause });
  }
}

function timeoutOf({ timeout }: Options): number {
  try {
    return duration(SECOND, DAY, 'from 1s to 1d')(timeout);
  } catch (cause) {
    throw new CertwrightError('bad_setting', `--timeout: ${messageOf(cause)}`, { cause });
  }
}

function githubUrlOf({ githubUrl }: Options): string {
  if (/^https?:\/\/[^?#]+$/i.test(githubUrl) && URL.canParse(githubUrl)) return githubUrl;
  throw new CertwrightError('bad_setting', '--github-url: expected a URL such as https://github.example.com');
}

async function show(
  { host, port, user }: SshAccount,
  sources: readonly KeySource[],
  { verdictOn, error, hostKey, banner, connections }: AccessReport,
  { json }: Options,
  terminal: Terminal,
): Promise<void> {
  const results = sources.map(({ name, keys, errors }) => {
    const judged = keys.map((key) => {
      const { fingerprint, type, comment, line } = key;
      return { fingerprint, type, comment, line, result: verdictOn(key) };
    });
    const untested = judged.filter(({ result }) => result === 'untested').length;
    const gap = untested > 0 ? [`${untested} of ${plural(keys.length, 'key')} not tested: ${error?.message}`] : [];
    const accepted = judged.filter(({ result }) => result === 'accepted').map(({ fingerprint }) => fingerprint);
    return { source: name, accepted: [...new Set(accepted)], keys: judged, errors: [...errors, ...gap] };
  });
  const admitted = results.filter(({ accepted }) => accepted.length > 0).map(({ source }) => source);
  const complaints = results.flatMap(({ source, errors }) => errors.map((message) => `${source}: ${message}`));
  process.exitCode = admitted.length > 0 ? EXIT.accepted : complaints.length > 0 ? EXIT.unsure : EXIT.refused;
  for (const complaint of complaints) terminal.info(complaint);
  if (!json) return terminal.print(...admitted);
  return terminal.printJson({
    server: hostAndPort(host, port),
    user,
    host_key: hostKey ?? null,
    banner: banner ?? null,
    connections,
    error: error ? { code: error.code, message: error.message } : null,
    sources: results,
  });
}
