import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { type Command, Option } from 'commander';
import { CertwrightError, messageOf } from '../../core/errors.js';
import { readUserFile } from '../../core/files.js';
import { decodeText } from '../../core/text.js';
import { SECOND } from '../../core/time.js';
import { normalizeDomain } from '../../pki/domain.js';
import { formatHello, parseSavedHello } from '../../pki/tls-hello/text.js';
import { parseListenAddress } from '../../tools/hello-address.js';
import { type ServerIdentity, selfSigned } from '../../tools/hello-certificate.js';
import { startHelloServer } from '../../tools/hello-server.js';
import { repeated, timeLimit } from '../flag-values.js';
import { interruptSignal } from '../interrupt.js';
import type { Terminal } from '../terminal.js';

interface Flags {
  parse?: string;
  listen?: string[];
  cert?: string;
  key?: string;
  name?: string[];
  saveCert?: string;
  timeout: number;
}

const DEFAULT_LISTEN = '127.0.0.1:8443';
const HELP = `
Examples:
  certwright tlshello &
  curl -k https://localhost:8443/
  certwright tlshello --parse hello.bin`;

export function define(command: Command, terminal: Terminal): void {
  command
    .description('serve each HTTPS caller its own TLS ClientHello, or print a saved one')
    .addOption(
      new Option(
        '--parse <FILE>',
        'print the hello in this file, or - for standard input: binary, hex or base64',
      ).conflicts(['listen', 'cert', 'key', 'name', 'saveCert', 'timeout']),
    )
    .option('--listen <ADDRESS>', `HOST:PORT or unix:PATH (repeatable; default: ${DEFAULT_LISTEN})`, repeated)
    .addOption(
      new Option('--cert <FILE>', 'the certificate chain in PEM (default: a new self-signed one)').conflicts([
        'name',
        'saveCert',
      ]),
    )
    .option('--key <FILE>', 'its private key, if that is in another file')
    .option('--name <DOMAIN>', 'a name for the self-signed certificate (repeatable; default: localhost)', repeated)
    .option('--save-cert <FILE>', 'write the self-signed certificate to a new file, for clients to trust')
    .addOption(
      new Option('--timeout <DURATION>', 'how long a connection may last')
        .argParser(timeLimit)
        .default(10 * SECOND, '10s'),
    )
    .addHelpText('after', HELP)
    .action(async (flags: Flags) => {
      if (flags.parse === undefined) return serve(flags, terminal);
      await terminal.write(formatHello(parseSavedHello(await readUserFile(flags.parse, 4 * 2 ** 20))));
    });
}

async function serve(flags: Flags, reporter: Terminal): Promise<void> {
  const listen = (flags.listen ?? [DEFAULT_LISTEN]).map((text) => parseListenAddress(text, process.env.LISTEN_FDNAMES));
  const identity = await identityOf(flags);
  const server = await startHelloServer({ listen, identity, timeoutMs: flags.timeout, reporter });
  const stopped = once(interruptSignal(), 'abort');
  try {
    if (flags.saveCert !== undefined) await save(flags.saveCert, identity.cert);
    const certificate = flags.cert ?? 'a self-signed certificate';
    for (const name of server.names) reporter.info(`Listening on ${name} for HTTPS, with ${certificate}`);
    await stopped;
  } finally {
    await server.close(SECOND);
  }
}

async function identityOf({ cert, key, name = ['localhost'] }: Flags): Promise<ServerIdentity> {
  if (cert === undefined) {
    if (key !== undefined) throw new CertwrightError('bad_usage', '--key needs --cert');
    const names = name.map((text) => normalizeDomain(text));
    return selfSigned(names, Date.now());
  }
  const chain = decodeText(await readUserFile(cert));
  return { cert: chain, key: key === undefined ? chain : decodeText(await readUserFile(key)) };
}

async function save(path: string, pem: string): Promise<void> {
  await writeFile(path, pem, { flag: 'wx' }).catch((cause: unknown) => {
    throw new CertwrightError('unwritable_file', `cannot save the certificate: ${messageOf(cause)}`, { cause });
  });
}
