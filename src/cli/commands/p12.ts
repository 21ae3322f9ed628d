import { type Command, InvalidArgumentError, Option } from 'commander';
import { CertwrightError } from '../../core/errors.js';
import { plural } from '../../core/units.js';
import type { Certificate } from '../../pki/certificate.js';
import type { Contents } from '../../pki/pkcs12/contents.js';
import { DEFAULT_LIMITS } from '../../pki/pkcs12/limits.js';
import { encode, encodeAll, encodeTrustStore } from '../../pki/pkcs12/pkcs12.js';
import { ITERATIONS, PROFILES, type Profile } from '../../pki/pkcs12/profiles.js';
import {
  certificatesPem,
  chooseIdentity,
  chooseKey,
  contentsPem,
  distinct,
  keyPem,
} from '../../pki/pkcs12/selection.js';
import { wrongContents } from '../../pki/pkcs12/syntax.js';
import { repeated } from '../flag-values.js';
import { checkOutputs, type OutputFile, writeOutputs } from '../output-files.js';
import { type OpenOptions, openP12, p12Password, readCertificateFiles, readKeyFile } from '../p12-inputs.js';
import { reportLines, reportOf } from '../p12-report.js';
import { newPassword, type PasswordSource } from '../password-source.js';
import type { Terminal } from '../terminal.js';

const PARTS = ['key', 'cert', 'chain', 'fullchain', 'out'] as const;
type Part = (typeof PARTS)[number];

interface ExtractOptions extends OpenOptions, Partial<Record<Part, string>> {
  alias?: string;
  force?: boolean;
}

interface WriteOptions {
  out: string;
  profile: Profile;
  iterations?: number;
  force?: boolean;
}

interface CreateOptions extends WriteOptions {
  key?: string;
  cert: string[];
  chain?: string[];
  alias?: string;
  trustStore?: boolean;
  passwordFile?: string;
  keyPasswordFile?: string;
}

interface ConvertOptions extends OpenOptions, WriteOptions {
  changePassword?: boolean;
  newPasswordFile?: string;
  dropSkipped?: boolean;
}

const HELP = `
A password comes from --password-file, else from CERTWRIGHT_P12_PASSWORD, else
from a prompt. Files that hold a key are written with mode 0600.

Examples:
  certwright p12 info site.pfx
  certwright p12 extract site.pfx --key key.pem --fullchain fullchain.pem
  certwright p12 create --key key.pem --cert fullchain.pem --out site.p12
  certwright p12 convert old.pfx --out new.p12`;

const NO_PASSWORD = 'the passwordless profile takes no password';

function badUsage(message: string): never {
  throw new CertwrightError('bad_usage', message);
}

