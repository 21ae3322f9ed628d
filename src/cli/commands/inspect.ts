import type { Command } from 'commander';
import { CertwrightError, exitCodeOf } from '../../core/errors.js';
import { readUserFile } from '../../core/files.js';
import { ALL_EXPANSIONS, type IssuanceJson, issuanceJson } from '../../issuances/issuance-json.js';
import { readLooseCertificate } from '../../issuances/loose-certificate.js';
import { unknownIssuer } from '../../issuers/issuer.js';
import { type Certificate, parseCertificate } from '../../pki/certificate.js';
import { formatName } from '../../pki/distinguished-name.js';
import { readPkiFile } from '../../pki/pki-file.js';
import { type Terminal, table } from '../terminal.js';

export function define(command: Command, terminal: Terminal): void {
  command
    .description('show certificates from files as the index would see them')
    .argument('<FILE...>', 'PEM, DER or PKCS#7; - reads standard input')
    .option('--json', 'print one expanded issuance object a line')
    .addHelpText('after', '\nExample:\n  certwright inspect fullchain.pem')
    .action((paths: string[], { json }: { json?: boolean }) => inspect(paths, json === true, terminal));
}

async function inspect(paths: string[], json: boolean, terminal: Terminal): Promise<void> {
  // One bad file or certificate is reported, and does not cost the others.
  const report = (label: string, error: unknown): void => {
    if (!(error instanceof CertwrightError)) throw error;
    terminal.error(error.code === 'unreadable_file' ? error.message : `${label}: ${error.message}`);
    process.exitCode = exitCodeOf(error.code);
  };
  const found: { label: string; der: Buffer }[] = [];
  for (const path of paths) {
    try {
      const all = readPkiFile(await readUserFile(path), 'certificate');
      for (const [i, der] of all.entries())
        found.push({ label: all.length > 1 ? `${path}, certificate ${i + 1}` : path, der });
    } catch (error) {
      report(path, error);
    }
  }

  const others = found.flatMap(({ der }) => wellFormed(der));
  for (const [i, { label, der }] of found.entries()) {
    try {
      const { issuance, issuer, problem } = readLooseCertificate(der, others);
      if (problem) terminal.warn(`${label}: ${problem}`);
      const object = issuanceJson(issuance, unknownIssuer(issuer), undefined, ALL_EXPANSIONS);
      if (json) await terminal.printJson(object);
      else
        await terminal.print(...(i > 0 ? [''] : []), label, ...describe(object, issuance.certificate as Certificate));
    } catch (error) {
      report(label, error);
    }
  }
}

function wellFormed(der: Buffer): Certificate[] {
  try {
    return [parseCertificate(der)];
  } catch {
    return [];
  }
}

function describe(issuance: IssuanceJson, certificate: Certificate): string[] {
  const { pubkey, not_before, not_after } = issuance;
  const validity =
    Date.parse(not_after) < Date.now() ? ' (expired)' : Date.parse(not_before) > Date.now() ? ' (not yet valid)' : '';
  const rows = [
    ['Type', issuance.cert?.type === 'precert' ? 'precertificate' : 'certificate'],
    ['Names', issuance.dns_names?.join(', ') || 'none'],
    ['Subject', formatName(certificate.subject) || 'empty'],
    ['Issuer field', issuance.issuer?.name ?? ''],
    ['Valid', `${not_before} to ${not_after}${validity}`],
    [
      'Key',
      pubkey?.type === 'rsa'
        ? `RSA, ${pubkey.bit_length} bits`
        : pubkey?.type === 'ecdsa'
          ? `ECDSA, ${pubkey.curve}`
          : 'another type',
    ],
    ['Serial', certificate.serial.toString('hex')],
    ['cert_sha256', issuance.cert_sha256],
    ['tbs_sha256', issuance.tbs_sha256],
    ['pubkey_sha256', issuance.pubkey_sha256 ?? ''],
  ];
  return table(rows).map((line) => `  ${line}`);
}
