// The monitoring API of c2sp.org/static-ct-api.
import { RecentMap } from '../core/recent.js';
import { parseCheckpoint } from '../pki/ct/checkpoint.js';
import type { ListedLog } from '../pki/ct/log-list.js';
import { malformedLogData } from '../pki/ct/malformed.js';
import {
  completeSubtrees,
  consistencyRanges,
  Frontier,
  foldRoots,
  HASH_SIZE,
  type LeafRange,
} from '../pki/ct/merkle.js';
import {
  chainFingerprints,
  locateSubtree,
  scanDataTile,
  TILE_WIDTH,
  type TileRecord,
  tilePath,
  tileWidth,
} from '../pki/ct/tiles.js';
import type { TreeHead } from '../pki/ct/tree-head.js';
import type { LogEntry } from './entry-sink.js';
import { IssuerFiles } from './issuer-files.js';
import { type Effort, isRateLimit, type LogClient } from './log-client.js';
import { type LogReader, type Page, PageBuilder, type PageRequest, type Proof } from './log-reader.js';

interface TileRequest<T> {
  level: number | 'data';
  index: number;
  head: TreeHead;
  /** Checks that the tile has `width` items, and takes what is needed from it. */
  read(tile: Buffer, width: number): T;
}

export class StaticReader implements LogReader {
  readonly pageSize = TILE_WIDTH;
  readonly wireBytesPerEntry = 700;
  private readonly client: LogClient;
  private readonly log: ListedLog;
  private readonly issuers: IssuerFiles;
  /** Kept per head, so that a bad tile is not remembered beyond the attempt that it spoils. */
  private readonly hashTiles = new WeakMap<TreeHead, RecentMap<string, Promise<Buffer>>>();

  constructor(client: LogClient, log: ListedLog) {
    this.client = client;
    this.log = log;
    this.issuers = new IssuerFiles(client);
  }

  heads(signal: AbortSignal): Promise<{ heads: TreeHead[]; answer: string }> {
    return this.client.persist(async (get) => {
      const answer = (await get('checkpoint')).toString();
      return { heads: parseCheckpoint(answer, this.log.origin ?? '', Buffer.from(this.log.logId, 'base64')), answer };
    }, signal);
  }

  async page<Item>({ start, end, head, select }: PageRequest<Item>, signal: AbortSignal): Promise<Page<Item>> {
    const index = Math.floor(start / TILE_WIDTH);
    const read = (tile: Buffer, width: number): { tile: Buffer; records: TileRecord[] } => {
      const records = scanDataTile(tile);
      if (records.length !== width) malformedLogData(`a data tile has ${records.length} entries, not ${width}`);
      return { tile, records: records.slice(start % TILE_WIDTH, end - index * TILE_WIDTH) };
    };
    const { tile, records } = await this.tile({ level: 'data', index, head, read }, signal);
    const entry = new TileEntry(tile, this.issuers, signal);
    const builder = new PageBuilder(records.length, select);
    for (const [i, record] of records.entries()) builder.add(entry, entry.moveTo(start + i, record));
    return builder.finish(tile.length);
  }

  consistency(size: number, head: TreeHead, signal: AbortSignal, effort?: Effort): Promise<Buffer[]> {
    return Promise.all(
      consistencyRanges(size, head.size).map(async (range) =>
        foldRoots(await this.subtreeRoots(range, head, signal, effort)),
      ),
    );
  }

  async prefixProof(
    size: number,
    _lastLeaf: Buffer,
    head: TreeHead,
    signal: AbortSignal,
    effort?: Effort,
  ): Promise<Proof> {
    return { kind: 'consistency', hashes: await this.consistency(size, head, signal, effort) };
  }

  async frontier(head: TreeHead, signal: AbortSignal): Promise<Frontier> {
    return new Frontier(head.size, Buffer.concat(await this.subtreeRoots([0, head.size], head, signal)));
  }

  private subtreeRoots(range: LeafRange, head: TreeHead, signal: AbortSignal, effort?: Effort): Promise<Buffer[]> {
    const cache = this.hashTiles.get(head) ?? new RecentMap(16);
    this.hashTiles.set(head, cache);
    const read = (tile: Buffer, width: number): Buffer =>
      tile.length === width * HASH_SIZE ? tile : malformedLogData(`a hash tile does not have ${width} hashes`);
    return Promise.all(
      completeSubtrees(range).map(async (subtree) => {
        const { level, index, first, count } = locateSubtree(subtree);
        const key = `${level}/${index}`;
        const tile = cache.get(key) ?? this.tile({ level, index, head, read }, signal, effort);
        cache.set(key, tile);
        const tree = new Frontier();
        tree.append((await tile).subarray(first * HASH_SIZE, (first + count) * HASH_SIZE));
        return tree.root;
      }),
    );
  }

  private tile<T>({ level, index, head, read }: TileRequest<T>, signal: AbortSignal, effort?: Effort): Promise<T> {
    const width = tileWidth(level === 'data' ? 0 : level, index, head.size);
    return this.client.persist(
      async (get) => {
        try {
          return read(await get(tilePath(level, index, width)), width);
        } catch (error) {
          if (width === TILE_WIDTH || isRateLimit(error)) throw error;
          // A partial tile may be deleted once the full one exists, and stores differ in how they say so.
          return read(await get(tilePath(level, index)).catch(() => Promise.reject(error)), TILE_WIDTH);
        }
      },
      signal,
      effort,
    );
  }
}

function withLength(content: Buffer): Buffer {
  if (content.length >= 2 ** 24) malformedLogData('a chain is too long');
  const length = Buffer.alloc(3);
  length.writeUIntBE(content.length, 0, 3);
  return Buffer.concat([length, content]);
}

/** One record of a data tile after another. */
class TileEntry implements LogEntry {
  index = 0;
  leafInput: Buffer = Buffer.alloc(0);
  private record: TileRecord = { start: 0, entryEnd: 0, precertificateEnd: 0, end: 0 };
  private readonly tile: Buffer;
  private readonly issuers: IssuerFiles;
  private readonly signal: AbortSignal;

  constructor(tile: Buffer, issuers: IssuerFiles, signal: AbortSignal) {
    this.tile = tile;
    this.issuers = issuers;
    this.signal = signal;
  }

  /** Returns the leaf with a zero byte before it. To save a copy, it overwrites the end of the record before. */
  moveTo(index: number, record: TileRecord): Buffer {
    const { tile } = this;
    const { start, entryEnd } = record;
    if (start > 0) tile[start - 1] = tile[start - 2] = tile[start - 3] = 0;
    const prefixed =
      start > 0 ? tile.subarray(start - 3, entryEnd) : Buffer.concat([Buffer.alloc(3), tile.subarray(0, entryEnd)]);
    this.index = index;
    this.record = record;
    this.leafInput = prefixed.subarray(1);
    return prefixed;
  }

  precertificate(): Buffer {
    return this.tile.subarray(this.record.entryEnd + 3, this.record.precertificateEnd);
  }

  chain(): Promise<Buffer[]> {
    return this.issuers.chain(chainFingerprints(this.tile, this.record), this.signal);
  }

  async extraData(): Promise<Buffer> {
    const precertificate = Buffer.from(this.tile.subarray(this.record.entryEnd, this.record.precertificateEnd));
    const chain = await this.issuers.wholeChain(chainFingerprints(this.tile, this.record), this.signal);
    return Buffer.concat([precertificate, withLength(Buffer.concat(chain.map(withLength)))]);
  }
}
