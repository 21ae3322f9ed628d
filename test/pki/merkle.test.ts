import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  completeSubtrees,
  consistencyRanges,
  Frontier,
  foldRoots,
  inclusionRanges,
  leafHash,
  verifyConsistency,
  verifyInclusion,
} from '../../src/pki/ct/merkle.js';
import { locateSubtree, tilePath, tileWidth } from '../../src/pki/ct/tiles.js';
import { failure, flipped } from './kit.js';

const H = (...parts: Buffer[]) => createHash('sha256').update(Buffer.concat(parts)).digest();

/** RFC 6962 section 2.1 as written. Leaves outside `distinct` are all equal, so that a huge tree can be hashed. */
function referenceTree(distinct: number[]) {
  const known = new Map<string, Buffer>();
  const split = (n: number) => 2 ** ((n - 1).toString(2).length - 1);
  const leaf = (index: number) => H(Buffer.of(0), Buffer.from(distinct.includes(index) ? String(index) : 'filler'));
  function root(from: number, to: number): Buffer {
    if (to - from < 2) return to > from ? leaf(from) : H();
    const key = distinct.some((index) => index >= from && index < to) ? `${from}-${to}` : String(to - from);
    const k = from + split(to - from);
    if (!known.has(key)) known.set(key, H(Buffer.of(1), root(from, k), root(k, to)));
    return known.get(key)!;
  }
  function path(m: number, from: number, to: number): Buffer[] {
    if (to - from === 1) return [];
    const k = from + split(to - from);
    return m < k ? [...path(m, from, k), root(k, to)] : [...path(m, k, to), root(from, k)];
  }
  function proof(m: number, from: number, to: number, isWhole = true): Buffer[] {
    if (m === to) return isWhole ? [] : [root(from, to)];
    const k = from + split(to - from);
    return m <= k ? [...proof(m, from, k, isWhole), root(k, to)] : [...proof(m, k, to, false), root(from, k)];
  }
  return { leaf, root, path, proof, at: (size: number) => ({ size, root: root(0, size) }) };
}

const alterationsOf = (hashes: Buffer[]) => [
  [...hashes, H()],
  ...hashes.flatMap((hash, i) => [hashes.with(i, flipped(hash)), hashes.toSpliced(i, 1)]),
];

function check(tree: ReturnType<typeof referenceTree>, index: number, size: number) {
  const [leaf, path, proof] = [tree.leaf(index), tree.path(index, 0, size), tree.proof(index + 1, 0, size)];
  const [earlier, later] = [tree.at(index + 1), tree.at(size)];
  const roots = (ranges: (readonly [number, number])[]) => ranges.map((range) => tree.root(...range));
  expect(Buffer.concat(roots(inclusionRanges(index, size))).equals(Buffer.concat(path))).toBe(true);
  expect(Buffer.concat(roots(consistencyRanges(index + 1, size))).equals(Buffer.concat(proof))).toBe(true);
  expect([verifyInclusion(leaf, index, path, later), verifyConsistency(earlier, later, proof)]).toEqual([true, true]);
  expect([
    ...alterationsOf(path).map((altered) => verifyInclusion(leaf, index, altered, later)),
    ...alterationsOf(proof).map((altered) => verifyConsistency(earlier, later, altered)),
    verifyInclusion(flipped(leaf), index, path, later),
    verifyInclusion(leaf, index + 1, path, later),
    verifyConsistency({ ...earlier, root: flipped(earlier.root) }, later, proof),
    verifyConsistency(earlier, { ...later, root: flipped(later.root) }, proof),
  ]).not.toContain(true);

  const frontier = Frontier.endingAt(leaf, index, path, size);
  expect([frontier.size, frontier.root]).toEqual([earlier.size, earlier.root]);
  const resumed = new Frontier(frontier.size, frontier.hashes);
  resumed.append(Buffer.concat([1, 2, 3].map((step) => tree.leaf(index + step))));
  expect(resumed.root).toEqual(tree.root(0, index + 4));
  expect(foldRoots(roots(completeSubtrees([0, size])))).toEqual(later.root);
}

