// The `cert` commands that write files.
import { type Command, Option } from 'commander';
import type { Instance } from '../client/answers.js';
import { edit, importCertificate } from '../client/changes.js';
import { type Downloads, download, namesToSweep } from '../client/download.js';
import { buy, type Order, reissue, rekey, renew } from '../client/orders.js';
import { commandFor, type Session } from '../client/session.js';
import { goesOn, Narrator, waitForOrder } from '../client/waiting.js';
import { CertwrightError, exitCodeOf } from '../core/errors.js';
import { MINUTE } from '../core/time.js';
import { normalizeDomain } from '../pki/domain.js';
import {
  csrOf,
  domains,
  type WishFlags,
  wishesOf,
  withApprovalFlags,
  withNameFlags,
  withWaitFlags,
} from './cert-flags.js';
import { type ImportFlags, readImport } from './cert-import.js';
import { certCommand, FOLDER_SETTINGS, INSTALL_SETTINGS, withSession } from './cert-session.js';
import { downloadLines } from './cert-text.js';
import type { Terminal } from './terminal.js';

interface OrderFlags extends WishFlags {
  autoSan?: boolean;
  force?: boolean;
  wait: boolean;
  timeout?: number;
  json?: boolean;
}

export function defineOrders(cert: Command, terminal: Terminal): void {
  const ordering = (verb: string, description: string, force: string): Command => {
    const files = verb === 'buy' || verb === 'rekey' ? [...INSTALL_SETTINGS, 'keyType' as const] : INSTALL_SETTINGS;
    const command = certCommand(cert.command(verb), description, files).argument('<NAME>', "the certificate's name");
    return withWaitFlags(withApprovalFlags(command)).option('-f, --force', force);
  };
  const run = (order: Order, sans?: (flags: OrderFlags, more: string[]) => string[] | undefined) =>
    async function (this: Command): Promise<void> {
      const flags = this.opts<OrderFlags>();
      const [first = '', ...more] = this.args;
      const name = normalizeDomain(first);
      const wishes = { ...wishesOf(flags), sans: sans?.(flags, more) };
      const request = { name, wishes, csr: await csrOf(flags), force: flags.force };
      await withSession(this, terminal, async (session) => {
        await finish(session, name, await order(session, request), flags, terminal);
      });
    };

  ordering('buy', 'make a key and obtain a certificate for it', 'order even if there is one; a key is still kept')
    .argument('[OTHER...]', 'its other names (default: www.NAME, or the base of a www or wildcard name)')
    .option('--no-auto-san', 'give it no other name')
    .action(run(buy, ({ autoSan }, more) => (more.length > 0 || !autoSan ? domains(more) : undefined)));
  ordering('renew', 'obtain the next certificate, with the same key', 'renew even if it is not due').action(run(renew));
  withNameFlags(
    ordering(
      'reissue',
      'obtain a certificate with the same key, and perhaps other names',
      'use the key here even if the server has another',
    ),
  ).action(run(reissue));
  withNameFlags(
    ordering('rekey', 'obtain a certificate with a new key', 'do not go on with the key of an unfinished rekey'),
  ).action(run(rekey));

  certCommand(cert.command('download'), 'bring the files up to date; exits 10 if they were', INSTALL_SETTINGS)
    .argument('[NAME...]', 'which certificates')
    .option('-a, --all', 'every certificate that has files here')
    .action(async (typed: string[], { all, json }: { all?: boolean; json?: boolean }, command: Command) => {
      if (typed.length > 0 === Boolean(all)) throw new CertwrightError('bad_usage', 'give either names or --all');
      await withSession(command, terminal, async (session) => {
        const names = all ? await namesToSweep(session) : [...new Set(domains(typed))];
        if (names.length === 0) terminal.warn(`no key in ${session.layout.keyDirectory} has a certificate`);
        const { results, reloaded } = await fetchFiles(session, names, json, terminal);
        // As with `sslmate`, a change outranks a failure, so that a script goes on to reload what it can.
        if (reloaded || results.some(({ changed }) => changed)) return;
        const hasFailed = results.some(({ problems }) => problems.length > 0);
        if (!hasFailed && terminal.isLive && names.length > 0) terminal.info('All files are up to date.');
        process.exitCode = hasFailed ? 1 : exitCodeOf('nothing_new');
      });
    });

  withApprovalFlags(certCommand(cert.command('import'), 'take over a certificate from elsewhere', INSTALL_SETTINGS))
    .argument('<FILE...>', 'the certificate, and perhaps its chain')
    .addOption(
      new Option('--key <FILE>', 'its private key, if not among those files or in the key folder').conflicts('csr'),
    )
    .option('--key-password-file <FILE>', 'for an encrypted key, in place of CERTWRIGHT_KEY_PASSWORD or a prompt')
    .option('--name <NAME>', "the certificate's name here (default: its first)")
    .option('-f, --force', 'import it even if the server has another of that name')
    .action(async (paths: string[], flags: OrderFlags & ImportFlags, command: Command) => {
      const csr = await csrOf(flags);
      const request = {
        ...(await readImport(paths, flags)),
        csr,
        wishes: wishesOf(flags),
        force: flags.force === true,
      };
      await withSession(command, terminal, async (session) => {
        const instance = await importCertificate(session, request);
        session.reporter.info(
          `Imported ${request.name}. ${commandFor('show', request.name)} says whether it can be renewed.`,
        );
        if (instance.state === 'active') return finish(session, request.name, instance, flags, terminal);
        terminal.warn(`the certificate is ${instance.state}, so it is not installed`);
        if (flags.json) await terminal.printJson(withoutFiles(request.name, instance));
      });
    });

  withNameFlags(
    withApprovalFlags(certCommand(cert.command('edit'), 'change names, approval or renewal', FOLDER_SETTINGS)),
  )
    .argument('<NAME>', "the certificate's name")
    .option('--mute', 'send no reminders of its expiry')
    .option('--no-mute', 'send them again')
    .action(async (typed: string, flags: OrderFlags, command: Command) => {
      const request = { name: normalizeDomain(typed), wishes: wishesOf(flags), csr: await csrOf(flags) };
      const { approval, email, autoRenew, type, addName, rmName, mute, csr } = flags;
      if ([approval, email, autoRenew, type, addName, rmName, mute, csr].every((flag) => flag === undefined)) {
        throw new CertwrightError('bad_usage', 'say what to change; --help lists the flags');
      }
      await withSession(command, terminal, async (session) => {
        const edited = await edit(session, request);
        await (flags.json ? terminal.printJson(edited) : terminal.print(`${request.name} is updated.`));
      });
    });
}

