// The Merkle tree of RFC 6962 section 2.1. Sizes pass 2^31, so there are no bit operators on them here.
import { sha256, sha256Binary } from '../hash.js';
import { malformedLogData } from './malformed.js';

export const HASH_SIZE = 32;

export const leafHash = (leafInput: Uint8Array): Buffer => sha256(Buffer.concat([Buffer.of(0), leafInput]));
export const nodeHash = (left: Uint8Array, right: Uint8Array): Buffer =>
  sha256(Buffer.concat([Buffer.of(1), left, right]));

/** The leaves from `start` up to, but not including, `end`. */
export type LeafRange = readonly [start: number, end: number];

export interface TreeState {
  size: number;
  root: Buffer;
}

const isOdd = (n: number): boolean => n % 2 === 1;
const isCount = (n: number): boolean => Number.isSafeInteger(n) && n >= 0;
const isHash = (bytes: Uint8Array): boolean => bytes.length === HASH_SIZE;
const half = (n: number): number => Math.floor(n / 2);

function largestPowerOfTwoUpTo(n: number): number {
  let power = 1;
  while (power * 2 <= n) power *= 2;
  return power;
}

/** Splits a subtree into complete subtrees, largest first. */
export function completeSubtrees([start, end]: LeafRange): LeafRange[] {
  const ranges: LeafRange[] = [];
  for (let at = start; at < end; at = (ranges.at(-1) as LeafRange)[1]) {
    ranges.push([at, at + largestPowerOfTwoUpTo(end - at)]);
  }
  return ranges;
}

/** The root over the roots of complete subtrees, largest first. */
export function foldRoots(roots: readonly Buffer[]): Buffer {
  return roots.length === 0 ? sha256('') : roots.reduceRight((right, left) => nodeHash(left, right));
}

/** The subtrees whose roots make up the audit path of a leaf (RFC 6962 section 2.1.1). */
export function inclusionRanges(index: number, size: number): LeafRange[] {
  const ranges: LeafRange[] = [];
  for (let start = 0, end = size; end - start > 1; ) {
    const split = start + largestPowerOfTwoUpTo(end - start - 1);
    ranges.unshift(index < split ? [split, end] : [start, split]);
    if (index < split) end = split;
    else start = split;
  }
  return ranges;
}

/** The subtrees whose roots make up a consistency proof (RFC 6962 section 2.1.2). */
export function consistencyRanges(oldSize: number, size: number): LeafRange[] {
  if (oldSize === 0) return [];
  const ranges: LeafRange[] = [];
  let start = 0;
  let end = size;
  while (end > oldSize) {
    const split = start + largestPowerOfTwoUpTo(end - start - 1);
    ranges.unshift(oldSize <= split ? [split, end] : [start, split]);
    if (oldSize <= split) end = split;
    else start = split;
  }
  if (start > 0) ranges.unshift([start, end]);
  return ranges;
}

/** What each hash of an audit path stands for, or undefined if it cannot be the path of that leaf. */
function rangesOfPath(leaf: Buffer, index: number, path: readonly Buffer[], size: number): LeafRange[] | undefined {
  if (!(isCount(index) && isCount(size) && index < size && isHash(leaf) && path.every(isHash))) return undefined;
  const ranges = inclusionRanges(index, size);
  return ranges.length === path.length ? ranges : undefined;
}

export function verifyInclusion(leaf: Buffer, index: number, path: readonly Buffer[], tree: TreeState): boolean {
  const ranges = rangesOfPath(leaf, index, path, tree.size);
  if (!ranges) return false;
  let root = leaf;
  for (const [i, [start]] of ranges.entries()) {
    root = start > index ? nodeHash(root, path[i] as Buffer) : nodeHash(path[i] as Buffer, root);
  }
  return root.equals(tree.root);
}

