// What real logs served.
import { createPublicKey, verify } from 'node:crypto';
import { expect, type TestContext, test } from 'vitest';
import {
  Frontier,
  leafHash,
  parseCheckpoint,
  parseLeaf,
  parseLogList,
  parseTreeHead,
  type TreeHead,
  tbsOfCertificate,
  verifyConsistency,
  verifyInclusion,
  verifyTreeHead,
} from '../../src/exports/ct.js';
import { parseCertificate, parseTbsCertificate, readCertificates, readNames } from '../../src/exports/x509.js';
import { checkpointKeyId, checkpointOrigin } from '../../src/pki/ct/checkpoint.js';
import { scanEntries } from '../../src/pki/ct/get-entries.js';
import { extraChain, extraPrecertificate } from '../../src/pki/ct/leaf.js';
import { hashesField } from '../../src/pki/ct/malformed.js';
import { chainFingerprints, scanDataTile, tilePath } from '../../src/pki/ct/tiles.js';
import { sha256, sha256Hex } from '../../src/pki/hash.js';
import { isPrecertificateSigner, precertificateMatches, tbsOfPrecertificate } from '../../src/pki/precertificate.js';
import { importPublicKey } from '../../src/pki/signature.js';
import { readSample } from '../support/needs.js';
import { failure, flipped } from './kit.js';

const base64 = (text: string) => Buffer.from(text, 'base64');
const file = (context: TestContext, path: string) => readSample(context, `ct/${path}`);
const json = (context: TestContext, path: string) => JSON.parse(file(context, path).toString());
const lines = (context: TestContext, path: string) => file(context, path).toString().trim().split('\n');
const spkiOf = (context: TestContext, url: string) => base64(json(context, 'sth/log-keys.json')[url].key);
const GOOGLE = 'https://ct.googleapis.com';

function expectOnlyThisHeadToVerify(head: TreeHead, spki: Buffer) {
  const key = importPublicKey(spki);
  expect(verifyTreeHead(head, key)).toBe(true);
  const changes = [
    { size: head.size + 1 },
    { timestamp: head.timestamp + 1 },
    { root: flipped(head.root) },
    ...[0, 1, 3, 20].map((at) => ({ signature: flipped(head.signature, at) })),
  ];
  for (const change of changes) expect(verifyTreeHead({ ...head, ...change }, key)).toBe(false);
}

function headIn(context: TestContext, path: string, log: string) {
  const head = parseTreeHead(file(context, path));
  expectOnlyThisHeadToVerify(head, spkiOf(context, `${GOOGLE}/logs/${log}/`));
  return head;
}

function entriesIn(context: TestContext, path: string) {
  const { text, offsets } = scanEntries(file(context, path));
  const field = (at: number) => base64(text.toString('latin1', offsets[at], offsets[at + 1]));
  return Array.from({ length: offsets.length / 4 }, (_, i) => ({ leafInput: field(4 * i), extra: field(4 * i + 2) }));
}

function expectOnlyThisProofToHold(proof: Buffer[], holds: (proof: Buffer[]) => boolean) {
  expect(holds(proof)).toBe(true);
  const altered = [proof.slice(1), [...proof, proof[0]!], ...proof.map((hash, i) => proof.with(i, flipped(hash)))];
  expect(altered.filter(holds)).toEqual([]);
}

test("all of Pilot's heads verify", (context) => {
  const key = importPublicKey(spkiOf(context, `${GOOGLE}/pilot/`));
  const heads = lines(context, 'sth/pilot-2013.jsonl').map(parseTreeHead);
  expect(heads.map((head) => verifyTreeHead(head, key))).toEqual(Array(909).fill(true));
  expect(verifyTreeHead(heads[0]!, importPublicKey(spkiOf(context, `${GOOGLE}/logs/argon2020/`)))).toBe(false);
});

test.for([
  ['argon2020', 'sth/argon2020', 'get-sth', 'get-entries-start-10000-end-10000', 'get-proof-by-hash-961984011'],
  ['us1/argon2025h2', 'pairs/google-2025', 'argon2025h2-sth', 'google-entry', 'google-precert-audit-proof'],
])('an entry of %s lies under its head', ([log, folder, sth, entry, proof], context) => {
  const head = headIn(context, `${folder}/${sth}.json`, log!);
  const leaf = leafHash(entriesIn(context, `${folder}/${entry}.json`)[0]!.leafInput);
  const { leaf_index, audit_path } = json(context, `${folder}/${proof}.json`);
  const path = hashesField(audit_path, 'audit_path');
  expectOnlyThisProofToHold(path, (path) => verifyInclusion(leaf, leaf_index, path, head));
  expect(verifyInclusion(leaf, leaf_index + 1, path, head)).toBe(false);
  expect(verifyInclusion(flipped(leaf), leaf_index, path, head)).toBe(false);
});

