import { type Frontier, HASH_SIZE } from '../pki/ct/merkle.js';
import type { TreeHead } from '../pki/ct/tree-head.js';
import { sha256Binary } from '../pki/hash.js';
import type { EntrySelector, LogEntry } from './entry-sink.js';
import type { Effort } from './log-client.js';

export interface Page<Item> {
  /** The leaf hash of every entry, back to back. */
  hashes: Buffer;
  items: Item[];
  /** The size of the answer, uncompressed. */
  bytes: number;
}

export interface PageRequest<Item> {
  start: number;
  /** A page may stop short of this, but has at least one entry. */
  end: number;
  head: TreeHead;
  select: EntrySelector<Item>;
}

export type Proof = { kind: 'consistency' | 'inclusion'; hashes: Buffer[] };

/** One protocol's way to ask a log. Nothing that it returns is verified. */
export interface LogReader {
  /** The entries to ask for at a time. Pages are aligned to multiples of it, which is what logs and caches serve best. */
  readonly pageSize: number;
  /** What an entry costs to download, roughly, with compression. */
  readonly wireBytesPerEntry: number;
  /** The current head, once for each signature that claims to be the log's, with the answer that it was read from. */
  heads(signal: AbortSignal): Promise<{ heads: TreeHead[]; answer: string }>;
  page<Item>(request: PageRequest<Item>, signal: AbortSignal): Promise<Page<Item>>;
  consistency(size: number, head: TreeHead, signal: AbortSignal, effort?: Effort): Promise<Buffer[]>;
  /** Links the first `size` entries to the head: by consistency, or else by the inclusion of the last one. */
  prefixProof(size: number, lastLeaf: Buffer, head: TreeHead, signal: AbortSignal, effort?: Effort): Promise<Proof>;
  /** The frontier of the head's whole tree, without reading its entries. */
  frontier(head: TreeHead, signal: AbortSignal): Promise<Frontier>;
}

/** Hashes each entry of a page and offers it to the selector. This is the hot path. */
export class PageBuilder<Item> {
  private readonly hashes: Buffer;
  private readonly items: (Item | Promise<Item>)[] = [];
  private readonly select: EntrySelector<Item>;
  private at = 0;
  private hasPromises = false;

  constructor(count: number, select: EntrySelector<Item>) {
    this.hashes = Buffer.allocUnsafe(count * HASH_SIZE);
    this.select = select;
  }

  /** `prefixed` is the entry's leaf with the zero byte before it that a leaf hash begins with. */
  add(entry: LogEntry, prefixed: Buffer): void {
    const hash = sha256Binary(prefixed);
    for (let i = 0; i < HASH_SIZE; i++) this.hashes[this.at++] = hash.charCodeAt(i);
    const item = this.select(entry);
    if (item === undefined) return;
    this.hasPromises ||= item instanceof Promise;
    this.items.push(item);
  }

  async finish(bytes: number): Promise<Page<Item>> {
    const items = this.hasPromises ? await Promise.all(this.items) : this.items;
    return { hashes: this.hashes, items: items as Item[], bytes };
  }
}