/** What is joined to an unknown option may be a password, as in `--passin=pass:secret` or `-psecret`. */
const withoutValue = (message: string): string =>
  message.replace(/^(error: unknown option '(?:--[\w-]*|-.)).*'/s, "$1'");

export function define(p12: Command, terminal: Terminal): void {
  p12.configureOutput({ outputError: (message, write) => write(withoutValue(message)) });
  p12.description('look into, unpack, make and convert PKCS#12 (PFX) files').addHelpText('after', HELP);
  const subcommand = (name: string, description: string): Command =>
    p12
      .command(name)
      .description(description)
      .option('--password-file <FILE>', 'read the password from this file, not CERTWRIGHT_P12_PASSWORD or a prompt')
      // Left unknown, it would be repeated in the error message, password and all.
      .addOption(new Option('--password [TEXT]').hideHelp())
      .on('option:password', () =>
        badUsage('other users can read arguments, so use --password-file, CERTWRIGHT_P12_PASSWORD or the prompt'),
      );
  const reading = (command: Command): Command =>
    command
      .argument('<FILE>', 'a PKCS#12 file, or - for standard input')
      .option('--no-limits', 'open a file however much time and memory it asks for');
  const writing = (command: Command): Command =>
    command
      .requiredOption('--out <FILE>', 'the PKCS#12 file to write')
      .addOption(new Option('--profile <NAME>', 'how to protect it').choices(PROFILES).default('modern'))
      .option(
        '--iterations <N>',
        'of each key derivation (default: 2048, or more if a converted file had more)',
        parseIterations,
      )
      .option('--force', 'replace the file if it exists');

  reading(subcommand('info', 'list the keys and certificates in a file, and how it is protected'))
    .option('--json', 'print JSON')
    .action(async (path: string, options: OpenOptions & { json?: boolean }) => {
      const report = reportOf((await openP12(path, options, terminal)).contents);
      await (options.json ? terminal.printJson(report) : terminal.print(...reportLines(report, Date.now())));
    });

  reading(subcommand('extract', 'write the parts of a file as PEM; - is standard output'))
    .option('--key <FILE>', 'the private key, not encrypted')
    .option('--cert <FILE>', 'its certificate')
    .option('--chain <FILE>', "the certificate's issuers")
    .option('--fullchain <FILE>', 'the certificate and then its issuers')
    .option('--out <FILE>', 'every key, certificate and CRL')
    .option('--alias <NAME>', 'which key, if there are several')
    .option('--force', 'replace files that exist')
    .action((path: string, options: ExtractOptions) => extract(path, options, terminal));

  writing(subcommand('create', 'make a file from a key and certificates in PEM or DER'))
    .option('--key <FILE>', 'the private key')
    .requiredOption('--cert <FILE>', 'certificates, in any order; can be repeated', repeated)
    .option('--chain <FILE>', 'more certificates; can be repeated', repeated)
    .option('--alias <NAME>', 'the friendly name of the key')
    .addOption(new Option('--trust-store', 'make a Java trust store, with no key').conflicts(['key', 'alias']))
    .option('--key-password-file <FILE>', 'for an encrypted key, in place of CERTWRIGHT_KEY_PASSWORD or a prompt')
    .action((options: CreateOptions) => create(options, terminal));

  writing(reading(subcommand('convert', 'write a file again with another profile or password')))
    .option('--change-password', 'ask for a new password')
    .option('--new-password-file <FILE>', 'read a new password from this file, not CERTWRIGHT_P12_NEW_PASSWORD')
    .option('--drop-skipped', 'leave out bags that cannot be carried over, such as secret keys')
    .action((path: string, options: ConvertOptions) => convert(path, options, terminal));
}

function parseIterations(text: string): number {
  const most = DEFAULT_LIMITS.maxIterations;
  if (/^[1-9]\d*$/.test(text) && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`It must be a whole number from 1 to ${most}.`);
}

async function extract(path: string, options: ExtractOptions, terminal: Terminal): Promise<void> {
  const { alias, force = false } = options;
  const wanted = PARTS.flatMap((part) => (options[part] === undefined ? [] : [{ part, path: options[part] }]));
  if (wanted.length === 0) badUsage('say what to write: --key, --cert, --chain, --fullchain or --out');
  if (alias !== undefined && options.out !== undefined) badUsage('--out writes every key, so it takes no --alias');
  await checkOutputs(
    wanted.map(({ path }) => path),
    force,
  );
  const { contents } = await openP12(path, options, terminal);
  const outputs = wanted.map(({ part, path }): OutputFile => {
    const secret = part === 'key' || (part === 'out' && contents.keys.length > 0);
    return { path, secret, content: pemOf(part, contents, alias) };
  });
  await writeOutputs(outputs, force);
  for (const { path, content } of outputs) {
    if (content.length === 0) terminal.warn(`the file holds nothing to put in ${path}`);
    else if (path !== '-') terminal.info(`Wrote ${path}`);
  }
  if (options.out === undefined && (options.chain ?? options.fullchain) !== undefined) {
    const strays = chooseIdentity(contents, alias).caCertificates.length - chooseKey(contents, alias).chain.length;
    if (strays > 0) terminal.warn(`left out ${plural(strays, 'certificate')} outside the chain; --out writes them all`);
  }
  if (options.out !== undefined && contents.skipped.length > 0) terminal.warn(`left out ${skippedText(contents)}`);
}

function pemOf(part: Part, contents: Contents, alias: string | undefined): string {
  if (part === 'out') return contentsPem(contents);
  if (contents.keys.length === 0) wrongContents('the file holds no private key; --out writes its certificates');
  const { privateKey, chain } = chooseKey(contents, alias);
  if (part === 'key') return keyPem(privateKey);
  const { certificate } = chooseIdentity(contents, alias);
  return certificatesPem({ cert: [certificate], chain, fullchain: [certificate, ...chain] }[part]);
}

const skippedText = ({ skipped }: Contents): string =>
  `${plural(skipped.length, 'bag')} of the type ${[...new Set(skipped.map(({ type }) => type))].join(', ')}`;

async function create(options: CreateOptions, terminal: Terminal): Promise<void> {
  const { out, profile, iterations } = options;
  if (options.key === undefined && !options.trustStore) badUsage('give --key, or --trust-store for certificates alone');
  await checkTarget(options);
  const certificates = distinct(await readCertificateFiles([...options.cert, ...(options.chain ?? [])]));
  const key = options.key === undefined ? undefined : await readKeyFile(options.key, options.keyPasswordFile);
  const [first, ...rest] = certificates as [Certificate, ...Certificate[]];
  const build = (password: string, chosen: Profile): Buffer =>
    key
      ? encode(key, first, rest, password, { profile: chosen, iterations, friendlyName: options.alias })
      : encodeTrustStore(certificates, password, { profile: chosen, iterations });
  // This finds a key that fits no certificate before anyone types a password.
  const plain = build('', 'passwordless');
  if (profile === 'passwordless') return save(plain, key !== undefined, options, terminal);
  const password = await newPassword(p12Password(out, options.passwordFile), terminal);
  await save(build(password, profile), key !== undefined, options, terminal);
}

async function convert(path: string, options: ConvertOptions, terminal: Terminal): Promise<void> {
  const { out, profile, changePassword, newPasswordFile } = options;
  if (profile === 'passwordless' && (changePassword || newPasswordFile !== undefined)) badUsage(NO_PASSWORD);
  await checkTarget({ ...options, passwordFile: undefined });
  const { contents, password } = await openP12(path, options, terminal);
  if (contents.skipped.length > 0 && !options.dropSkipped) {
    wrongContents(`${path} holds ${skippedText(contents)}, which would be lost; use --drop-skipped to go on`);
  }
  const source: PasswordSource = {
    flag: '--new-password-file',
    variable: 'CERTWRIGHT_P12_NEW_PASSWORD',
    path: newPasswordFile,
    subject: out,
  };
  const changing = changePassword || newPasswordFile !== undefined || source.variable in process.env;
  const chosen = profile === 'passwordless' ? '' : changing ? await newPassword(source, terminal) : password;
  if (!changing && password === '' && profile !== 'passwordless') {
    terminal.warn('the password is still empty; --change-password sets one');
  }
  const iterations = options.iterations ?? raisedIterations(contents);
  await save(encodeAll(contents, chosen, { profile, iterations }), contents.keys.length > 0, options, terminal);
}

/** The file's highest iteration count, if the default would weaken it. */
function raisedIterations({ protection: { mac = '', encryption } }: Contents): number | undefined {
  const most = Math.max(...[mac, ...encryption].map((text) => Number(/(\d+) iterations$/.exec(text)?.[1] ?? 0)));
  return most > ITERATIONS ? most : undefined;
}

async function checkTarget(options: WriteOptions & { passwordFile?: string | undefined }): Promise<void> {
  if (options.profile === 'passwordless' && options.passwordFile !== undefined) badUsage(NO_PASSWORD);
  if (options.out === '-' && process.stdout.isTTY) badUsage('a PKCS#12 file is binary; send it to a file or a pipe');
  await checkOutputs([options.out], options.force ?? false);
}

async function save(content: Buffer, secret: boolean, options: WriteOptions, terminal: Terminal): Promise<void> {
  const { out: path, profile, force = false } = options;
  await writeOutputs([{ path, content, secret }], force);
  if (secret && profile === 'passwordless') terminal.warn(`the key in ${path} is not encrypted`);
  if (path !== '-') terminal.info(`Wrote ${path}`);
}