const small = referenceTree(Array.from({ length: 600 }, (_, i) => i));
const huge = fc.oneof(
  fc.tuple(fc.constantFrom(31, 32, 33, 40, 52), fc.integer({ min: -3, max: 3 })).map(([bits, by]) => 2 ** bits + by),
  fc.noBias(fc.integer({ min: 1, max: 2 ** 45 })),
);

test('proofs agree with the definition for every pair of small sizes', () => {
  for (let size = 1; size <= 40; size++) for (let index = 0; index < size; index++) check(small, index, size);
});

test('proofs agree with the definition past 2^32', () => {
  fc.assert(
    fc.property(huge, huge, (a, b) => {
      const [index, size] = [Math.min(a, b) - 1, Math.max(a, b)];
      check(referenceTree([0, index - 1, index, index + 1, size - 1]), index, size);
    }),
    { numRuns: 40 },
  );
});

test('a frontier has the right root after each leaf', () => {
  const frontier = new Frontier();
  for (let size = 0; size < 600; size++) {
    expect(frontier.root).toEqual(small.root(0, size));
    frontier.append(leafHash(Buffer.from(String(size))));
  }
});

test('the empty tree begins every tree, and nothing shrinks', () => {
  expect(verifyConsistency(small.at(0), small.at(5), [])).toBe(true);
  expect(verifyConsistency(small.at(0), small.at(0), [])).toBe(true);
  expect(verifyConsistency(small.at(0), { size: 0, root: small.leaf(0) }, [])).toBe(false);
  expect(verifyConsistency({ size: 0, root: small.leaf(0) }, small.at(5), [])).toBe(false);
  expect(verifyConsistency(small.at(5), small.at(4), small.proof(4, 0, 5))).toBe(false);
});

test('impossible sizes and hashes are refused', () => {
  const [leaf, other, tree] = [small.leaf(0), small.leaf(1), small.at(2)];
  for (const bad of [-1, 0.5, Number.NaN, Number.POSITIVE_INFINITY]) {
    expect(verifyInclusion(leaf, bad, [other], tree)).toBe(false);
    expect(verifyInclusion(leaf, 0, [other], { ...tree, size: bad })).toBe(false);
    expect(verifyConsistency(small.at(1), { ...tree, size: bad }, [other])).toBe(false);
    expect(() => new Frontier(bad)).toThrow(RangeError);
  }
  expect(verifyInclusion(leaf.subarray(0, 31), 0, [Buffer.concat([leaf.subarray(31), other])], tree)).toBe(false);
  expect(() => Frontier.endingAt(leaf, 0, [other, other], 2)).toThrow(failure('malformed_log_data'));
  expect(() => new Frontier(3, leaf)).toThrow(RangeError);
  expect(() => new Frontier().append(leaf.subarray(1))).toThrow(RangeError);
});

describe('tiles', () => {
  test('paths', () => {
    expect([0, 7, 999, 1000, 8_751_768, 2 ** 40].map((index) => tilePath(0, index))).toEqual(
      ['000', '007', '999', 'x001/000', 'x008/x751/768', 'x001/x099/x511/x627/776'].map((path) => `tile/0/${path}`),
    );
    expect([tilePath('data', 1000, 1), tilePath(5, 3, 255)]).toEqual(['tile/data/x001/000.p/1', 'tile/5/003.p/255']);
  });

  test('a tree of 70,000 leaves has partial tiles of 112, 17 and 1 hashes', () => {
    const tiles = [
      [0, 272],
      [0, 273],
      [1, 0],
      [1, 1],
      [2, 0],
    ] as const;
    expect(tiles.map(([level, index]) => tileWidth(level, index, 70_000))).toEqual([256, 112, 256, 17, 1]);
  });

  test('each complete subtree is a run of hashes within one tile that exists', () => {
    fc.assert(
      fc.property(fc.oneof(huge, fc.nat(70_000)), fc.nat(), (size, n) => {
        for (const range of [...inclusionRanges(n % size, size), [0, size] as const].flatMap(completeSubtrees)) {
          const { level, index, first, count } = locateSubtree(range);
          const leavesBefore = (position: number) =>
            Number((BigInt(index) * 256n + BigInt(position)) << BigInt(8 * level));
          expect([leavesBefore(first), leavesBefore(first + count)]).toEqual(range);
          expect(count < 256 && first + count <= tileWidth(level, index, size)).toBe(true);
        }
      }),
    );
  });
});
