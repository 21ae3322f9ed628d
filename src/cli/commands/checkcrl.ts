import type { Command } from 'commander';
import { createHttpClient } from '../../app/network.js';
import { NETWORK_SETTINGS } from '../../app/settings.js';
import { CertwrightError } from '../../core/errors.js';
import { readUserFile } from '../../core/files.js';
import { formatTime } from '../../core/time.js';
import { plural } from '../../core/units.js';
import type { HttpClient } from '../../net/http-client.js';
import type { Certificate } from '../../pki/certificate.js';
import type { Crl } from '../../pki/crl/crl.js';
import { MAX_CRL_BYTES } from '../../pki/crl/reader.js';
import { readCertificates } from '../../pki/pki-file.js';
import { type Audited, type AuditInput, auditCrls } from '../../revocation/crl-audit.js';
import { bodyOf, requestCrl } from '../../revocation/crl-download.js';
import { repeated } from '../flag-values.js';
import { addSettings, readSettings } from '../setting-sources.js';
import type { Terminal } from '../terminal.js';

interface Options {
  ca: string;
  url?: string[];
  file?: string[];
  json?: boolean;
}

const EXAMPLES = `
Examples:
  certwright checkcrl --ca ca.pem http://crl.example/ca.crl
  certwright checkcrl --ca ca.pem http://crl.example/{1..128}.crl
  certwright checkcrl --ca ca.pem --url http://crl.example/1.crl --file unpublished.crl`;

export function define(command: Command, terminal: Terminal): void {
  addSettings(command, { Network: NETWORK_SETTINGS })
    .description("say what is wrong with a CA's CRL, or with its set of shards")
    .argument('[URL|FILE...]', 'DER or PEM; several are checked as the shards of one set; - reads standard input')
    .requiredOption('--ca <FILE>', 'the certificate of the CA that issues the CRLs')
    .option('--url <URL>', 'where a CRL is published (repeatable)', repeated)
    .option('--file <FILE>', 'read the CRL of the matching --url from here instead (repeatable)', repeated)
    .option('--json', 'print one object for each CRL')
    .addHelpText('after', EXAMPLES)
    .action(async (places: string[], options: Options) => {
      const http = createHttpClient(await readSettings(command));
      await check(inputsOf(places, options, http), options, terminal).finally(() => http.close());
    });
  // The checkcrl of SSLMate's crlutil spells these with one dash.
  const parseOptions = command.parseOptions.bind(command);
  command.parseOptions = (words) =>
    parseOptions(words.map((word) => word.replace(/^-(?=(?:ca|url|file)(?:=|$))/, '--')));
}

function inputsOf(places: string[], { url: urls = [], file: files = [] }: Options, http: HttpClient): AuditInput[] {
  if (urls.length > 0 && files.length > 0 && urls.length !== files.length) {
    throw new CertwrightError('bad_usage', 'give one --file for each --url, or none');
  }
  const inputOf = (url: string | undefined, file: string | undefined): AuditInput => ({
    label: (file ?? url) as string,
    url,
    open: async () =>
      file === undefined
        ? bodyOf(await requestCrl(http, url as string, { trusted: true }))
        : readUserFile(file, MAX_CRL_BYTES),
  });
  const inputs = [
    ...(urls.length > 0 ? urls : files).map((_, i) => inputOf(urls[i], files[i])),
    ...places.map((place) => (/^[a-z]+:\/\//i.test(place) ? inputOf(place, undefined) : inputOf(undefined, place))),
  ];
  if (inputs.length === 0) throw new CertwrightError('bad_usage', 'name at least one CRL, by its URL or its file');
  return inputs;
}

async function check(inputs: AuditInput[], { ca, json }: Options, terminal: Terminal): Promise<void> {
  const results = await auditCrls(inputs, await readCa(ca), Date.now);
  const faulty = results.filter(({ faults }) => faults.length > 0).length;
  if (faulty > 0) process.exitCode = 1;
  if (json) return terminal.printJson(...results.map(resultJson));
  await terminal.print(...results.flatMap(describe));
  if (results.length > 1) {
    await terminal.print(
      '',
      `${faulty || 'None'} of ${plural(results.length, 'CRL')} ${faulty > 1 ? 'have' : 'has'} faults.`,
    );
  }
}

async function readCa(path: string): Promise<Certificate> {
  const file = await readUserFile(path);
  try {
    return readCertificates(file)[0] as Certificate;
  } catch (cause) {
    if (!(cause instanceof CertwrightError)) throw cause;
    throw new CertwrightError(cause.code, `--ca ${path}: ${cause.message}`, { cause });
  }
}

function describe({ label, crl, faults }: Audited): string[] {
  const verdict = faults.some(({ fatal }) => fatal)
    ? 'cannot be used'
    : faults.length > 0
      ? 'usable, with faults'
      : 'ok';
  return [
    `${label}: ${verdict}`,
    ...(crl ? [`  ${summary(crl)}`] : []),
    ...faults.map(({ code, fatal, message }) => `  ${fatal ? 'error' : 'warning'}: ${message} [${code}]`),
  ];
}

function summary({ entryCount, number, thisUpdate, nextUpdate, scope }: Crl): string {
  return [
    plural(entryCount, 'entry', 'entries'),
    number !== undefined && `number ${number}`,
    `issued ${formatTime(thisUpdate)}`,
    nextUpdate !== undefined && `next due ${formatTime(nextUpdate)}`,
    scope.only && `only for ${scope.only === 'ca' ? 'CAs' : 'subscribers'}`,
  ]
    .filter(Boolean)
    .join(', ');
}

function resultJson({ label, url, crl, faults }: Audited): object {
  return {
    source: label,
    url: url ?? null,
    usable: !faults.some(({ fatal }) => fatal),
    this_update: crl ? formatTime(crl.thisUpdate) : null,
    next_update: crl?.nextUpdate === undefined ? null : formatTime(crl.nextUpdate),
    number: crl?.number?.toString() ?? null,
    entries: crl?.entryCount ?? null,
    scope: crl ? { urls: crl.scope.urls ?? null, only: crl.scope.only ?? null } : null,
    faults,
  };
}
