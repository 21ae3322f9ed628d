import {
  completeSubtrees,
  consistencyRanges,
  foldRoots,
  HASH_SIZE,
  inclusionRanges,
  type LeafRange,
  nodeHash,
} from '../pki/ct/merkle.js';

/** The roots of all complete subtrees of one height. The first `repeats` lie wholly in the filler and are not stored. */
class Row {
  private stored = Buffer.alloc(0);
  length: number;

  constructor(
    private readonly repeats: number,
    readonly repeated: Buffer,
  ) {
    this.length = repeats;
  }

  at(index: number): Buffer {
    if (!(index < this.length)) throw new RangeError('the tree is not that large');
    if (index < this.repeats) return this.repeated;
    const from = (index - this.repeats) * HASH_SIZE;
    return this.stored.subarray(from, from + HASH_SIZE);
  }

  push(hash: Buffer): void {
    const from = (this.length++ - this.repeats) * HASH_SIZE;
    if (from === this.stored.length) this.stored = Buffer.concat([this.stored], 2 * from + HASH_SIZE);
    this.stored.set(hash, from);
  }

  indexOf(hash: Buffer): number | undefined {
    if (this.repeats > 0 && hash.equals(this.repeated)) return 0;
    const used = this.stored.subarray(0, (this.length - this.repeats) * HASH_SIZE);
    let from = used.indexOf(hash);
    while (from > 0 && from % HASH_SIZE !== 0) from = used.indexOf(hash, from + 1);
    return from < 0 ? undefined : this.repeats + from / HASH_SIZE;
  }
}

/** A whole Merkle tree, which gives the root and the proofs of any of its past sizes without hashing a leaf again. */
export class LogTree {
  private readonly rows: Row[];

  /** It begins with `filler` leaves that all have the same hash. */
  constructor(
    private readonly filler = 0,
    fillerHash: Buffer = Buffer.alloc(HASH_SIZE),
  ) {
    this.rows = [new Row(filler, fillerHash)];
  }

  get size(): number {
    return this.row(0).length;
  }

  append(leafHash: Buffer): void {
    for (let height = 0, hash = leafHash; ; height++) {
      const row = this.row(height);
      row.push(hash);
      if (row.length % 2 === 1) return;
      hash = nodeHash(row.at(row.length - 2), hash);
    }
  }

  /** The root of the `index`th run of 2^height leaves. */
  node(height: number, index: number): Buffer {
    return this.row(height).at(index);
  }

  /** The position of the first leaf with this hash. */
  indexOf(leafHash: Buffer): number | undefined {
    return this.row(0).indexOf(leafHash);
  }

  root(size = this.size): Buffer {
    return this.rootOf([0, size]);
  }

  inclusionProof(index: number, size = this.size): Buffer[] {
    return inclusionRanges(index, size).map((range) => this.rootOf(range));
  }

  consistencyProof(oldSize: number, size = this.size): Buffer[] {
    return consistencyRanges(oldSize, size).map((range) => this.rootOf(range));
  }

  /** A copy, so that a test which damages it leaves the tree whole. */
  private rootOf(range: LeafRange): Buffer {
    const roots = completeSubtrees(range).map(([start, end]) =>
      this.node(Math.round(Math.log2(end - start)), start / (end - start)),
    );
    return Buffer.from(foldRoots(roots));
  }

  private row(height: number): Row {
    if (!this.rows[height]) {
      const { repeated } = this.row(height - 1);
      this.rows[height] = new Row(Math.floor(this.filler / 2 ** height), nodeHash(repeated, repeated));
    }
    return this.rows[height];
  }
}
