import { type Command, Option } from 'commander';
import { presentInventory } from '../../app/catalog.js';
import { CertwrightError, exitCodeOf } from '../../core/errors.js';
import { readUserFile } from '../../core/files.js';
import { quote } from '../../core/text.js';
import { plural } from '../../core/units.js';
import { coverageOf, describeCoverage } from '../../issuances/coverage.js';
import { ALL_EXPANSIONS } from '../../issuances/issuance-json.js';
import { countChannels } from '../../notify/outbox.js';
import { DEFAULT_ALERT_ON } from '../../watch/alert-types.js';
import { doubtfulCas } from '../../watch/ca-spelling.js';
import { checkPolicy, type Watch, type WatchPolicy, watchJson, watchTarget } from '../../watch/watch.js';
import { readWatchFile } from '../../watch/watch-file.js';
import { addWatches, getWatch, listWatches, removeWatch, updateWatch, watchesOn } from '../../watch/watch-store.js';
import { type AccountSession, accountCommand, withAccount } from '../account-command.js';
import { repeated } from '../flag-values.js';
import { type Terminal, table } from '../terminal.js';

const EXAMPLES = `
Examples:
  certwright watch add example.com
  certwright watch add shop.example.org --exact --allow-ca "Let's Encrypt" --allow-ca digicert.com
  certwright watch import ~/.certspotter/watchlist`;

const SHOWN_WHEN_ADDED = 20;
const WHICH = 'its domain, or the id that `watch list` shows';

interface PolicyFlags {
  allowCa?: string[];
  useCaa?: boolean;
  alertOn?: string;
}

function withPolicyFlags(command: Command): Command {
  return command
    .option(
      '--allow-ca <CA>',
      'a CA that may issue: its name, CAA domain or key hash (repeatable; `none` for no CA)',
      repeated,
    )
    .addOption(
      new Option('--use-caa', 'drop the list, so that CAA records decide, or the list of a watch around it').conflicts(
        'allowCa',
      ),
    )
    .option('--alert-on <TYPES>', `separated by commas, or none (default: ${DEFAULT_ALERT_ON.join(',')})`);
}

function policyOf({ allowCa, useCaa, alertOn }: PolicyFlags): Partial<WatchPolicy> {
  const unlessNone = (list?: string[]): string[] | undefined => (list?.join() === 'none' ? [] : list);
  return checkPolicy(useCaa ? null : unlessNone(allowCa), unlessNone(alertOn?.split(',').map((type) => type.trim())));
}

export function define(watch: Command, terminal: Terminal): void {
  watch.description('choose the domains whose certificates are judged').addHelpText('after', EXAMPLES);
  const subcommand = (name: string, description: string): Command => accountCommand(watch.command(name), description);

  withPolicyFlags(subcommand('add', 'watch domains, and show what the index holds for them'))
    .argument('<DOMAIN...>', 'a domain, which includes its subdomains')
    .option('--exact', 'leave out the subdomains')
    .action((domains: string[], flags: PolicyFlags & { exact?: boolean }, command: Command) => {
      const requests = domains.map((domain) => ({ ...watchTarget(domain, !flags.exact), ...policyOf(flags) }));
      const add = async (session: AccountSession): Promise<void> => {
        const { database, account, json } = session;
        for (const id of new Set((await addWatches(database, account, requests, Date.now())).ids)) {
          const added = await getWatch(database.queries, account, id);
          await (json ? terminal.printJson(watchJson(added)) : show(session, terminal, added, SHOWN_WHEN_ADDED));
        }
        await advise(session, terminal, flags.allowCa);
      };
      return withAccount(command, add, { create: true });
    });

  withPolicyFlags(subcommand('import', 'watch the domains in a Cert Spotter watchlist, a plain list or CSV'))
    .argument('<FILE>', '- reads standard input')
    .addOption(new Option('--exact', 'names with no leading dot leave out their subdomains').conflicts('subdomains'))
    .option('--subdomains', 'every name includes its subdomains')
    .action(async (path: string, flags: PolicyFlags & { exact?: boolean; subdomains?: boolean }, command: Command) => {
      const { watches, problems, includesSubdomains } = readWatchFile(
        await readUserFile(path),
        flags.exact ? false : flags.subdomains,
      );
      const policy = policyOf(flags);
      for (const { line, message } of problems) terminal.error(`${path}, line ${line}: ${message}`);
      if (watches.length === 0) throw new CertwrightError('wrong_file_kind', `${path} has no domains`);
      const add = async (session: AccountSession): Promise<void> => {
        const { ids, added } = await addWatches(
          session.database,
          session.account,
          watches.map((request) => ({ ...policy, ...request })),
          Date.now(),
        );
        const existing = new Set(ids).size - added;
        if (session.json)
          await terminal.printJson({ added, existing, include_subdomains: includesSubdomains, problems });
        const reading = includesSubdomains
          ? 'Names include their subdomains; --exact changes that.'
          : 'Names with no leading dot are exact; --subdomains changes that.';
        terminal.info(
          `Added ${plural(added, 'watch', 'watches')}${existing > 0 ? `; ${existing} existed` : ''}. ${reading}`,
        );
        await advise(session, terminal, [
          ...(flags.allowCa ?? []),
          ...watches.flatMap(({ allowedCas }) => allowedCas ?? []),
        ]);
      };
      await withAccount(command, add, { create: true });
      if (problems.length > 0) process.exitCode = exitCodeOf('wrong_file_kind');
    });

  subcommand('list', 'list the watches').action((_, command: Command) =>
    withAccount(command, (session) => list(session, terminal)),
  );

  subcommand('show', "list a watch's issuances with their verdicts")
    .argument('<WATCH>', WHICH)
    .action((which: string, _, command: Command) =>
      withAccount(command, async (session) => show(session, terminal, await find(session, which), Infinity)),
    );

  withPolicyFlags(subcommand('set', "change a watch's allowed CAs or its alerts"))
    .argument('<WATCH>', WHICH)
    .action((which: string, flags: PolicyFlags, command: Command) =>
      withAccount(command, async (session) => {
        const changed = await updateWatch(
          session.database,
          session.account,
          (await find(session, which)).id,
          policyOf(flags),
        );
        await advise(session, terminal, flags.allowCa);
        return session.json ? terminal.printJson(watchJson(changed)) : terminal.print(...watchTable([changed]));
      }),
    );

  subcommand('remove', 'stop watching; what is stored stays until it expires')
    .argument('<WATCH>', WHICH)
    .action((which: string, _, command: Command) =>
      withAccount(command, async (session) => {
        const removed = await removeWatch(session.database, session.account, (await find(session, which)).id);
        return session.json
          ? terminal.printJson(watchJson(removed))
          : terminal.info(`Removed the watch on ${removed.domain}.`);
      }),
    );
}

