// A small monitor that knows a sandbox only by its URLs, and proves all that it reads.
import { expect, onTestFinished } from 'vitest';
import { parseCertificate, parseTbsCertificate, type TbsCertificate } from '../../src/pki/certificate.js';
import { readNames } from '../../src/pki/certificate-names.js';
import { parseCheckpoint } from '../../src/pki/ct/checkpoint.js';
import { extraChain, extraPrecertificate, parseLeaf } from '../../src/pki/ct/leaf.js';
import { type ListedLog, parseLogList } from '../../src/pki/ct/log-list.js';
import { Frontier, leafHash } from '../../src/pki/ct/merkle.js';
import { chainFingerprints, scanDataTile, tilePath, tileWidth } from '../../src/pki/ct/tiles.js';
import { parseTreeHead, verifyTreeHead } from '../../src/pki/ct/tree-head.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { tbsOfCertificate } from '../../src/pki/precertificate.js';
import { importPublicKey } from '../../src/pki/signature.js';
import { type SandboxOptions, startSandbox } from '../../src/sandbox/sandbox.js';
import { scratchFolder } from '../support/scratch.js';

export async function openSandbox(options: Partial<SandboxOptions> = {}) {
  const warnings: string[] = [];
  const directory = options.directory ?? scratchFolder();
  const reporter = { info() {}, warn: (message: string) => void warnings.push(message) };
  const sandbox = await startSandbox({ directory, clock: Date.now, reporter, issueEveryMs: 0, ...options });
  onTestFinished(() => sandbox.close());
  return { ...sandbox, directory, warnings };
}

export async function download(url: string) {
  // A kept connection would outlive a sandbox that is restarted on the same port.
  const response = await fetch(url, { headers: { connection: 'close' } });
  expect(response.status, url).toBe(200);
  return Buffer.from(await response.arrayBuffer());
}

export const listedLogs = async (logListUrl: string) => parseLogList(await download(logListUrl)).logs;

export async function headOf(log: ListedLog) {
  const head =
    log.protocol === 'static'
      ? parseCheckpoint(await download(`${log.url}checkpoint`), log.origin!, Buffer.from(log.logId, 'base64'))[0]!
      : parseTreeHead(await download(`${log.url}ct/v1/get-sth`));
  expect(verifyTreeHead(head, importPublicKey(log.key))).toBe(true);
  return head;
}

interface Entry {
  leafInput: Buffer;
  precertificate: Buffer | undefined;
  chain: Buffer[];
}

export function rootOf(entries: Entry[]) {
  const frontier = new Frontier();
  for (const { leafInput } of entries) frontier.append(leafHash(leafInput));
  return frontier.root;
}

/** The log must not grow meanwhile. */
export async function readLog(log: ListedLog) {
  const { size, root } = await headOf(log);
  const entries: Entry[] = [];
  const issuers = new Map<string, Buffer>();
  while (entries.length < size && log.protocol === 'rfc6962') {
    const page = await download(`${log.url}ct/v1/get-entries?start=${entries.length}&end=${size - 1}`);
    for (const entry of JSON.parse(page.toString()).entries) {
      const [leafInput, extra] = [Buffer.from(entry.leaf_input, 'base64'), Buffer.from(entry.extra_data, 'base64')];
      const isPrecertificate = parseLeaf(leafInput).issuerKeyHash !== undefined;
      const precertificate = isPrecertificate ? extraPrecertificate(extra) : undefined;
      entries.push({ leafInput, precertificate, chain: extraChain(extra, isPrecertificate) });
    }
  }
  for (let index = 0; entries.length < size; index++) {
    const tile = await download(log.url + tilePath('data', index, tileWidth(0, index, size)));
    for (const record of scanDataTile(tile)) {
      const { start, entryEnd, precertificateEnd } = record;
      const fingerprints = chainFingerprints(tile, record);
      for (const hex of fingerprints)
        if (!issuers.has(hex)) issuers.set(hex, await download(`${log.url}issuer/${hex}`));
      entries.push({
        leafInput: Buffer.concat([Buffer.of(0, 0), tile.subarray(start, entryEnd)]),
        precertificate: precertificateEnd > entryEnd ? tile.subarray(entryEnd + 3, precertificateEnd) : undefined,
        chain: fingerprints.map((hex) => issuers.get(hex)!),
      });
    }
  }
  expect(rootOf(entries)).toEqual(root);
  return entries;
}

export interface Seen {
  tbs: TbsCertificate;
  names: string[];
  precertificate?: Entry & { index: number };
  certificate?: Entry & { index: number; der: Buffer };
}

/** Every issuance in the sandbox's logs, with the first entry of each form. */
export async function readIssuances(logListUrl: string) {
  const seen = new Map<string, Seen>();
  for (const log of await listedLogs(logListUrl)) {
    for (const [index, entry] of (await readLog(log)).entries()) {
      const { body, issuerKeyHash } = parseLeaf(entry.leafInput);
      const tbs = parseTbsCertificate(issuerKeyHash ? body : tbsOfCertificate(parseCertificate(body)));
      const issuance = seen.get(sha256Hex(tbs.tbs)) ?? { tbs, names: readNames(tbs).dnsNames };
      if (issuerKeyHash) issuance.precertificate ??= { ...entry, index };
      else issuance.certificate ??= { ...entry, index, der: body };
      seen.set(sha256Hex(tbs.tbs), issuance);
    }
  }
  return [...seen.values()];
}
