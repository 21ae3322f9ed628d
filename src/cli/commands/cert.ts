import { createInterface } from 'node:readline/promises';
import { type Command, Option } from 'commander';
import { WITH_APPROVALS } from '../../client/api.js';
import { localState } from '../../client/local-state.js';
import { commandFor } from '../../client/session.js';
import { goesOn, Narrator } from '../../client/waiting.js';
import { CertwrightError } from '../../core/errors.js';
import { plural } from '../../core/units.js';
import { normalizeDomain } from '../../pki/domain.js';
import { portNumber } from '../cert-flags.js';
import { defineOrders } from '../cert-orders.js';
import { certCommand, FOLDER_SETTINGS, withSession } from '../cert-session.js';
import { faultOf, type ListedCert, listLines, revocationLine, showLines, testLines } from '../cert-text.js';
import { repeated } from '../flag-values.js';
import { canPrompt } from '../password-prompt.js';
import type { Terminal } from '../terminal.js';

const HELP = `
The API key comes from CERTWRIGHT_API_KEY, --api-key-file or the settings file.

To try it, run \`certwright serve --sandbox\`, and then:
  certwright sandbox approve example.com
  certwright cert buy example.com --sandbox`;

const REASONS = ['unspecified', 'keyCompromise', 'affiliationChanged', 'superseded', 'cessationOfOperation'];

type Json = { json?: boolean };

export function define(cert: Command, terminal: Terminal): void {
  cert
    .description('obtain certificates from a Certwright server, and keep their files fresh')
    .addHelpText('after', HELP);
  defineOrders(cert, terminal);

  certCommand(cert.command('list'), "list the account's certificates", FOLDER_SETTINGS)
    .option('--local', 'only those that have files here')
    .action(({ json, local }: Json & { local?: boolean }, command: Command) =>
      withSession(command, terminal, async ({ api, layout, reporter }) => {
        const all: ListedCert[] = [];
        for (const found of await api.list()) all.push({ ...found, local: await localState(layout, found.cn, found) });
        const certs = all.filter((found) => !local || found.local !== 'none');
        if (json) return terminal.printJson(...certs);
        if (certs.length > 0) return terminal.print(...listLines(certs));
        return reporter.info(
          `There are no certificates${local ? ' here' : ''}. \`certwright cert buy NAME\` gets one.`,
        );
      }),
    );

  certCommand(cert.command('show'), 'show a certificate, and what its approval or order lacks', FOLDER_SETTINGS)
    .argument('<NAME>', "the certificate's name", domain)
    .action((name: string, { json }: Json, command: Command) =>
      withSession(command, terminal, async ({ api, layout }) => {
        const found = await api.existingCert(name, WITH_APPROVALS);
        const shown = { ...found, local: await localState(layout, name, found) };
        return json ? terminal.printJson(shown) : terminal.print(...showLines(shown));
      }),
    );

  certCommand(cert.command('test'), 'have the server check that it is installed; exits 11 if not', [])
    .argument('<NAME>', "the certificate's name", domain)
    .option('--host <HOST>', 'a host to test; can be repeated (default: its names)', repeated)
    .option('-p, --port <PORT>', 'the port (default: 443)', portNumber)
    .action((name: string, { host = [], port, json }: Json & { host?: string[]; port?: number }, command: Command) =>
      withSession(command, terminal, async ({ api }) => {
        const results = await api.test(name, host, port);
        await (json ? terminal.printJson(...results) : terminal.print(...testLines(results)));
        const faults = results.filter(faultOf).length;
        if (results.length > 0 && faults === 0) return;
        const hint = host.length === 0 && name.startsWith('*') ? '; --host names one that the wildcard covers' : '';
        const message =
          faults > 0 ? `the test failed at ${plural(faults, 'address', 'addresses')}` : `no host has an address${hint}`;
        throw new CertwrightError('installation_faulty', message);
      }),
    );

  certCommand(cert.command('retry-approval'), 'check the approval of a pending order now, or send its mail again', [])
    .argument('<NAME>', "the certificate's name", domain)
    .action((name: string, { json }: Json, command: Command) =>
      withSession(command, terminal, async (session) => {
        const instance = await session.api.order(name, 'redo_approval');
        await new Narrator(session, name).tell(instance);
        return json ? terminal.printJson(instance) : session.reporter.info(goesOn(name));
      }),
    );

  certCommand(cert.command('revoke'), 'revoke the certificates that the current one has replaced', [])
    .argument('<NAME>', "the certificate's name", domain)
    .option('-a, --all', 'revoke the current one too')
    .addOption(new Option('--reason <REASON>', 'what the CA is told').choices(REASONS))
    .option('-y, --yes', 'do not ask before --all')
    .action(async (name: string, flags: Json & { all?: boolean; yes?: boolean; reason?: string }, command: Command) => {
      const { all = false, yes, reason, json } = flags;
      if (all && !yes) await confirmRevocation(name);
      await withSession(command, terminal, async ({ api, reporter }) => {
        const outcome = await api.revoke(name, { all, reason });
        await (json ? terminal.printJson(outcome) : terminal.print(revocationLine(outcome)));
        if (outcome.num_imported > 0) {
          const count = plural(outcome.num_imported, 'imported certificate');
          const hint = '`certwright inspect --check FILE` says whom to ask';
          throw new CertwrightError('request_refused', `this server cannot revoke ${count}; ${hint}`);
        }
        if (all) reporter.info(`${commandFor('rekey', name)} gets a new key and certificate.`);
        else if (outcome.num_revoked === 0) terminal.info('--all revokes the current certificate too.');
      });
    });
}

/** Commander passes a parser a second argument, which is not a field's name. */
const domain = (text: string): string => normalizeDomain(text);

async function confirmRevocation(name: string): Promise<void> {
  const warning = `clients will refuse every certificate of ${name}, and that cannot be undone`;
  if (!canPrompt()) throw new CertwrightError('bad_usage', `${warning}; add --yes to go ahead`);
  const editor = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await editor.question(`After this, ${warning}. Type "yes" to go ahead: `).catch(() => '');
  editor.close();
  if (answer.trim().toLowerCase() !== 'yes') throw new CertwrightError('bad_usage', 'nothing was revoked');
}
