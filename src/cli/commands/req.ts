import type { KeyObject } from 'node:crypto';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { DEFAULT_KEY_TYPE } from '../../client/choices.js';
import { exists, readExisting } from '../../client/file-swap.js';
import { generateKey, keepCopy, pubkeyHash, typeOfKey } from '../../client/keys.js';
import { pathsOf } from '../../client/layout.js';
import { defaultSans } from '../../client/wishes.js';
import { CertwrightError } from '../../core/errors.js';
import { decodeText, quote } from '../../core/text.js';
import { csrPem } from '../../pki/csr.js';
import { createCsr } from '../../pki/csr-writer.js';
import { normalizeDomain } from '../../pki/domain.js';
import { keyPem } from '../../pki/pkcs12/selection.js';
import { readPkiFile } from '../../pki/pki-file.js';
import { domains } from '../cert-flags.js';
import { repeated } from '../flag-values.js';
import { checkOutputs, type OutputFile, writeOutputs } from '../output-files.js';
import { readKeyFile } from '../p12-inputs.js';
import { addSettings, readSettings } from '../setting-sources.js';
import type { Terminal } from '../terminal.js';

interface Flags {
  keyFile?: string;
  csrFile?: string;
  sameKey?: boolean;
  keyPasswordFile?: string;
  autoSan: boolean;
  dn?: string[];
  force?: boolean;
  json?: boolean;
}

export function define(req: Command, terminal: Terminal): void {
  addSettings(req, { Files: ['keyType', 'wildcardFilename'] })
    .description('make a key and a CSR, with no server')
    .argument('<NAME>', 'the common name')
    .argument('[OTHER...]', 'its other names (default: www.NAME, or the base of a www or wildcard name)')
    .option('--no-auto-san', 'give it no other name')
    .option('--key-file <FILE>', 'where the key goes, or - for standard output (default: NAME.key)')
    .option('--csr-file <FILE>', 'where the CSR goes, or - for standard output (default: NAME.csr)')
    .option('--same-key', 'use the key that is in the key file')
    .option('--key-password-file <FILE>', 'for an encrypted key, in place of CERTWRIGHT_KEY_PASSWORD or a prompt')
    .option('--dn <FIELD=VALUE>', 'set C, ST, L, O or OU; can be repeated', repeated)
    .option('-f, --force', 'replace files that exist; an old key is kept under another name')
    .option('--json', 'print JSON')
    .addHelpText('after', "\nExamples:\n  certwright req example.com\n  certwright req '*.example.com' --csr-file -")
    .action((first: string, more: string[], flags: Flags) => request(req, first, more, flags, terminal));
}

async function request(req: Command, first: string, more: string[], flags: Flags, terminal: Terminal): Promise<void> {
  const { keyType = DEFAULT_KEY_TYPE, wildcardFilename } = await readSettings(req);
  const name = normalizeDomain(first);
  const names = [name, ...(more.length > 0 || !flags.autoSan ? domains(more) : defaultSans(name))];
  const usualKey = pathsOf({ keyDirectory: '.', certDirectory: '.', wildcardFilename }, name).key;
  const { keyFile = usualKey, csrFile = usualKey.replace(/key$/, 'csr'), sameKey, force = false } = flags;
  const subject = subjectOf(flags.dn ?? []);
  if (flags.json && (csrFile === '-' || (keyFile === '-' && !sameKey)))
    badUsage('--json and - both need standard output');
  if (keyFile !== '-' && resolve(keyFile) === resolve(csrFile)) badUsage(`${keyFile} is named for the key and the CSR`);
  if (!sameKey && !force && keyFile !== '-' && (await exists(keyFile))) {
    const choice = '--same-key uses it, and --force sets it aside and makes another';
    throw new CertwrightError('file_exists', `${keyFile} exists already; ${choice}`);
  }

  const privateKey: KeyObject = await (sameKey ? readKeyFile(keyFile, flags.keyPasswordFile) : generateKey(keyType));
  const csr = createCsr({ privateKey, names, subject });
  const outputs: OutputFile[] = [{ path: csrFile, content: csrPem(csr), secret: false }];
  if (!sameKey) outputs.unshift({ path: keyFile, content: keyPem(privateKey), secret: true });
  const paths = outputs.map(({ path }) => path).filter((path) => path !== '-');
  await checkOutputs(paths, force);
  for (const path of paths) {
    const old = await readExisting(path);
    if (old && !isOnlyCsr(old)) terminal.info(`The old ${path} is kept as ${await keepCopy(path, old)}.`);
  }
  await writeOutputs(outputs, force);

  const made = { dns_names: csr.names, key_file: keyFile, csr_file: csrFile, pubkey_hash: pubkeyHash(privateKey) };
  if (flags.json) return terminal.printJson(made);
  if (!sameKey && keyFile !== '-') terminal.info(`Made an ${typeOfKey(privateKey)} key in ${keyFile}.`);
  if (csrFile !== '-') terminal.info(`Made a CSR for ${csr.names.join(', ')} in ${csrFile}.`);
}

function isOnlyCsr(file: Buffer): boolean {
  try {
    return readPkiFile(file, 'CSR').length > 0 && !decodeText(file).includes('PRIVATE KEY');
  } catch {
    return false;
  }
}

function subjectOf(texts: string[]): Record<string, string> {
  const entries = texts.map((text) => {
    const [, field, value = ''] = /^\s*(C|ST|L|O|OU)\s*=(.*)$/is.exec(text) ?? [];
    if (!field) return badUsage(`--dn: expected C, ST, L, O or OU, then = and a value, not ${quote(text)}`);
    return [field.toUpperCase(), value.trim()];
  });
  return Object.fromEntries(entries);
}

function badUsage(message: string): never {
  throw new CertwrightError('bad_usage', message);
}
