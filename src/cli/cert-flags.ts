// The flags that say what a certificate is to be like.
import { type Command, InvalidArgumentError, Option } from 'commander';
import { byName, type Wishes } from '../client/wishes.js';
import { readUserFile } from '../core/files.js';
import { SECOND } from '../core/time.js';
import { type Csr, readCsr } from '../pki/csr.js';
import { normalizeDomain } from '../pki/domain.js';
import { repeated, timeLimit } from './flag-values.js';
import { about } from './p12-inputs.js';

export interface WishFlags {
  approval?: string[];
  email?: string[];
  autoRenew?: boolean;
  type?: string;
  addName?: string[];
  rmName?: string[];
  mute?: boolean;
  csr?: string;
}

export const withApprovalFlags = (command: Command): Command =>
  command
    .option('--approval <[NAME=]METHOD>', 'prove control by dns, http or email; can be repeated', repeated)
    .option('--email <[NAME=]ADDRESS>', 'prove control by a mail to this address; can be repeated', repeated)
    .option('--auto-renew', 'have the server renew it')
    .option('--no-auto-renew', 'renew it by hand')
    .option('--type <TYPE>', "which of the server's CAs issues it")
    .option('--csr <FILE>', 'use this CSR, whose key is kept elsewhere');

export const withNameFlags = (command: Command): Command =>
  command
    .option('--add-name <NAME>', 'add a name; can be repeated', repeated)
    .option('--rm-name <NAME>', 'remove a name; can be repeated', repeated);

export const withWaitFlags = (command: Command): Command =>
  command
    .option('--timeout <DURATION>', 'how long to wait for the certificate (default: 10m)', waitLimit)
    .addOption(new Option('--no-wait', 'order it and exit; `cert download` fetches it later').conflicts('timeout'));

/** A bare number is seconds, as `sslmate` has it. */
const waitLimit = (text: string): number => (/^\d{1,6}$/.test(text) ? Number(text) * SECOND : timeLimit(text));

export function portNumber(text: string): number {
  if (/^[1-9]\d{0,4}$/.test(text) && Number(text) < 65_536) return Number(text);
  throw new InvalidArgumentError('Expected a port from 1 to 65535.');
}

/** Names may also be separated by commas. */
export const domains = (texts: readonly string[]): string[] =>
  texts.flatMap((text) => text.split(',').filter((name) => name.trim())).map((name) => normalizeDomain(name));

export function wishesOf(flags: WishFlags): Wishes {
  return {
    addNames: flags.addName && domains(flags.addName),
    removeNames: flags.rmName && domains(flags.rmName),
    methods: byName('--approval', flags.approval),
    emails: byName('--email', flags.email),
    type: flags.type,
    autoRenew: flags.autoRenew,
    muted: flags.mute,
  };
}

export async function csrOf({ csr: path }: WishFlags): Promise<Csr | undefined> {
  if (path === undefined) return undefined;
  const file = await readUserFile(path);
  return about(path, () => readCsr(file));
}
