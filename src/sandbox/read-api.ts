import type { TreeHead } from '../pki/ct/tree-head.js';
import type { Answer } from './answer.js';
import type { LogTree } from './log-tree.js';

/** An entry as a log stores it. Only `leafInput`, the MerkleTreeLeaf, is covered by the tree. */
export interface StoredEntry {
  leafInput: Buffer;
  /** Issuer first. */
  chain: readonly Buffer[];
  precertificate?: Buffer;
}

/** The entry that stands `count` times at the front of a log. */
export interface Filler {
  count: number;
  entry: StoredEntry;
}

/** What a read API sees of its log. */
export interface LogView {
  readonly tree: LogTree;
  readonly logId: Buffer;
  readonly origin: string;
  readonly pageSize: number;
  readonly alignPages: boolean;
  /** How many entries can be read. */
  readonly servedSize: number;
  /** Every size that a head has had. */
  readonly publishedSizes: ReadonlySet<number>;
  head(): TreeHead;
}

/** One protocol's way of keeping entries ready to be sent, and of answering for them. */
export interface ReadApi {
  append(entry: StoredEntry): void;
  respond(path: string, query: URLSearchParams): Answer;
}
