// Holds a download until it can be read. A large one waits on disk, so that a slow host ties up no memory.
import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../core/errors.js';

const MAX_BYTES_IN_MEMORY = 2 * 2 ** 20;
const PIECE_BYTES = 64 * 1024;

/** The disk that all spools may take together. One issuer gets half, and so cannot shut out the others. */
export class SpoolSpace {
  private readonly limit: number;
  private readonly taken = new Map<number, number>();
  private total = 0;

  constructor(limit = 2 ** 30) {
    this.limit = limit;
  }

  take(issuerId: number, bytes: number): void {
    const own = (this.taken.get(issuerId) ?? 0) + bytes;
    if (this.total + bytes > this.limit || own > this.limit / 2) throw new Error('too many are waiting there already');
    this.taken.set(issuerId, own);
    this.total += bytes;
  }

  giveBack(issuerId: number, bytes: number): void {
    this.taken.set(issuerId, (this.taken.get(issuerId) ?? 0) - bytes);
    this.total -= bytes;
  }
}

export class Spool {
  private readonly space: SpoolSpace;
  private readonly issuerId: number;
  private writtenBytes = 0;
  private pieces: Buffer[] = [];
  private heldBytes = 0;
  private file: FileHandle | undefined;

  constructor(space: SpoolSpace, issuerId: number) {
    this.space = space;
    this.issuerId = issuerId;
  }

  get isLarge(): boolean {
    return this.file !== undefined;
  }

  async fill(body: AsyncIterable<Buffer>): Promise<void> {
    for await (const piece of body) {
      // A body that comes a byte at a time would otherwise take a hundred times its size.
      if (this.pieces.push(piece) === 1024) this.pieces = [Buffer.concat(this.pieces)];
      this.heldBytes += piece.length;
      if (this.heldBytes > (this.file ? PIECE_BYTES : MAX_BYTES_IN_MEMORY)) await this.writeOut();
    }
    if (this.file) await this.writeOut();
  }

  /** From the start, each time. */
  async *read(): AsyncGenerator<Buffer> {
    if (!this.file) return yield* this.pieces;
    for (let at = 0; ; ) {
      const { buffer, bytesRead } = await this.file.read(Buffer.allocUnsafe(PIECE_BYTES), 0, PIECE_BYTES, at);
      if (bytesRead === 0) return;
      at += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }

  async close(): Promise<void> {
    this.space.giveBack(this.issuerId, this.writtenBytes);
    this.writtenBytes = 0;
    await this.file?.close();
  }

  private writeOut(): Promise<void> {
    return this.append().catch((cause) => {
      // Not a CertwrightError, which would be recorded as the CA's fault.
      throw new Error(`cannot keep a large CRL in ${tmpdir()}: ${messageOf(cause)}`, { cause });
    });
  }

  private async append(): Promise<void> {
    this.space.take(this.issuerId, this.heldBytes);
    this.writtenBytes += this.heldBytes;
    if (!this.file) {
      const path = join(tmpdir(), `certwright-crl-${randomUUID()}`);
      this.file = await open(path, 'ax+', 0o600);
      // With no name, it goes when it is closed, even by a crash.
      await unlink(path);
    }
    await this.file.appendFile(Buffer.concat(this.pieces.splice(0)));
    this.heldBytes = 0;
  }
}
