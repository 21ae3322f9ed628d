// Reads a body whole or in pieces, and undoes its Content-Encoding.
import { constants as bufferLimits } from 'node:buffer';
import { pipeline, type Transform } from 'node:stream';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { CertwrightError, messageOf } from '../core/errors.js';
import { type Exchange, tooLarge } from './exchange.js';
import { systemCode } from './system-code.js';
import type { Watchdog } from './watchdog.js';

/** Up to this size, decompressing on the spot costs less than a trip to the thread pool. */
const SMALL_BODY = 128 * 1024;
const STREAM_CHUNK = 64 * 1024;
const SMALLEST_CHUNK = 1024;
const MAX_DEFLATE_RATIO = 1032;
const MAX_LOOSE_PIECES = 1024;

type Coding = 'gzip' | 'deflate' | 'br';
type Sizes = { chunkSize: number; maxOutputLength?: number };

interface Codec {
  now(bytes: Buffer, sizes: Sizes): Buffer;
  later(bytes: Buffer, sizes: Sizes): Promise<Buffer>;
  stream(sizes: Sizes): Transform;
}

const CODECS: Record<Coding | 'rawDeflate', Codec> = {
  gzip: { now: zlib.gunzipSync, later: promisify(zlib.gunzip), stream: zlib.createGunzip },
  deflate: { now: zlib.inflateSync, later: promisify(zlib.inflate), stream: zlib.createInflate },
  rawDeflate: { now: zlib.inflateRawSync, later: promisify(zlib.inflateRaw), stream: zlib.createInflateRaw },
  br: { now: zlib.brotliDecompressSync, later: promisify(zlib.brotliDecompress), stream: zlib.createBrotliDecompress },
};

/** Some servers send deflate without its zlib header (RFC 9110, section 8.4.1.2), whose first byte names method 8. */
function codecFor(coding: Coding, start: Buffer): Codec {
  return CODECS[coding === 'deflate' && (start.readUInt8(0) & 0x8f) !== 8 ? 'rawDeflate' : coding];
}

/** Unknown codings are ignored, as browsers ignore them: servers put such things as `binary` and `utf-8` here. */
function parseCoding(header: string | undefined, peer: string): Coding | undefined {
  const codings = header
    ?.split(',')
    .map((name) => name.trim().toLowerCase().replace(/^x-/, ''))
    .filter((name) => name === 'gzip' || name === 'deflate' || name === 'br');
  if (codings?.[1]) throw new CertwrightError('bad_response', `${peer} compressed its response more than once`);
  return codings?.[0];
}

/** Gzip ends with the size of its content. That is only the server's word, but it usually saves a copy. */
function likelySize(coding: Coding, bytes: Buffer): number {
  if (coding !== 'gzip' || bytes.length < 4) return 4 * bytes.length;
  return Math.min(bytes.readUInt32LE(bytes.length - 4), MAX_DEFLATE_RATIO * bytes.length);
}

export class ResponseBody {
  private readonly exchange: Exchange;
  private readonly watchdog: Watchdog;
  private readonly maxBytes: number;
  private readonly coding: Coding | undefined;

  constructor(exchange: Exchange, contentEncoding: string | undefined, watchdog: Watchdog, maxBytes: number) {
    if ((exchange.declaredLength ?? 0) > maxBytes) throw tooLarge(watchdog.peer, maxBytes);
    this.exchange = exchange;
    this.watchdog = watchdog;
    this.maxBytes = maxBytes;
    this.coding = parseCoding(contentEncoding, watchdog.peer);
  }

  async whole(space?: (size: number) => Buffer): Promise<Buffer> {
    const { declaredLength } = this.exchange;
    if (declaredLength && !this.coding && space) {
      const body = space(declaredLength).subarray(0, declaredLength);
      await this.exchange.readInto(body);
      return body;
    }
    const bytes = await this.collect();
    if (!this.coding || bytes.length === 0) return bytes;
    try {
      return await this.decompress(this.coding, bytes);
    } catch (error) {
      throw this.explain(error);
    }
  }

  async *pieces(): AsyncGenerator<Buffer, void> {
    const first = await this.exchange.read();
    if (!first) return;
    if (!this.coding) return yield* this.piecesFrom(first);
    const decoder = codecFor(this.coding, first).stream({ chunkSize: STREAM_CHUNK });
    // A failure on either side destroys the decoder, and so reaches the loop below.
    pipeline(this.piecesFrom(first), decoder, () => {});
    let size = 0;
    try {
      for await (const piece of decoder as AsyncIterable<Buffer>) {
        this.watchdog.throwIfStopped();
        size += piece.length;
        if (size > this.maxBytes) throw tooLarge(this.watchdog.peer, this.maxBytes);
        yield piece;
      }
    } catch (error) {
      throw this.explain(error);
    }
  }

  private async *piecesFrom(first: Buffer): AsyncGenerator<Buffer, void> {
    for (let piece: Buffer | undefined = first; piece; piece = await this.exchange.read()) yield piece;
  }

  private async collect(): Promise<Buffer> {
    const { exchange } = this;
    const blocks: Buffer[] = [];
    const loose: Buffer[] = [];
    for (let piece = await exchange.read(); piece; piece = await exchange.read()) {
      // A body that comes a byte at a time would otherwise take a hundred times its size.
      if (loose.push(piece) === MAX_LOOSE_PIECES) blocks.push(Buffer.concat(loose.splice(0)));
    }
    blocks.push(...loose);
    return blocks.length === 1 && blocks[0] ? blocks[0] : Buffer.concat(blocks);
  }

  private decompress(coding: Coding, bytes: Buffer): Buffer | Promise<Buffer> {
    const codec = codecFor(coding, bytes);
    const limit = Math.min(this.maxBytes, bufferLimits.MAX_LENGTH - 1);
    const expected = Math.min(likelySize(coding, bytes), limit);
    // With one byte to spare, zlib needs no second buffer to find that it is done.
    const chunkSize = Math.max(SMALLEST_CHUNK, expected + 1);
    if (expected <= SMALL_BODY && bytes.length <= SMALL_BODY) {
      try {
        return codec.now(bytes, { chunkSize, maxOutputLength: Math.min(limit, SMALL_BODY) });
      } catch (error) {
        if (systemCode(error) !== 'ERR_BUFFER_TOO_LARGE') throw error;
      }
    }
    const sizes = { chunkSize: Math.max(chunkSize, SMALL_BODY), maxOutputLength: limit };
    return this.watchdog.race(codec.later(bytes, sizes));
  }

  private explain(cause: unknown): unknown {
    this.watchdog.throwIfStopped();
    if (cause instanceof CertwrightError) return cause;
    const { peer } = this.watchdog;
    const code = systemCode(cause);
    if (code === 'ERR_BUFFER_TOO_LARGE') return tooLarge(peer, this.maxBytes);
    const subject = `the ${this.coding} response of ${peer}`;
    if (code === 'Z_BUF_ERROR') return new CertwrightError('response_cut', `${subject} ended early`, { cause });
    return new CertwrightError('bad_response', `${subject} is damaged: ${messageOf(cause)}`, { cause });
  }
}