test('consistency proofs hold', (context) => {
  const proofIn = (path: string) => hashesField(json(context, `sth/${path}.json`).consistency, 'consistency');
  const early = { size: 3_654_490, root: base64('AuIZ5V6sDUj1vn3Y1K85oOaQ7y+FJJKtyRTl1edIKBQ=') };
  const late = headIn(context, 'sth/argon2020/get-sth.json', 'argon2020');
  const long = proofIn('argon2020/get-sth-consistency-first-3654490-second-961984011');
  expectOnlyThisProofToHold(long, (proof) => verifyConsistency(early, late, proof));
  const [older, newer] = ['old', 'new'].map((age) =>
    headIn(context, `sth/argon2025h1/sth-${age}.json`, 'us1/argon2025h1'),
  );
  expect([older!.size, newer!.size]).toEqual([1_425_614_114, 1_425_633_154]);
  expectOnlyThisProofToHold(proofIn('argon2025h1/consistency'), (proof) => verifyConsistency(older!, newer!, proof));
});

test.for([
  ['sycamore2026h1', 'https://log.sycamore.ct.letsencrypt.org/2026h1/', 804_475_391, '104b9ebf', 1_769_279_856_830],
  ['arche2026h1', 'https://arche2026h1.staging.ct.transparency.dev/', 1_822_167_730, '479f1d36', 1_768_477_636_059],
] as const)('the checkpoint of %s verifies', ([log, url, size, keyId, timestamp], context) => {
  const [spki, origin, body] = [spkiOf(context, url), checkpointOrigin(url), file(context, `checkpoints/${log}.txt`)];
  expect(checkpointKeyId(origin, sha256(spki)).toString('hex')).toBe(keyId);
  const heads = parseCheckpoint(body, origin, sha256(spki));
  expect(heads).toMatchObject([{ size, timestamp }]);
  expectOnlyThisHeadToVerify(heads[0]!, spki);
  expect(parseCheckpoint(body, origin, flipped(sha256(spki)))).toEqual([]);
  expect(() => parseCheckpoint(body, 'log.example', sha256(spki))).toThrow(failure('malformed_log_data', /is for/));
});

test('a checkpoint whose key is not known parses under a key id that is', (context) => {
  const [origin, ...rest] = lines(context, 'checkpoints/sycamore2024h2.txt');
  const blob = base64(rest.pop()!.split(' ')[2]!);
  const logId = sha256('any');
  blob.set(checkpointKeyId(origin!, logId));
  const body = [origin, ...rest, `— ${origin} ${blob.toString('base64')}\n`].join('\n');
  expect(parseCheckpoint(body, origin!, logId)).toMatchObject([{ size: 820_495_916, timestamp: 1_719_511_711_300 }]);
});

test('entries give their hashes, one of them through a precertificate signing certificate', (context) => {
  const rows = entriesIn(context, 'get-entries/argon2021_0-1.json').map(({ leafInput, extra }, position) => {
    const { body, issuerKeyHash } = parseLeaf(leafInput);
    const certificate = parseCertificate(issuerKeyHash ? extraPrecertificate(extra) : body);
    const [parent, grandparent] = extraChain(extra, issuerKeyHash !== undefined).map((der) => parseCertificate(der));
    expect(parent!.subject).toEqual(certificate.issuer);
    if (issuerKeyHash) {
      expect(isPrecertificateSigner(parent!)).toBe(true);
      expect([tbsOfPrecertificate(certificate, parent), sha256(grandparent!.publicKey)]).toEqual([body, issuerKeyHash]);
    }
    const hashed = [issuerKeyHash ? body : tbsOfCertificate(certificate), certificate.der, certificate.publicKey];
    const hashes = [leafHash(leafInput).toString('hex'), ...hashed.map(sha256Hex)];
    return ['argon2021_0-1.json', position, issuerKeyHash ? 'precert' : 'cert', ...hashes].join('\t');
  });
  expect(rows).toEqual(lines(context, 'get-entries/expected.tsv').slice(1));

  const [{ leafInput }] = entriesIn(context, 'pairs/google-2025/google-entry.json') as [
    { leafInput: Buffer; extra: Buffer },
  ];
  const [final, issuer] = readCertificates(file(context, 'pairs/google-2025/google-chain.pem'));
  expect(parseLeaf(leafInput)).toMatchObject({
    body: tbsOfCertificate(final!),
    issuerKeyHash: sha256(issuer!.publicKey),
  });
});