async function finish(
  session: Session,
  name: string,
  order: Instance,
  flags: OrderFlags,
  terminal: Terminal,
): Promise<void> {
  const timeout = flags.wait === false ? 0 : (flags.timeout ?? 10 * MINUTE);
  if (timeout === 0 && order.state === 'pending') {
    await new Narrator(session, name).tell(order);
    session.reporter.info(goesOn(name));
    if (flags.json) await terminal.printJson(withoutFiles(name, order));
    return;
  }
  if (order.state === 'pending') terminal.info('Waiting for it. Ctrl-C leaves the order in place.');
  await waitForOrder(session, name, order, timeout);
  const [result] = (await fetchFiles(session, [name], flags.json, terminal)).results;
  if (result?.problems.length) process.exitCode = 1;
  else if (!result?.changed) terminal.info(`The files of ${name} are up to date.`);
}

const withoutFiles = (name: string, instance: Instance): object => ({
  name,
  changed: false,
  files: {},
  problems: [],
  instance,
});

function fetchFiles(
  session: Session,
  names: string[],
  json: boolean | undefined,
  terminal: Terminal,
): Promise<Downloads> {
  return download(session, names, async (result) => {
    if (json) await terminal.printJson({ ...result, instance: result.instance ?? null });
    else if (result.changed) await terminal.print(...downloadLines(result));
    for (const problem of result.problems) session.reporter.info(`error: ${problem}`);
  });
}