async function find({ database, account }: AccountSession, which: string): Promise<Watch> {
  if (/^\d{1,15}$/.test(which)) return getWatch(database.queries, account, Number(which));
  const { domain } = watchTarget(which, true);
  const [watch, other] = (await watchesOn(database, [domain])).filter((candidate) => candidate.account === account);
  if (!watch) throw new CertwrightError('not_found', `there is no watch on ${quote(domain)}`);
  if (other)
    throw new CertwrightError('bad_usage', `${domain} has two watches; give the id, ${watch.id} or ${other.id}`);
  return watch;
}

function watchTable(watches: readonly Watch[]): string[] {
  const rows = watches
    .map(watchJson)
    .map(({ id, domain, include_subdomains, allowed_cas, alert_on }) => [
      id,
      domain,
      include_subdomains ? 'yes' : 'no',
      allowed_cas ? allowed_cas.join('; ') || 'none' : 'by CAA',
      alert_on.join(',') || 'none',
    ]);
  return table([['ID', 'DOMAIN', 'SUBDOMAINS', 'ALLOWED CAS', 'ALERTS'], ...rows], [0]);
}

async function list({ database, account, json }: AccountSession, terminal: Terminal): Promise<void> {
  const watches = await listWatches(database.queries, account, 0, Number.MAX_SAFE_INTEGER);
  if (json) for (const watch of watches) await terminal.printJson(watchJson(watch));
  else if (watches.length === 0) terminal.info('Nothing is watched. `certwright watch add DOMAIN` begins.');
  else for (const line of watchTable(watches)) await terminal.print(line);
}

async function show({ database, json }: AccountSession, terminal: Terminal, watch: Watch, most: number): Promise<void> {
  const now = Date.now();
  const rows = [['ID', 'NOT AFTER', 'ISSUER', 'VERDICT', 'NAME']];
  let count = 0;
  let isPending = false;
  for (let after = 0; count <= most; ) {
    const page = await presentInventory(database, watch, { after, expired: false, expand: ALL_EXPANSIONS }, now);
    if (page.length === 0) break;
    if (json) await terminal.printJson(...page);
    for (const { issuance, verdict, reason, name } of json ? [] : page) {
      const outcome = `${verdict ? `${verdict} (${reason})` : 'pending'}${issuance.revoked ? ', revoked' : ''}`;
      rows.push([
        issuance.id ?? '',
        issuance.not_after.slice(0, 10),
        issuance.issuer?.friendly_name.slice(0, 40) ?? '',
        outcome,
        name ?? issuance.dns_names?.[0] ?? '',
      ]);
      isPending ||= verdict === null;
    }
    count += page.length;
    after = Number(page.at(-1)?.issuance.id);
  }
  terminal.info(`Watch ${watch.id}: ${watch.domain}${watch.includeSubdomains ? ' and its subdomains' : ''}.`);
  if (rows.length > 1) for (const line of table(rows.slice(0, most + 1), [0])) await terminal.print(line);
  const total =
    count > most
      ? `The index holds more; \`certwright watch show ${watch.id}\` lists them all.`
      : `${plural(count, 'unexpired issuance')} in this index.`;
  terminal.info(`${total}${isPending ? ' `serve` or `sync` reaches the pending verdicts.' : ''}`);
  const coverage = await coverageOf(database, watch.domain, now);
  // A running server takes a moment to notice a new watch.
  terminal.info(
    coverage.status === 'none'
      ? 'Its coverage begins as soon as `serve` or `sync` runs.'
      : describeCoverage(coverage, watch.domain),
  );
}

async function advise({ database, account }: AccountSession, terminal: Terminal, cas: string[] = []): Promise<void> {
  for (const warning of await doubtfulCas(
    database.queries,
    cas.filter((ca) => ca !== 'none'),
  ))
    terminal.warn(warning);
  if ((await countChannels(database.queries, account)) > 0) return;
  terminal.info(
    'Alerts are sent nowhere yet: `certwright channel add` sets that up, and `certwright alerts` lists them.',
  );
}