function readTile(tile: Buffer) {
  return scanDataTile(tile).map((record) => {
    const leafInput = Buffer.concat([Buffer.of(0, 0), tile.subarray(record.start, record.entryEnd)]);
    const { body, timestamp } = parseLeaf(leafInput);
    const logged = parseTbsCertificate(body);
    const precertificate = parseCertificate(tile.subarray(record.entryEnd + 3, record.precertificateEnd));
    expect(precertificateMatches(precertificate, logged)).toBe(true);
    expect(chainFingerprints(tile, record)[0]).toMatch(/^[0-9a-f]{64}$/);
    return { hash: leafHash(leafInput), timestamp, names: readNames(logged) };
  });
}

function rootOf(entries: { hash: Buffer }[]) {
  const tree = new Frontier();
  for (const { hash } of entries) tree.append(hash);
  return tree.root.toString('base64');
}

test("data tiles give the log's own hashes and names", (context) => {
  const read = (index: number, width: number) => {
    const path = (level: 0 | 'data') => `static-ct/navigli2025h2/${tilePath(level, index, width)}`;
    const entries = readTile(file(context, path('data')));
    expect(Buffer.concat(entries.map(({ hash }) => hash)).equals(file(context, path(0)))).toBe(true);
    const published = lines(context, path('data').replace('data', 'names')).map((line) => {
      const { Timestamp, Subject, DNS = [], IP = [] } = JSON.parse(line);
      const dnsNames = [...new Set([Subject?.CommonName ?? [], DNS].flat())].filter((name) => !name.includes(' '));
      return { timestamp: Timestamp, names: { dnsNames, ipAddresses: IP, problem: undefined } };
    });
    expect(entries).toMatchObject(published);
    return entries;
  };
  const first = [0, 1, 2].flatMap((index) => read(index, 256));
  expect(rootOf([...first, ...read(3, 256)])).toBe('EMfGG85uIddeOXt5/wdQGP3IQd0COCqoLg9Q6CsPLJA=');
  expect(rootOf([...first, ...read(3, 10)])).toBe('+WnHOMRZl/LG1669oeskbdK9bcO4nkrY1cfVyknC52U=');
  const production = file(context, 'static-ct/tesseract-example-data-tile.bin');
  expect(rootOf(readTile(production))).toBe('xHw6vt42dUHLYlz2f5iYcRoRCO/wMip2X7m0hP4ARC4=');
  expect(() => scanDataTile(production.subarray(0, -1))).toThrow(failure('malformed_log_data', /cut short/));
});

test("Chrome's and Apple's lists give their logs", (context) => {
  const signed = file(context, 'log-lists/chrome-all_logs_list.json');
  const key = createPublicKey(file(context, 'log-lists/chrome-log_list_pubkey.pem'));
  expect(verify('sha256', signed, key, file(context, 'log-lists/chrome-all_logs_list.sig'))).toBe(true);
  const [chrome, apple] = [parseLogList(signed), parseLogList(file(context, 'log-lists/apple-current_log_list.json'))];
  expect([chrome.logs.length, apple.logs.length, chrome.problems, apple.problems]).toEqual([117, 166, [], []]);
  expect([new Date(chrome.publishedAt!).toISOString().slice(0, 10), apple.publishedAt]).toEqual([
    '2026-08-20',
    undefined,
  ]);
  const active = [chrome, apple].map(({ logs }) =>
    logs.filter(({ state }) => /^(qualified|usable|readonly)$/.test(state ?? '')),
  );
  expect([...active.map(({ length }) => length), new Set(active.flat().map(({ logId }) => logId)).size]).toEqual([
    45, 57, 64,
  ]);
  expect(active[0]!.filter(({ protocol }) => protocol === 'static')).toHaveLength(22);
  expect(chrome.logs.filter(({ state }) => state === undefined)).toHaveLength(39);
  expect(chrome.logs.filter(({ type }) => type === 'monitoring_only')).toHaveLength(13);
});
