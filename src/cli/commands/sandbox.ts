import { writeFile } from 'node:fs/promises';
import { type Command, Option } from 'commander';
import { sandboxFolder } from '../../app/sandboxed.js';
import { STORE_SETTINGS } from '../../app/settings.js';
import { CertwrightError, messageOf } from '../../core/errors.js';
import { readUserFile } from '../../core/files.js';
import { quote } from '../../core/text.js';
import { formatTime } from '../../core/time.js';
import { parseDuration } from '../../core/units.js';
import { sha256Hex } from '../../pki/hash.js';
import { readPkiFile } from '../../pki/pki-file.js';
import {
  type CaDesk,
  ISSUING_CAS,
  type IssueResult,
  issuedJson,
  REVOCATION_REASONS,
  revokedJson,
} from '../../sandbox/ca-desk.js';
import type { ApproveOptions } from '../sandbox-approve.js';
import { addSettings, readSettings } from '../setting-sources.js';
import { type Terminal, table } from '../terminal.js';

interface IssueOptions {
  rogue?: boolean;
  ca?: string;
  lifetime?: string;
  out?: string;
  json?: boolean;
}

export function define(sandbox: Command, terminal: Terminal): void {
  sandbox.description('make the sandbox issue or revoke a certificate, or approve an order');
  const subcommand = (name: string, description: string): Command =>
    addSettings(sandbox.command(name), { Storage: ['data', 'sandbox'] })
      .description(description)
      .option('--json', 'print JSON');

  subcommand('issue', 'issue a certificate and put it in both logs')
    .argument('<NAME...>', 'its DNS names')
    .addOption(new Option('--rogue', "use a CA that example.com's CAA records do not allow").conflicts('ca'))
    .option('--ca <NAME>', `one of ${Object.keys(ISSUING_CAS).join(', ')} (default: alder)`)
    .option('--lifetime <DURATION>', 'how long it is valid (default: 90d)')
    .option('--out <FILE>', "save it in PEM, followed by its issuer's certificate")
    .addHelpText('after', '\nExample:\n  certwright sandbox issue login.example.com --rogue')
    .action(async (names: string[], { rogue, ca, lifetime, out, json }: IssueOptions, command: Command) => {
      const lifetimeMs = lifetime === undefined ? undefined : lifetimeOf(lifetime);
      const issued = await atDesk(command, (desk) => desk.issue({ names, rogue, ca, lifetimeMs }));
      // It is in the logs by now, so it is shown even if it cannot be saved.
      await (json ? terminal.printJson(issuedJson(issued)) : terminal.print(...issuedLines(issued)));
      if (out !== undefined) await save(out, issued.pem);
    });

  subcommand('revoke', 'revoke a certificate that the sandbox issued')
    .argument('<HASH|FILE>', 'the SHA-256 of a certificate or its TBS, or a file that begins with the certificate')
    .option('--reason <REASON>', `one of ${REVOCATION_REASONS.join(', ')}`)
    .action(async (target: string, options: { reason?: string; json?: boolean }, command: Command) => {
      const request = { hash: await hashOf(target), reason: options.reason };
      const revoked = await atDesk(command, (it) => it.revoke(request));
      if (options.json) return terminal.printJson(revokedJson(revoked));
      const { name, issuer, revokedAt, reason, wasRevoked } = revoked;
      const state = wasRevoked ? `was already revoked at ${formatTime(revokedAt)}` : 'is revoked';
      return terminal.print(`The certificate for ${name} from ${issuer} ${state} (${reason}).`);
    });

  addSettings(sandbox.command('approve'), { Storage: STORE_SETTINGS })
    .description('approve the orders for a domain, with no DNS record, web server or mailbox')
    .argument('<NAME>', 'the domain, or the common name of a certificate')
    .option('--account <NAME>', 'whom to approve (default: the account that waits, or else the operator)')
    .option('--json', 'print JSON')
    .addHelpText('after', '\nExample:\n  certwright sandbox approve example.com')
    .action(async (name: string, options: ApproveOptions, command: Command) => {
      await (await import('../sandbox-approve.js')).approve(name, options, command, terminal);
    });
}

async function atDesk<T>(command: Command, work: (desk: CaDesk) => Promise<T>): Promise<T> {
  const { withDesk } = await import('../../sandbox/sandbox-state.js');
  return withDesk(sandboxFolder(await readSettings(command)), Date.now, work);
}

function lifetimeOf(text: string): number {
  const lifetime = parseDuration(text);
  if (lifetime !== undefined) return lifetime;
  throw new CertwrightError('bad_usage', `--lifetime: expected a duration such as 10m or 90d, not ${quote(text)}`);
}

async function hashOf(target: string): Promise<string> {
  const digits = target.trim().replaceAll(':', '');
  if (/^[\da-f]{64}$/i.test(digits)) return digits;
  const file = await readUserFile(target).catch((error) => {
    if (!/^[\da-f]+$/i.test(digits)) throw error;
    throw new CertwrightError('bad_usage', `${quote(target)} is neither a file nor a SHA-256 hash of 64 hex digits`);
  });
  return sha256Hex(readPkiFile(file, 'certificate')[0]);
}

async function save(path: string, pem: string): Promise<void> {
  try {
    await writeFile(path, pem);
  } catch (cause) {
    const message = `the certificate was issued, but cannot be saved in ${path}: ${messageOf(cause)}`;
    throw new CertwrightError('unwritable_file', message, { cause });
  }
}

function issuedLines(issued: IssueResult): string[] {
  return table([
    ['Names', issued.names.join(', ')],
    ['Issuer', issued.issuer],
    ['Valid', `${formatTime(issued.notBefore)} to ${formatTime(issued.notAfter)}`],
    ['Serial', issued.serial],
    ['TBS SHA-256', issued.tbsSha256],
    ['SHA-256', issued.certSha256],
  ]);
}
