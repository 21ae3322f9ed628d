// Holds a download until it can be read. A large one waits on disk, so that a slow host ties up no memory.
import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../core/errors.js';

const MAX_BYTES_IN_MEMORY = 2 * 2 ** 20;
const PIECE_BYTES = 64 * 1024;

export class Spool {
  private pieces: Buffer[] = [];
  private heldBytes = 0;
  private file: FileHandle | undefined;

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

  read(): Iterable<Buffer> | AsyncIterable<Buffer> {
    return this.file?.createReadStream({ start: 0, autoClose: false, highWaterMark: PIECE_BYTES }) ?? this.pieces;
  }

  async close(): Promise<void> {
    await this.file?.close();
  }

  private writeOut(): Promise<void> {
    return this.append().catch((cause) => {
      // Not a CertwrightError, which would be recorded as the CA's fault.
      throw new Error(`cannot keep a large CRL in ${tmpdir()}: ${messageOf(cause)}`, { cause });
    });
  }

  private async append(): Promise<void> {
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
