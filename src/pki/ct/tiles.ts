// Tiles of static logs (c2sp.org/static-ct-api and tlog-tiles).
import { PRECERT_ENTRY, vectorEnd, X509_ENTRY } from './leaf.js';
import { malformedLogData } from './malformed.js';
import { HASH_SIZE, type LeafRange } from './merkle.js';

export const TILE_WIDTH = 256;

/** The path of a tile under the monitoring URL. A width under 256 names a partial tile. */
export function tilePath(level: number | 'data', index: number, width = TILE_WIDTH): string {
  const digits = String(index);
  const groups = digits.padStart(Math.ceil(digits.length / 3) * 3, '0').replace(/\d{3}(?!$)/g, 'x$&/');
  return `tile/${level}/${groups}${width < TILE_WIDTH ? `.p/${width}` : ''}`;
}

/** How many items a tile holds in a tree of `treeSize` leaves. Data tiles are as wide as those of level 0. */
export function tileWidth(level: number, index: number, treeSize: number): number {
  return Math.min(TILE_WIDTH, Math.floor(treeSize / TILE_WIDTH ** level) - index * TILE_WIDTH);
}

/** The run of hashes, all in one tile, that a complete subtree's root is computed from. */
export function locateSubtree([start, end]: LeafRange): { level: number; index: number; first: number; count: number } {
  let level = 0;
  while (end - start >= TILE_WIDTH ** (level + 1)) level++;
  const position = start / TILE_WIDTH ** level;
  const count = (end - start) / TILE_WIDTH ** level;
  return { level, index: Math.floor(position / TILE_WIDTH), first: position % TILE_WIDTH, count };
}

/** Where the parts of one record lie in a data tile. */
export interface TileRecord {
  /** The TimestampedEntry: a MerkleTreeLeaf without its two leading zero bytes. */
  start: number;
  entryEnd: number;
  /** The precertificate with its length lies from `entryEnd` to here. A certificate's record has none. */
  precertificateEnd: number;
  /** The chain's fingerprints with their length lie from `precertificateEnd` to here. */
  end: number;
}

export function scanDataTile(tile: Buffer): TileRecord[] {
  const records: TileRecord[] = [];
  for (let start = 0; start < tile.length; ) {
    if (records.length === TILE_WIDTH) malformedLogData(`a data tile has more than ${TILE_WIDTH} entries`);
    const type = tile[start + 8] === 0 ? tile[start + 9] : undefined;
    if (type !== X509_ENTRY && type !== PRECERT_ENTRY) malformedLogData('the answer is not a whole data tile');
    const entryEnd = vectorEnd(tile, vectorEnd(tile, start + (type === PRECERT_ENTRY ? 42 : 10), 3), 2);
    const precertificateEnd = type === PRECERT_ENTRY ? vectorEnd(tile, entryEnd, 3) : entryEnd;
    const end = vectorEnd(tile, precertificateEnd, 2);
    records.push({ start, entryEnd, precertificateEnd, end });
    start = end;
  }
  return records;
}

/** The SHA-256 of each certificate in a record's chain, in hex, issuer first. */
export function chainFingerprints(tile: Buffer, { precertificateEnd, end }: TileRecord): string[] {
  const fingerprints: string[] = [];
  for (let at = precertificateEnd + 2; at + HASH_SIZE <= end; at += HASH_SIZE) {
    fingerprints.push(tile.toString('hex', at, at + HASH_SIZE));
  }
  return fingerprints;
}
