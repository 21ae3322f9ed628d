import type { Command } from 'commander';
import { CertwrightError } from '../../core/errors.js';
import { readUserFile } from '../../core/files.js';
import {
  type AuthorizationJson,
  authorizeAll,
  type Declaration,
  declarationOf,
  listAuthorizations,
  removeAuthorization,
} from '../../watch/authorizations.js';
import { declarationsIn } from '../../watch/declared-file.js';
import { type AccountSession, accountCommand, idFrom, withAccount } from '../account-command.js';
import { repeated } from '../flag-values.js';
import { type Terminal, table } from '../terminal.js';

const EXAMPLES = `
Examples:
  certwright authorize fullchain.pem     this certificate and its precertificate
  certwright authorize request.csr       every certificate for this key`;

interface Flags {
  byKey?: boolean;
  tbs?: string[];
  pubkey?: string[];
  note?: string;
  list?: boolean;
  remove?: number;
}

export function define(command: Command, terminal: Terminal): void {
  accountCommand(command, 'declare certificates or keys ours, so that they raise no alert')
    .argument('[FILE...]', 'certificates, a CSR or a key; - reads standard input')
    .option('--by-key', "declare a certificate's key, and so its renewals with that key")
    .option('--tbs <SHA256>', 'declare an issuance by its tbs_sha256 (repeatable)', repeated)
    .option('--pubkey <SHA256>', 'declare a key by its pubkey_sha256 (repeatable)', repeated)
    .option('--note <TEXT>', 'what it is for')
    .option('--list', 'list what has been declared')
    .option('--remove <ID>', 'take a declaration back', idFrom('authorize --list'))
    .addHelpText('after', EXAMPLES)
    .action(async (paths: string[], flags: Flags) => {
      const { list, remove, note = '' } = flags;
      const declarations = await readDeclarations(paths, flags);
      if ([declarations.length > 0, list, remove !== undefined].filter(Boolean).length !== 1) {
        throw new CertwrightError('bad_usage', 'give files or hashes to declare, or --list, or --remove ID');
      }
      const run = async ({ database, account, json }: AccountSession): Promise<void> => {
        const now = Date.now();
        let found: AuthorizationJson[];
        if (list) found = await listAuthorizations(database.queries, account, 0, Number.MAX_SAFE_INTEGER);
        else if (remove !== undefined) found = [await removeAuthorization(database, account, remove, now)];
        else found = await authorizeAll(database, account, declarations, note, now);
        if (json) for (const item of found) await terminal.printJson(item);
        else if (remove !== undefined) terminal.info(`Removed authorization ${remove}.`);
        else if (found.length === 0) terminal.info('Nothing has been declared.');
        else for (const line of lines(found)) await terminal.print(line);
      };
      await withAccount(command, run, { create: declarations.length > 0 });
    });
}

/** All are read before any is stored, so that one bad file leaves nothing half done. */
async function readDeclarations(
  paths: string[],
  { tbs = [], pubkey = [], byKey = false }: Flags,
): Promise<Declaration[]> {
  const declarations = [
    ...tbs.map((hex) => declarationOf('tbs', hex)),
    ...pubkey.map((hex) => declarationOf('pubkey', hex)),
  ];
  for (const path of paths) {
    const file = await readUserFile(path);
    try {
      for (const declaration of declarationsIn(file, { byKey, takesPrivateKey: true })) declarations.push(declaration);
    } catch (error) {
      throw error instanceof CertwrightError ? new CertwrightError(error.code, `${path}: ${error.message}`) : error;
    }
  }
  return declarations;
}

function lines(found: AuthorizationJson[]): string[] {
  return table(
    [['ID', 'KIND', 'SHA-256', 'NOTE'], ...found.map(({ id, kind, sha256, note }) => [id, kind, sha256, note])],
    [0],
  );
}
