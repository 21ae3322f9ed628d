import { gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { DAY, MINUTE } from '../../src/core/time.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { readNames } from '../../src/pki/certificate-names.js';
import { parseCheckpoint } from '../../src/pki/ct/checkpoint.js';
import { extraChain, extraPrecertificate, parseLeaf } from '../../src/pki/ct/leaf.js';
import { completeSubtrees, Frontier, leafHash, verifyConsistency, verifyInclusion } from '../../src/pki/ct/merkle.js';
import { chainFingerprints, locateSubtree, scanDataTile, tilePath, tileWidth } from '../../src/pki/ct/tiles.js';
import { parseTreeHead, verifyTreeHead } from '../../src/pki/ct/tree-head.js';
import { importPublicKey } from '../../src/pki/signature.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { LogTree } from '../../src/sandbox/log-tree.js';
import { type LogProtocol, TestLog, type TestLogOptions } from '../../src/sandbox/test-log.js';

const NOW = Date.UTC(2026, 5, 1);
const HUGE = 2 ** 32 + 1000;
const ca = TestAuthority.root().subordinate();
const issue = () => ca.issue({ dnsNames: ['example.com'], notBefore: NOW, notAfter: NOW + DAY });
const decode = (base64: string) => Buffer.from(base64, 'base64');

function grow(log: TestLog, count: number) {
  return Array.from({ length: count }, () => log.add({ body: Buffer.from(`entry ${log.size}`) }).leafInput);
}
function logOf(protocol: LogProtocol, count: number, options: Partial<TestLogOptions> = {}) {
  const log = new TestLog({ protocol, clock: () => NOW, ...options });
  return { log, leaves: grow(log, count) };
}
function get(log: TestLog, path: string, query = '') {
  const { status, headers, body } = log.respond(path, query);
  expect(status, `${path} ${query}`).toBe(200);
  return headers['content-encoding'] === 'gzip' ? gunzipSync(body) : body;
}
const json = (log: TestLog, call: string, query = '') => JSON.parse(get(log, `ct/v1/${call}`, query).toString());

function verifiedHead(log: TestLog) {
  const heads =
    log.protocol === 'static'
      ? parseCheckpoint(get(log, 'checkpoint'), log.origin, log.logId)
      : [parseTreeHead(get(log, 'ct/v1/get-sth'))];
  expect(heads.map((head) => verifyTreeHead(head, importPublicKey(log.key.publicKey)))).toEqual([true]);
  return heads[0]!;
}
function rootOver(hashes: Buffer[]) {
  const frontier = new Frontier();
  frontier.append(Buffer.concat(hashes));
  return frontier.root;
}

test('a tree with filler is the tree that has every leaf', () => {
  fc.assert(
    fc.property(fc.nat(70), fc.nat(40), fc.nat(), fc.nat(), (filler, added, a, b) => {
      const same = leafHash(Buffer.of(0));
      const others = Array.from({ length: added }, (_, n) => leafHash(Buffer.of(1, n)));
      const tree = new LogTree(filler, same);
      for (const hash of others) tree.append(hash);
      const hashes = [...Array(filler).fill(same), ...others];
      const size = a % (hashes.length + 1);
      const state = { size, root: rootOver(hashes.slice(0, size)) };
      expect(tree.root(size)).toEqual(state.root);
      if (size === 0) return;
      const index = b % size;
      expect(tree.indexOf(hashes[index])).toBe(hashes.indexOf(hashes[index]));
      expect(verifyInclusion(hashes[index], index, tree.inclusionProof(index, size), state)).toBe(true);
      const earlier = { size: index, root: rootOver(hashes.slice(0, index)) };
      expect(verifyConsistency(earlier, state, tree.consistencyProof(index, size))).toBe(true);
    }),
  );
});

describe.each(['rfc6962', 'static'] as const)('a log of protocol %s', (protocol) => {
  test('signs the root of its leaves, and signs again as time passes', () => {
    let now = NOW;
    const { log } = logOf(protocol, 0, { clock: () => now + 0.5 });
    expect(verifiedHead(log)).toMatchObject({ size: 0, root: rootOver([]), timestamp: NOW });
    const root = rootOver(grow(log, 5).map(leafHash));
    expect(verifiedHead(log)).toMatchObject({ size: 5, root, timestamp: NOW + 1 });
    now += MINUTE;
    expect(verifiedHead(log)).toMatchObject({ size: 5, root, timestamp: now });
  });

  test('can be held below its size', () => {
    const { log, leaves } = logOf(protocol, 600);
    const beyond = () =>
      (protocol === 'static' ? log.respond('tile/data/001') : log.respond('ct/v1/get-entries', 'start=300&end=300'))
        .status;
    log.hold(300);
    expect(verifiedHead(log)).toMatchObject({ size: 300, root: rootOver(leaves.slice(0, 300).map(leafHash)) });
    expect(beyond()).toBe(protocol === 'static' ? 404 : 400);
    log.hold(300, { headOnly: true });
    expect([verifiedHead(log).size, beyond()]).toEqual([300, 200]);
    log.release();
    expect(verifiedHead(log).size).toBe(600);
    expect(() => log.hold(601)).toThrow(RangeError);
  });

  test('forks from a log that has its key', () => {
    const { log } = logOf(protocol, 3, { filler: 10 });
    const { log: fork } = logOf(protocol, 3, { filler: 10, key: log.key });
    expect(fork.listing('http://127.0.0.1:1')).toEqual(log.listing('http://127.0.0.1:1/'));
    expect(verifiedHead(fork).root).toEqual(verifiedHead(log).root);
    log.addCertificate(issue());
    fork.addCertificate(issue());
    expect(verifiedHead(fork).root).not.toEqual(verifiedHead(log).root);
  });

  test('answers nonsense with an error status', () => {
    const { log } = logOf(protocol, 5);
    const paths = ['get-entries', 'get-sth-consistency', 'get-proof-by-hash', 'get-entry-and-proof'].map(
      (call) => `ct/v1/${call}`,
    );
    const path = fc.oneof(
      fc.constantFrom(...paths),
      fc.stringMatching(/^tile\/(\d|data)\/(x\d{3}\/)?00\d(\.p\/\d)?$/),
      fc.string(),
    );
    const value = fc.oneof(fc.integer({ min: -1, max: 7 }).map(String), fc.constantFrom('', '1e3', '9'.repeat(20)));
    fc.assert(
      fc.property(path, value, value, (path, a, b) => {
        const query = `start=${a}&end=${b}&first=${a}&second=${b}&leaf_index=${a}&tree_size=${b}&hash=${a}`;
        expect([200, 400, 404]).toContain(log.respond(path, query).status);
      }),
      { numRuns: 1000 },
    );
  });
});

describe('RFC 6962', () => {
  test('entries carry their precertificate and chain, whatever their lengths', () => {
    const bytes = fc.uint8Array({ maxLength: 8 }).map((array) => Buffer.from(array));
    const { log } = logOf('rfc6962', 0);
    fc.assert(
      fc.property(bytes, fc.option(bytes, { nil: undefined }), fc.array(bytes), (body, precertificate, chain) => {
        const issuerKeyHash = precertificate && ca.keyHash;
        const { index } = log.add({ body, precertificate, issuerKeyHash, chain });
        const [entry] = json(log, 'get-entries', `start=${index}&end=${index}`).entries;
        const extra = decode(entry.extra_data);
        expect(extra.toString('base64')).toBe(entry.extra_data);
        expect(parseLeaf(decode(entry.leaf_input))).toEqual({ timestamp: NOW, body, issuerKeyHash });
        expect(extraChain(extra, precertificate !== undefined)).toEqual(chain);
        if (precertificate) expect(extraPrecertificate(extra)).toEqual(precertificate);
      }),
    );
  });

  test('pages are capped and aligned', () => {
    const { log, leaves } = logOf('rfc6962', 100, { pageSize: 32 });
    const page = (start: number, end: number) =>
      json(log, 'get-entries', `start=${start}&end=${end}`).entries.map((entry) => decode(entry.leaf_input));
    expect(page(0, 999)).toEqual(leaves.slice(0, 32));
    expect(page(26, 999)).toEqual(leaves.slice(26, 32));
    expect(page(97, 999)).toEqual(leaves.slice(97));
    expect(page(3, 4)).toEqual(leaves.slice(3, 5));
    log.alignPages = false;
    expect(page(26, 999)).toEqual(leaves.slice(26, 58));
  });

  test.for([0, HUGE])('proofs verify after %i filler entries', (filler) => {
    const { log } = logOf('rfc6962', 20, { filler });
    const earlier = verifiedHead(log);
    const { index, leafInput } = log.addPrecertificate(issue());
    grow(log, 300);
    const head = verifiedHead(log);
    expect([index, head.size]).toEqual([filler + 20, filler + 321]);

    const { consistency } = json(log, 'get-sth-consistency', `first=${earlier.size}&second=${head.size}`);
    expect(verifyConsistency(earlier, head, consistency.map(decode))).toBe(true);
    const hash = `hash=${encodeURIComponent(leafHash(leafInput).toString('base64'))}`;
    const proof = json(log, 'get-proof-by-hash', `${hash}&tree_size=${head.size}`);
    expect(verifyInclusion(leafHash(leafInput), proof.leaf_index, proof.audit_path.map(decode), head)).toBe(true);
    expect(log.respond('ct/v1/get-proof-by-hash', `${hash}&tree_size=${earlier.size}`).status).toBe(404);
    for (const at of [0, Math.floor(head.size / 2), index]) {
      const entry = json(log, 'get-entry-and-proof', `leaf_index=${at}&tree_size=${head.size}`);
      expect(verifyInclusion(leafHash(decode(entry.leaf_input)), at, entry.audit_path.map(decode), head)).toBe(true);
    }
    expect(json(log, 'get-roots').certificates.map(decode)).toContainEqual(ca.chain.at(-1));
  });
});

describe('static-ct-api', () => {
  const leavesIn = (tile: Buffer) =>
    scanDataTile(tile).map(({ start, entryEnd }) => Buffer.concat([Buffer.of(0, 0), tile.subarray(start, entryEnd)]));

  test('the checkpoint has junk before the signature', () => {
    const { log } = logOf('static', 1);
    const signers = [
      ...get(log, 'checkpoint')
        .toString()
        .matchAll(/^— (\S+) /gm),
    ].map(([, name]) => name);
    expect(signers).toEqual([log.origin, 'grease.invalid', log.origin, log.origin]);
  });

  test.for([
    [0, true],
    [512, false],
    [HUGE, true],
  ] as const)('tiles prove the entries after %i filler entries (gzip: %s)', ([filler, gzip]) => {
    const { log, leaves } = logOf('static', 600, { filler, gzip });
    const { size, root } = verifiedHead(log);
    const tile = (level: number | 'data', index: number) =>
      get(log, tilePath(level, index, tileWidth(level === 'data' ? 0 : level, index, size)));
    const subtreeRoots = completeSubtrees([0, size]).map((range) => {
      const { level, index, first, count } = locateSubtree(range);
      return rootOver([tile(level, index).subarray(first * 32, (first + count) * 32)]);
    });
    expect(new Frontier(size, Buffer.concat(subtreeRoots)).root).toEqual(root);

    const read: Buffer[] = [];
    for (let index = Math.max(0, Math.floor(filler / 256) - 1); index * 256 < size; index++) {
      const inTile = leavesIn(tile('data', index));
      expect(Buffer.concat(inTile.map(leafHash)).equals(tile(0, index))).toBe(true);
      read.push(...inTile);
    }
    expect(read.slice(-600)).toEqual(leaves);
    expect(leaves[0]!.readUIntBE(leaves[0]!.length - 5, 5)).toBe(filler);
    if (filler) expect(readNames(parseCertificate(parseLeaf(read[0]!).body)).dnsNames).toEqual(['filler.test']);
    expect(log.respond(tilePath('data', 0)).headers['content-encoding']).toBe(gzip ? 'gzip' : undefined);
  });

  test('a partial tile exists for a published size, until the full one does', () => {
    const { log, leaves } = logOf('static', 10);
    const statuses = (...paths: string[]) => paths.map((path) => log.respond(`tile/${path}`).status);
    log.head();
    grow(log, 10);
    expect(statuses('0/000.p/10', 'data/000.p/10', 'data/000.p/20')).toEqual([200, 200, 200]);
    expect(statuses('data/000.p/9', 'data/000.p/21', 'data/000.p/010', 'data/000', '1/000.p/0')).toEqual(
      Array(5).fill(404),
    );
    grow(log, 236);
    expect(statuses('0/000.p/10', 'data/000.p/10', 'data/000.p/256', 'data/x000/000')).toEqual(Array(4).fill(404));
    expect(statuses('0/000', 'data/000', '1/000.p/1')).toEqual([200, 200, 200]);
    log.hold(10);
    expect(leavesIn(get(log, 'tile/data/000.p/10'))).toEqual(leaves);
  });

  test('a record names its issuers, which are served by fingerprint', () => {
    const { log } = logOf('static', 0);
    const issuance = issue();
    log.addPrecertificate(issuance);
    const tile = get(log, 'tile/data/000.p/1');
    const record = scanDataTile(tile)[0]!;
    expect(tile.subarray(record.entryEnd + 3, record.precertificateEnd)).toEqual(issuance.precertificate);
    expect(chainFingerprints(tile, record).map((hex) => get(log, `issuer/${hex}`))).toEqual(ca.chain);
    expect(log.respond(`issuer/${'0'.repeat(64)}`).status).toBe(404);
  });
});