/** Whether `proof` shows that `later` is `earlier` with leaves appended. */
export function verifyConsistency(earlier: TreeState, later: TreeState, proof: readonly Buffer[]): boolean {
  if (!(isCount(earlier.size) && isCount(later.size) && earlier.size <= later.size)) return false;
  if (!isHash(earlier.root) || !proof.every(isHash)) return false;
  if (later.size === 0 && !later.root.equals(earlier.root)) return false;
  if (earlier.size === 0) return proof.length === 0 && earlier.root.equals(foldRoots([]));
  const ranges = consistencyRanges(earlier.size, later.size);
  if (ranges.length !== proof.length) return false;
  // The proof leaves out the earlier root when that tree is itself a node of the later one.
  const startsWithOwnNode = ranges[0]?.[1] === earlier.size;
  let earlierRoot = startsWithOwnNode ? (proof[0] as Buffer) : earlier.root;
  let laterRoot = earlierRoot;
  for (let i = startsWithOwnNode ? 1 : 0; i < proof.length; i++) {
    const hash = proof[i] as Buffer;
    const onTheLeft = (ranges[i] as LeafRange)[0] < earlier.size;
    if (onTheLeft) earlierRoot = nodeHash(hash, earlierRoot);
    laterRoot = onTheLeft ? nodeHash(hash, laterRoot) : nodeHash(laterRoot, hash);
  }
  return earlierRoot.equals(earlier.root) && laterRoot.equals(later.root);
}

const MAX_HEIGHT = 54;

/** All that a monitor keeps of a tree in order to extend it: the roots of its complete subtrees, largest first. */
export class Frontier {
  private leaves: number;
  private depth: number;
  // One spare byte, then the roots. Two neighbours are hashed where they lie, by borrowing the byte before them.
  private readonly stack = Buffer.alloc(1 + (MAX_HEIGHT + 1) * HASH_SIZE);
  private readonly pairs: Buffer[] = [];

  /** `hashes` is the roots back to back, as the `hashes` getter gives them. */
  constructor(size = 0, hashes: Uint8Array = Buffer.alloc(0)) {
    if (!isCount(size)) throw new RangeError(`a tree cannot have ${size} leaves`);
    this.leaves = size;
    this.depth = completeSubtrees([0, size]).length;
    if (hashes.length !== this.depth * HASH_SIZE) throw new RangeError(`a tree of ${size} has ${this.depth} subtrees`);
    this.stack.set(hashes, 1);
  }

  /** The frontier after a leaf, from that leaf's audit path in any tree of `treeSize` leaves. */
  static endingAt(leaf: Buffer, index: number, path: readonly Buffer[], treeSize: number): Frontier {
    const ranges = rangesOfPath(leaf, index, path, treeSize);
    if (!ranges) malformedLogData(`the proof is not one for entry ${index} of ${treeSize}`);
    const left = path.filter((_, i) => (ranges[i] as LeafRange)[0] < index).reverse();
    const frontier = new Frontier(index, Buffer.concat(left));
    frontier.append(leaf);
    return frontier;
  }

  get size(): number {
    return this.leaves;
  }

  get hashes(): Buffer {
    return Buffer.from(this.stack.subarray(1, 1 + this.depth * HASH_SIZE));
  }

  get root(): Buffer {
    const { hashes } = this;
    return foldRoots(Array.from({ length: this.depth }, (_, i) => hashes.subarray(i * HASH_SIZE, (i + 1) * HASH_SIZE)));
  }

  /** Appends leaf hashes that lie back to back. */
  append(leafHashes: Uint8Array): void {
    if (leafHashes.length % HASH_SIZE) throw new RangeError(`a leaf hash has ${HASH_SIZE} bytes`);
    const { stack } = this;
    for (let from = 0; from < leafHashes.length; from += HASH_SIZE) {
      const top = 1 + this.depth++ * HASH_SIZE;
      for (let i = 0; i < HASH_SIZE; i++) stack[top + i] = leafHashes[from + i] as number;
      for (let n = this.leaves++; isOdd(n); n = half(n)) this.mergeTop();
    }
  }

  private mergeTop(): void {
    const { stack, pairs } = this;
    const left = --this.depth - 1;
    const at = left * HASH_SIZE;
    pairs[left] ??= stack.subarray(at, at + 1 + 2 * HASH_SIZE);
    const borrowed = stack[at] as number;
    stack[at] = 1;
    const hash = sha256Binary(pairs[left]);
    stack[at] = borrowed;
    for (let i = 0; i < HASH_SIZE; i++) stack[at + 1 + i] = hash.charCodeAt(i);
  }
}
