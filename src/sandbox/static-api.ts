// The read API of c2sp.org/static-ct-api.
import { gunzipSync, gzipSync } from 'node:zlib';
import { checkpointKeyId } from '../pki/ct/checkpoint.js';
import { TILE_WIDTH, tilePath, tileWidth } from '../pki/ct/tiles.js';
import type { TreeHead } from '../pki/ct/tree-head.js';
import { sha256 } from '../pki/hash.js';
import { type Answer, answer, notFound, textAnswer } from './answer.js';
import { EMPTY, uint, vector } from './ct-encoding.js';
import type { Filler, LogView, ReadApi, StoredEntry } from './read-api.js';

/** A data tile as it is sent, and where each record ends once it is decompressed. */
interface DataTile {
  body: Buffer;
  ends: number[];
}

const TILE_PATH = /^tile\/([0-5]|data)\/((?:x\d{3}\/){0,4}\d{3})(?:\.p\/(\d{1,3}))?$/;
const TILE_HEIGHT = 8;

/** A checkpoint as Sunlight writes it: the log's signature stands among lines that a reader must skip. */
export function encodeCheckpoint({ origin, logId }: Pick<LogView, 'origin' | 'logId'>, head: TreeHead): string {
  const noise = Buffer.concat([sha256(head.signature), sha256(head.root), logId]);
  const line = (name: string, blob: Buffer): string => `\u2014 ${name} ${blob.toString('base64')}\n`;
  return [
    `${origin}\n${head.size}\n${head.root.toString('base64')}\n\n`,
    line(origin, noise.subarray(0, 8)),
    line('grease.invalid', noise.subarray(8, 40)),
    line(origin, Buffer.concat([checkpointKeyId(origin, logId), uint(8, head.timestamp), head.signature])),
    line(origin, noise.subarray(28)),
  ].join('');
}

export class StaticApi implements ReadApi {
  /** Full tiles are compressed as they fill, so that serving one costs nothing. The filler's tiles are not among them. */
  private readonly fullTiles: DataTile[] = [];
  private records: Buffer[] = [];
  private readonly fillerTiles: number = 0;
  private readonly fillerTile: DataTile | undefined;
  private readonly fingerprints = new WeakMap<readonly Buffer[], Buffer>();
  private readonly issuers = new Map<string, Buffer>();

  constructor(
    private readonly log: LogView,
    filler: Filler | undefined,
    private readonly gzip: boolean,
  ) {
    if (!filler) return;
    const records = Array<Buffer>(TILE_WIDTH).fill(this.encode(filler.entry));
    this.fillerTiles = Math.floor(filler.count / TILE_WIDTH);
    this.fillerTile = this.pack(records);
    this.records = records.slice(0, filler.count % TILE_WIDTH);
  }

  append(entry: StoredEntry): void {
    if (this.records.push(this.encode(entry)) < TILE_WIDTH) return;
    this.fullTiles.push(this.pack(this.records));
    this.records = [];
  }

  respond(path: string): Answer {
    if (path === 'checkpoint') return textAnswer(200, encodeCheckpoint(this.log, this.log.head()));
    const issuer = this.issuers.get(path);
    if (issuer) return answer(200, 'application/pkix-cert', Buffer.from(issuer));

    const [, kind, digits = '', partial] = TILE_PATH.exec(path) ?? [];
    if (kind === undefined) return notFound();
    const level = kind === 'data' ? 0 : Number(kind);
    const index = Number(digits.replace(/\D/g, ''));
    const width = Number(partial ?? TILE_WIDTH);
    const canonical = tilePath(kind === 'data' ? kind : level, index, width) === path;
    if (!canonical || !this.exists(level, index, width)) return notFound();

    const tile = answer(
      200,
      'application/octet-stream',
      kind === 'data' ? this.dataTile(index, width) : this.hashTile(level, index, width),
    );
    if (kind === 'data' && this.gzip) tile.headers['content-encoding'] = 'gzip';
    return tile;
  }

  /** A partial tile exists only for a size that was published, and only until the full tile does. */
  private exists(level: number, index: number, width: number): boolean {
    const { servedSize, publishedSizes } = this.log;
    const available = tileWidth(level, index, servedSize);
    if (width === 0 || width > available) return false;
    if (width === available) return true;
    return available < TILE_WIDTH && [...publishedSizes].some((size) => tileWidth(level, index, size) === width);
  }

  private hashTile(level: number, index: number, width: number): Buffer {
    const { tree } = this.log;
    return Buffer.concat(
      Array.from({ length: width }, (_, i) => tree.node(level * TILE_HEIGHT, index * TILE_WIDTH + i)),
    );
  }

  private dataTile(index: number, width: number): Buffer {
    const full = index < this.fillerTiles ? this.fillerTile : this.fullTiles[index - this.fillerTiles];
    if (!full) return this.pack(this.records.slice(0, width)).body;
    // A copy, so that a test which damages the answer leaves the log whole.
    if (width === TILE_WIDTH) return Buffer.from(full.body);
    return this.pack([(this.gzip ? gunzipSync(full.body) : full.body).subarray(0, full.ends[width - 1])]).body;
  }

  private pack(records: readonly Buffer[]): DataTile {
    const plain = Buffer.concat(records);
    const ends: number[] = [];
    for (const { length } of records) ends.push((ends.at(-1) ?? 0) + length);
    return { body: this.gzip ? gzipSync(plain, { level: 1 }) : plain, ends };
  }

  private encode({ leafInput, chain, precertificate }: StoredEntry): Buffer {
    let fingerprints = this.fingerprints.get(chain);
    if (!fingerprints) {
      fingerprints = vector(2, ...chain.map(sha256));
      this.fingerprints.set(chain, fingerprints);
      for (const issuer of chain) this.issuers.set(`issuer/${sha256(issuer).toString('hex')}`, issuer);
    }
    return Buffer.concat([leafInput.subarray(2), precertificate ? vector(3, precertificate) : EMPTY, fingerprints]);
  }
}
