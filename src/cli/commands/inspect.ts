import { statSync } from 'node:fs';
import type { Command } from 'commander';
import { type Findings, Inspector } from '../../app/inspection.js';
import { reach } from '../../app/network.js';
import { NETWORK_SETTINGS, type Settings, STORE_SETTINGS } from '../../app/settings.js';
import { CertwrightError, exitCodeOf } from '../../core/errors.js';
import { readUserFile } from '../../core/files.js';
import { formatTime } from '../../core/time.js';
import type { Issuance } from '../../issuances/issuance.js';
import { ALL_EXPANSIONS, issuanceJson } from '../../issuances/issuance-json.js';
import { readLooseCertificate } from '../../issuances/loose-certificate.js';
import { fetchTlsPeer } from '../../net/tls-peer.js';
import { type Certificate, parseCertificate } from '../../pki/certificate.js';
import { readPkiFile } from '../../pki/pki-file.js';
import { serverNamedBy } from '../inspect-target.js';
import { answerRows, certificateRows } from '../inspect-text.js';
import { addSettings, readSettings } from '../setting-sources.js';
import { type Terminal, table } from '../terminal.js';

interface Options {
  json?: boolean;
  check?: boolean;
}

interface Found {
  label: string;
  der: Buffer;
  isLeaf: boolean;
  /** For the certificate that a server presented as its own. */
  server?: { host: string; matchesHost: boolean };
}

export function define(command: Command, terminal: Terminal): void {
  addSettings(command, { Issuers: ['ccadb', 'caNames'], Storage: STORE_SETTINGS, Network: NETWORK_SETTINGS })
    .description('show certificates from files or servers, who issued them and whether they are revoked')
    .argument('<FILE|HOST[:PORT]...>', 'PEM, DER or PKCS#7, or a TLS server; - reads standard input')
    .option('--check', 'ask who really issued each leaf, if it is revoked and who can revoke it; exit 1 if revoked')
    .option('--json', 'print one expanded issuance object a line')
    .addHelpText('after', '\nExamples:\n  certwright inspect fullchain.pem\n  certwright inspect example.com --check')
    .action(async (targets: string[], options: Options) => {
      const settings = await readSettings(command);
      const found: Found[] = [];
      for (const target of targets) {
        await carryingOn(terminal, target, async () => void found.push(...(await gather(target, settings))));
      }
      if (found.length === 0) return;
      const inspector = await Inspector.open(settings, Date.now, terminal);
      await inspect(found, inspector, options, terminal).finally(() => inspector.close());
    });
}

/** One bad file, server or certificate is reported, and does not cost the others. */
async function carryingOn(terminal: Terminal, label: string, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof CertwrightError)) throw error;
    terminal.error(error.code === 'unreadable_file' ? error.message : `${label}: ${error.message}`);
    process.exitCode = exitCodeOf(error.code);
  }
}

async function gather(target: string, settings: Settings): Promise<Found[]> {
  const labelled = (der: Buffer, i: number, all: Buffer[]): Found => {
    return { label: all.length > 1 ? `${target}, certificate ${i + 1}` : target, der, isLeaf: i === 0 };
  };
  const endpoint = isFile(target) ? undefined : serverNamedBy(target);
  if (endpoint) {
    const network = { ...reach(settings), proxyEnv: process.env, sourceAddresses: settings.sourceAddress };
    const { chain, matchesHost } = await fetchTlsPeer(endpoint, network);
    const server = { host: endpoint.host, matchesHost };
    return chain.map(labelled).map((one) => (one.isLeaf ? { ...one, server } : one));
  }
  const all = readPkiFile(await readUserFile(target), 'certificate').map(labelled);
  const marked = all.map((one) => ({ ...one, isLeaf: !isCa(one.der) }));
  // A file of CA certificates alone is about its first.
  return marked.some(({ isLeaf }) => isLeaf) ? marked : all;
}

async function inspect(found: Found[], inspector: Inspector, options: Options, terminal: Terminal): Promise<void> {
  if (options.check) await inspector.goOnline();
  const others = found.flatMap(({ der }) => wellFormed(der));
  for (const [i, { label, der, isLeaf, server }] of found.entries()) {
    await carryingOn(terminal, label, async () => {
      const loose = readLooseCertificate(der, others);
      const { issuance, problem } = loose;
      const findings = options.check && isLeaf ? await inspector.check(loose, others) : undefined;
      const issuer = findings?.issuer ?? (await inspector.issuerOf(loose, others));
      const object = issuanceJson(issuance, issuer, findings?.revocation.status, ALL_EXPANSIONS);
      if (object.revoked) process.exitCode = 1;
      if (options.json) await terminal.printJson(object);
      else {
        const answers = findings ? ['', ...indented(answerRows(findings))] : [];
        const fields = indented(certificateRows(object, issuance.certificate as Certificate));
        await terminal.print(...(i > 0 ? [''] : []), label, ...fields, ...answers);
      }
      const warnings = [problem, ...serverFaults(server, issuance), ...(options.json ? doubtsIn(findings) : [])];
      for (const warning of warnings) if (warning) terminal.warn(`${label}: ${warning}`);
    });
  }
}

const indented = (rows: string[][]): string[] => table(rows).map((line) => `  ${line}`);

function serverFaults(server: Found['server'], { notBefore, notAfter }: Issuance): string[] {
  if (!server) return [];
  return [
    ...(server.matchesHost ? [] : [`the certificate does not match the name ${server.host}`]),
    ...(notAfter < Date.now() ? [`the certificate expired at ${formatTime(notAfter)}`] : []),
    ...(notBefore > Date.now() ? [`the certificate is not valid until ${formatTime(notBefore)}`] : []),
  ];
}

/** An issuance object has no place for why a field is null. */
function doubtsIn(findings: Findings | undefined): string[] {
  if (!findings) return [];
  const { doubt, revocation } = findings;
  return [
    ...(doubt ? [`its issuer is unknown: ${doubt}`] : []),
    ...(revocation.status ? [] : [`whether it is revoked is unknown: ${revocation.reason}`]),
  ];
}

/** A folder does not count, since ACME clients name theirs after hosts. */
function isFile(path: string): boolean {
  try {
    return !statSync(path).isDirectory();
  } catch {
    return path === '-';
  }
}

function isCa(der: Buffer): boolean {
  try {
    return parseCertificate(der).isCa;
  } catch {
    return false;
  }
}

function wellFormed(der: Buffer): Certificate[] {
  try {
    return [parseCertificate(der)];
  } catch {
    return [];
  }
}
